"""Do differences and verdicts hold? python -m benchmarks.comparison_coverage [SEEDS [CASE ...]].

Each case has two points, and its truth comes from `exact` or from a formula. The last two count the
runs with any false verdict among designs that are equally good.
"""

from __future__ import annotations

import math
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

import dsim

Spec = dict[str, Any]
LEAST = 0.92
_SHORT = {"kind": "simulation", "customers": 4000, "warmup": 200, "replications": 16}
_PATHS = {"kind": "simulation", "replications": 1000}


class Case(NamedTuple):
    """`known` has the differences that `exact` doesn't give."""

    spec: Spec
    metrics: tuple[str, ...]
    known: tuple[float, ...] = ()


def _queue(rate: Any, mean: Any, estimator: Spec, values: list[float], **more: Any) -> Spec:
    network = {"kind": "queue", "arrival": {"rate": rate}, "service": {"mean": mean}}
    return {"network": network | more, "estimator": estimator, "sweep": {"x": values}}


def _tails(load: float, mean: float) -> tuple[float, float]:
    """How the 95th percentiles of M/M/1's cycle time and wait move with its mean service."""

    def both(service: float) -> np.ndarray:
        return np.log([20, 20 * load * service]) * service / (1 - load * service)

    cycle_time, wait = both(mean) - both(1)
    return cycle_time, wait


_FLIP = {
    "kind": "semi_markov",
    "states": ["up", "down"],
    "transitions": [
        {"from": "up", "to": "down", "rate": "x"},
        {"from": "down", "to": "up", "rate": 3},
    ],
}
_FASTER = _queue(0.7, "x", _SHORT, [1, 0.99])
CASES = {
    "1% faster": Case(_FASTER, ("wip",)),
    "1% faster, percentiles": Case(
        _FASTER, ("cycle_time.p95", "station.server.wait.p95"), _tails(0.7, 0.99)
    ),
    "1% faster, precision 0.02": Case(
        _FASTER | {"estimator": _SHORT | {"precision": 0.02}, "show": ["difference.wip"]}, ("wip",)
    ),
    "one more server": Case(
        _queue(1.5, 1, _SHORT, [2, 3], servers="x", within=1),
        ("wip", "station.server.service_level"),
    ),
    **{
        f"room for {room} or one more": Case(
            _queue(0.5, 1, _SHORT, [room, room + 1], capacity="x"), ("wip",)
        )
        for room in (8, 11, 13, 16)
    },
    "standard clock": Case(
        _queue("x", 1, {"kind": "standard_clock", "cycles": 600}, [0.7, 0.71]), ("wip",)
    ),
    "passage": Case(
        _queue("x", 1, _PATHS, [0.8, 0.81]) | {"passage": {"until": {"wip": 5}, "times": [10]}},
        ("passage.mean", "passage.probability.10"),
    ),
    "curve of a network": Case(
        _queue("x", 1, _PATHS, [0.8, 0.81]) | {"observe": {"times": [5, 10]}},
        ("at.10.wip", "during.10.wip"),
    ),
    "curve of a process": Case(
        {
            "network": _FLIP,
            "estimator": _PATHS,
            "sweep": {"x": [1, 1.02]},
            "observe": {"times": [1]},
        },
        ("at.1.probability.up", "during.1.probability.up"),
    ),
}
TIES = {
    "4 disciplines": {x: {"network.discipline": x} for x in ("fcfs", "lcfs", "random", "ps")},
    "4 laws with two moments in common": {
        f"law {k}": {"network.service": law}
        for k, law in enumerate(
            [{"dist": x, "mean": 1, "cv": 0.5} for x in ("gamma", "lognormal")]
            + [{"dist": "erlang", "mean": 1, "stages": 4}]
            + [{"dist": "uniform", "low": 1 - 0.75**0.5, "high": 1 + 0.75**0.5}]
        )
    },
}


@cache
def _truth(name: str) -> tuple[float, ...]:
    case = CASES[name]
    if case.known:
        return case.known
    metrics = dsim.run(case.spec | {"estimator": "exact"}, backend="serial").points[1].metrics
    return tuple(metrics[f"difference.{metric}"].value for metric in case.metrics)


def trial(name: str, seed: int) -> list[bool]:
    """Whether each interval covers; for ties, whether no verdict is false, and each may be best."""
    if name in TIES:
        spec = _queue(0.6, 1, _SHORT, [1]) | {"sweep": None, "scenarios": TIES[name]}
        found = [
            x.details["comparison"] for x in dsim.run(spec, seed=seed, backend="serial").points
        ]
        return [
            all(x["verdict"] not in ("better", "worse") for x in found),
            found[-1]["may_be_best"],
        ]
    metrics = dsim.run(CASES[name].spec, seed=seed, backend="serial").points[1].metrics
    intervals = [metrics[f"difference.{x}"].ci or (math.nan,) * 2 for x in CASES[name].metrics]
    return [low <= known <= high for (low, high), known in zip(intervals, _truth(name))]


def main(seeds: int, names: list[str]) -> int:
    """Print a line for each case and metric; return the number that fall short."""
    short = 0
    print(f"{seeds} seeds; the percentage of runs that are right")
    with ProcessPoolExecutor() as pool:
        for name in names:
            table = np.array(list(pool.map(partial(trial, name), range(seeds), chunksize=10)))
            labels = ["no false verdict", "the last is kept as a best"]
            if name in CASES:
                labels = [f"`difference.{metric}`" for metric in CASES[name].metrics]
            for label, share in zip(labels, table.mean(axis=0)):
                short += int(share < LEAST)
                flag = " (short)" if share < LEAST else ""
                print(f"| {name} | {label} | {100 * share:.1f}{flag} |", flush=True)
    return short


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 400
    sys.exit(1 if main(count, sys.argv[2:] or [*CASES, *TIES]) else 0)
