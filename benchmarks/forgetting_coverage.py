"""Coverage without regeneration: python -m benchmarks.forgetting_coverage [SEEDS [CASE ...]].

No network here often returns to one state, yet each has a product form or a chain that `exact` can
solve. The runs are a fraction of the default length.
"""

from __future__ import annotations

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

import dsim

LEAST = 0.9


class Case(NamedTuple):
    """A metric, whose gradients are judged too, and the events of a replication."""

    network: dict[str, Any]
    parameters: dict[str, float]
    metric: str
    transitions: int


def _route(means: str, stations: int) -> list[dict[str, Any]]:
    return [{"station": f"s{k % stations}", "service": {"mean": x}} for k, x in enumerate(means)]


_OPEN = {"kind": "reentrant_line", "arrival": {"rate": "r"}}
_REWORK = [*_route("ababa", 5), {"station": "s5", "service": {"mean": "b"}, "next": {3: "p"}}]
_BUFFERS = {f"s{k}": {"capacity": 25} for k in (1, 2, 3)}
CASES = {
    "12 steps, FCFS": Case(
        _OPEN | {"route": _route("abcd" * 3, 4)},
        {"r": 0.9, "a": 0.33, "b": 0.3, "c": 0.25, "d": 0.32},
        "wip",
        12_000,
    ),
    "rework": Case(
        _OPEN | {"route": _REWORK}, {"r": 0.65, "a": 1, "b": 0.9, "p": 0.2}, "wip", 60_000
    ),
    "closed, 60 jobs": Case(
        {
            "kind": "queueing_network",
            "classes": {"c": {"population": 60, "route": _route("abcabc", 6)}},
        },
        {"a": 1, "b": 0.9, "c": 0.95},
        "throughput",
        60_000,
    ),
    "saturated, with blocking": Case(
        _OPEN | {"arrival": "saturated", "stations": _BUFFERS, "route": _route("abca", 4)},
        {"a": 1, "b": 0.98, "c": 1.01},
        "throughput",
        60_000,
    ),
}


def _run(name: str, estimator: dict[str, Any], seed: int) -> dsim.Result:
    case = CASES[name]
    spec = {"network": case.network, "parameters": case.parameters, "estimator": estimator}
    return dsim.run(spec, seed=seed, backend="serial")


@cache
def _truth(name: str) -> dict[str, float]:
    case, metrics = CASES[name], _run(name, {"kind": "exact"}, 0).metrics
    names = [case.metric, *(f"gradient.{case.metric}.{p}" for p in case.parameters)]
    return {x: metrics[x].value for x in names}


def trial(name: str, seed: int) -> list[bool]:
    """Whether the run used windows and gave no warning, then whether each interval covers."""
    result = _run(name, {"kind": "likelihood_ratio", "transitions": CASES[name].transitions}, seed)
    found = [(result.metrics[x].ci or (np.nan, np.nan), known) for x, known in _truth(name).items()]
    is_quiet = "window" in result.points[0].details and not result.warnings
    return [is_quiet, *(low <= known <= high for (low, high), known in found)]


def main(seeds: int, names: list[str]) -> int:
    """Print a line for each case; return the number that fall short."""
    short = 0
    print(f"{seeds} seeds; columns: quiet runs, the percentage that cover the mean, the gradients")
    with ProcessPoolExecutor() as pool:
        for name in names:
            table = np.array(list(pool.map(partial(trial, name), range(seeds), chunksize=2)))
            quiet = table[table[:, 0], 1:]
            shares = quiet[:, 0].mean(), quiet[:, 1:].mean()
            is_short = not min(shares) >= LEAST
            cells = " | ".join(f"{100 * x:.1f}" for x in shares) + (" (short)" if is_short else "")
            print(f"| {name} | `{CASES[name].metric}` | {len(quiet)} | {cells} |", flush=True)
            short += is_short
    return short


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    sys.exit(1 if main(count, sys.argv[2:] or list(CASES)) else 0)
