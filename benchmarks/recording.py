"""Recording the realization matrix at K = 495: O(K) a step against the thesis's O(K^2),
compiled.
"""

import numba
import numpy as np

from benchmarks.common import check, one_core, report, seconds
from dsim.engines.paths import realization
from dsim.engines.paths.sample_path import Path, Prices, Walkway
from dsim.experiment.preparation import prepare

SIZE = 495


@numba.njit
def _quadratic(
    states: np.ndarray, times: np.ndarray, costs: np.ndarray, tables: np.ndarray
) -> None:
    flag, time, cost, count, time_sum, cost_sum = (
        tables[0],
        tables[1],
        tables[2],
        tables[3],
        tables[4],
        tables[5],
    )
    flag[states[0]] = 1
    for n in range(len(states) - 1):
        j, stay, paid = states[n + 1], times[n], times[n] * costs[states[n]]
        for a in range(len(costs)):
            for b in range(len(costs)):
                time[a, b] += stay * flag[a, b]
                cost[a, b] += paid * flag[a, b]
        for a in range(len(costs)):
            count[a, j] += flag[a, j]
            time_sum[a, j] += time[a, j]
            cost_sum[a, j] += cost[a, j]
            time[a, j] = cost[a, j] = flag[a, j] = 0
        flag[j] = 1


def main() -> None:
    """Record one path both ways. Every state leads to every other, which is the O(K) form's worst
    case.
    """
    network = {
        "kind": "semi_markov",
        "states": SIZE,
        "cost": "i",
        "sojourn": {"mean": "j"},
        "transitions": [{"where": "j != i", "weight": "1 + (i * j) % 7"}],
    }
    process = prepare({"network": network}).problems[0].model
    (visits,) = Path(Walkway.of(process), np.uint64(1), 0, 0).visits("transitions", 16_000)
    prices, states, times = Prices.of(process), visits["state"].copy(), visits["time"].copy()
    with one_core():
        for length in (10, len(visits)):
            share, tables = (
                realization.Share.empty(SIZE, np.arange(1, SIZE), 2),
                np.zeros((6, SIZE, SIZE)),
            )
            for table in (*share[1:5], tables):
                table.fill(0)
            linear = seconds(lambda s=share, n=length: realization.record(s, prices, visits[:n]))[1]
            quadratic = seconds(
                lambda t=tables, n=length: _quadratic(
                    states[:n], times[:n], prices.rates[:, 1].copy(), t
                )
            )[1]
    realization.settle(share)
    targets, sums = share.take(np.arange(SIZE - 1))
    expected = np.moveaxis(tables[3:, np.arange(SIZE)[:, None], targets], 0, 1)
    check("the O(K) recording", (np.abs(sums - expected) / (1 + expected)).max(), 0, 1e-8)
    step = 1e6 / len(visits)
    report(
        "O(K^2) / O(K) recording",
        f"{quadratic * step:.0f} and {linear * step:.2f} us/step",
        quadratic / linear,
        50,
    )
