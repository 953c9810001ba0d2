"""Coverage of `simulation` with control variates: python -m benchmarks.control_coverage [SEEDS
[CASE ...]].

The runs are short, few, skewed or rare, where a fit could do harm. Each gives its interval with
the controls and without.
"""

from __future__ import annotations

import math
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from benchmarks.hard_coverage import Case, lognormal, loop, single_server
from dsim.estimators import registry
from dsim.estimators.contract import Context
from dsim.experiment.preparation import prepare

_LEVEL = 0.95
_SIGMAS = 3
"""By so many standard errors the controls may cover less often than the plain estimate."""


def markov_queue(load: float) -> Case:
    """M/M/1, whose utilisation the controls would make exact."""
    case = single_server(load, {"mean": 1}, 1, 2)
    return case._replace(truth=case.truth | {"station.server.utilization": load})


def rare_loss(load: float, room: int) -> Case:
    """M/M/1/K."""
    loss = (1 - load) * load**room / (1 - load ** (room + 1))
    network = markov_queue(load).network | {"capacity": room}
    return Case(network, {"loss_probability": loss, "throughput": load * (1 - loss)})


def rare_branch(load: float, chance: float) -> Case:
    """M/M/1, after which a few jobs take one more step."""
    first = {"station": "a", "service": {"mean": 1}, "next": {"last": chance}}
    route = [first, {"name": "last", "station": "b", "service": {"mean": 1}}]
    classes = {"c": {"arrival": {"rate": load}, "route": route}}
    wip = sum(x / (1 - x) for x in (load, load * chance))
    return Case({"kind": "queueing_network", "classes": classes}, {"wip": wip})


def from_empty(rate: float, time: float) -> Case:
    """Infinitely many servers hold rate (1 - exp(-t)) jobs."""
    network = markov_queue(rate / 10).network | {"arrival": {"rate": rate}, "servers": "infinite"}
    return Case(network, {"wip": rate * (1 + math.expm1(-time) / time)})


CASES: dict[str, tuple[Case, dict[str, Any]]] = {
    "M/M/1, load 0.8": (markov_queue(0.8), {"customers": 4000, "replications": 16}),
    "3 replications": (lognormal(0.7, 1), {"customers": 10_000, "replications": 3}),
    "lognormal, cv 2": (lognormal(0.5, 2), {"customers": 10_000, "replications": 10}),
    "a loss of 5e-4": (rare_loss(0.5, 10), {"customers": 5000, "replications": 10}),
    "a branch taken about once": (rare_branch(0.7, 3e-5), {"customers": 3000, "replications": 10}),
    "closed, 5 jobs": (loop(5, 0.8), {"customers": 2000, "replications": 10}),
    "from empty": (from_empty(3, 5), {"horizon": 5, "warmup": 0, "replications": 20}),
}


def trial(name: str, seed: int) -> list[list[tuple[float, bool]]]:
    """For each metric, without the controls and with them: the error, and whether it is covered."""
    case, options = CASES[name]
    ready = prepare({"network": case.network, "estimator": {"kind": "simulation", **options}})
    solve = registry.method("simulation").solve
    replicates = solve(ready.problems, ready.study.settings, Context(seed))[0].replicates
    assert replicates
    jackknife = replicates.jackknife

    def judged(lines: np.ndarray, truth: float) -> tuple[float, bool]:
        error = float(lines[0] - truth)
        return error, abs(error) <= jackknife.quantile(_LEVEL) * float(jackknife.stderr(lines))

    return [
        [judged(replicates.uncorrected(metric), truth), judged(replicates.lines[metric], truth)]
        for metric, truth in case.truth.items()
    ]


def main(seeds: int, names: list[str]) -> int:
    """Print a line for each case and metric; return the number that fall short."""
    short = 0
    print(f"{seeds} seeds; columns: plain coverage, with controls, the ratio of squared errors")
    with ProcessPoolExecutor() as pool:
        for name in names:
            table = np.array(list(pool.map(partial(trial, name), range(seeds), chunksize=5)))
            for metric, own in zip(CASES[name][0].truth, table.swapaxes(0, 1)):
                errors, covers = own[..., 0], own[..., 1]
                lost = covers[:, 0] - covers[:, 1]
                is_short = bool(lost.mean() > _SIGMAS * lost.std() / math.sqrt(seeds))
                short += is_short
                cells = " | ".join(f"{100 * x:.1f}" for x in covers.mean(axis=0))
                cells += " (short)" if is_short else ""
                gain = np.divide(*(errors**2).mean(axis=0))
                print(f"| {name} | `{metric}` | {cells} | {gain:.2g} |", flush=True)
    return short


if __name__ == "__main__":
    sys.exit(
        1 if main(int(sys.argv[1]) if sys.argv[1:] else 400, sys.argv[2:] or list(CASES)) else 0
    )
