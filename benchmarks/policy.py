"""The 600-state decision process, beside policy iteration that calls scipy state by state.

The baseline searches the same grid, a state's whole grid in one numpy call, and polishes the same
number of local minima with scipy's bounded scalar minimiser.
"""

from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from benchmarks.common import check, one_core, report, seconds, timed
from dsim.estimators.policies.improvement import CANDIDATES, grid
from dsim.experiment.examples import CONFIGS
from dsim.experiment.preparation import prepare

SIZE = 600
_NEXT = np.arange(1.0, SIZE + 1)


def _row(i: int, v: Any) -> tuple[Any, Any, Any]:
    """The transition probabilities, the mean sojourn and the cost rate, for one or more actions."""
    v = np.asarray(v)
    leave = np.exp(-v / i)[..., None]
    chances = np.where(_NEXT == 1, 1 - leave, leave / (SIZE - 1))
    return (
        chances,
        (chances * (_NEXT * v[..., None] / 2)).sum(axis=-1),
        np.log((1 + i) * v) + np.sqrt(i) / (2 * v),
    )


def _best(i: int, g: np.ndarray, points: np.ndarray) -> tuple[float, float]:
    def advantage(v: Any) -> Any:
        chances, stay, cost = _row(i, v)
        return cost + (chances @ g - g[i - 1]) / stay

    q = advantage(points)
    padded = np.pad(q, 1, constant_values=np.inf)
    dips = np.flatnonzero((q <= padded[:-2]) & (q <= padded[2:]))
    found = [(q.min(), points[q.argmin()])]
    for k in dips[np.argsort(q[dips])[:CANDIDATES]]:
        bounds = points[max(k - 1, 0)], points[min(k + 1, len(points) - 1)]
        polished = minimize_scalar(
            advantage, bounds=bounds, method="bounded", options={"xatol": 1e-9 * np.ptp(points)}
        )
        found.append((polished.fun, polished.x))
    return min(found)


def baseline(points: np.ndarray) -> float:
    """The least average cost."""
    g, eta = np.zeros(SIZE), np.inf
    while True:
        q, policy = np.array([_best(i, g, points) for i in range(1, SIZE + 1)]).T
        if eta - q.min() < 1e-7:
            return eta
        chances, stay, cost = map(np.array, zip(*(_row(i, v) for i, v in enumerate(policy, 1))))
        matrix = np.eye(SIZE) - chances
        matrix[:, 0] = stay
        g = np.linalg.solve(matrix, cost * stay)
        eta, g[0] = g[0], 0.0


def main() -> None:
    """Time both."""
    spec = CONFIGS / "many_states.yaml"
    with one_core():
        run = timed(spec)
        cost, time = seconds(lambda: baseline(grid(prepare(spec).problems[0].model, 0.0)))
    check("the baseline", cost, run.result.metrics["cost"].value, 1e-6)
    report(
        "scipy state by state / policy_iteration",
        f"{time:.1f} and {run.seconds:.2f} s",
        time / run.seconds,
        10,
    )
