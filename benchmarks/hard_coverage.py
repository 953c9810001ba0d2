"""Coverage on hard models: python -m benchmarks.hard_coverage [SEEDS [CASE ...]].

A run may warn that it can't be trusted. Of the runs that give no warning, at least 90% must cover
the known answer.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

import dsim

LEAST = 0.9
_FEWEST_QUIET = 30
"""Fewer quiet runs than this say nothing about their coverage."""


class Case(NamedTuple):
    """A network, and the true value of some metrics."""

    network: dict[str, Any]
    truth: dict[str, float]
    kind: str = "simulation"


def single_server(
    load: float, service: dict[str, Any], mean: float, square: float, kind: str = "simulation"
) -> Case:
    """M/G/1, by Pollaczek and Khinchine, from the first two moments of the service."""
    rate = load / mean
    network = {"kind": "queue", "arrival": {"rate": rate}, "service": service}
    return Case(network, {"wip": load + rate**2 * square / (2 * (1 - load))}, kind)


def lognormal(load: float, cv: float, kind: str = "simulation") -> Case:
    """With lognormal service."""
    return single_server(load, {"dist": "lognormal", "mean": 1, "cv": cv}, 1, 1 + cv**2, kind)


def rare_phase(chance: float, long: float) -> Case:
    """With a service that is seldom long."""
    service = {
        "dist": "hyperexponential",
        "probabilities": [1 - chance, chance],
        "rates": [1, 1 / long],
    }
    return single_server(0.5, service, 1 + chance * (long - 1), 2 + 2 * chance * (long**2 - 1))


def percentiles(load: float) -> Case:
    """The cycle time of M/M/1 is exponential."""
    case = single_server(load, {"mean": 1}, 1, 2)
    truth = {f"cycle_time.p{p}": -math.log(1 - p / 100) / (1 - load) for p in (50, 99)}
    return case._replace(truth=case.truth | truth)


def fixed_service(load: float) -> Case:
    """M/D/1, whose wait has Erlang's distribution and an atom at 0."""

    def below(wait: float) -> float:
        gaps = [load * (k - wait) for k in range(int(wait) + 1)]
        return (1 - load) * sum(x**k * math.exp(-x) / math.factorial(k) for k, x in enumerate(gaps))

    case = single_server(load, {"dist": "deterministic", "value": 1}, 1, 1)
    p95 = 1 + brentq(lambda wait: below(wait) - 0.95, 0, 10)
    return case._replace(truth={"cycle_time.p50": 1.0, "cycle_time.p95": p95})


def loop(population: int, second: float) -> Case:
    """Two exponential stations, at the first of which the jobs are geometric."""
    route = [
        {"station": "a", "service": {"mean": 1}},
        {"station": "b", "service": {"mean": second}},
    ]
    network = {
        "kind": "queueing_network",
        "classes": {"c": {"population": population, "route": route}},
    }
    at_second = np.arange(population + 1)
    chances = second**at_second / (second**at_second).sum()
    truth = {"cycle_time": population / (1 - chances[-1]), "station.b.jobs": chances @ at_second}
    return Case(network, truth)


CASES: dict[str, Callable[[], Case]] = {
    "closed, 5,000 jobs": partial(loop, 5000, 0.5),
    "closed, 100 jobs, balanced": partial(loop, 100, 1.0),
    "lognormal, cv 2": partial(lognormal, 0.5, 2),
    "lognormal, cv 3": partial(lognormal, 0.5, 3),
    "lognormal, cv 3, ipa": partial(lognormal, 0.8, 3, "ipa"),
    "lognormal, cv 5": partial(lognormal, 0.5, 5),
    "lognormal, cv 10": partial(lognormal, 0.5, 10),
    "a phase of chance 1e-3": partial(rare_phase, 1e-3, 100),
    "a phase of chance 1e-6": partial(rare_phase, 1e-6, 1e4),
    "M/M/1, load 0.5": partial(percentiles, 0.5),
    "M/D/1, load 0.3": partial(fixed_service, 0.3),
    "M/M/1, load 0.98": partial(percentiles, 0.98),
    "M/G/1, load 0.98, ipa": partial(lognormal, 0.98, 1, "ipa"),
}


def trial(name: str, seed: int) -> list[bool]:
    """Whether the run is quiet, then whether each interval covers."""
    case = CASES[name]()
    result = dsim.run(
        {"network": case.network, "estimator": case.kind}, seed=seed, backend="serial"
    )
    intervals = [result.metrics[metric].ci or (math.nan, math.nan) for metric in case.truth]
    covers = [low <= known <= high for (low, high), known in zip(intervals, case.truth.values())]
    return [not result.warnings, *covers]


def main(seeds: int, names: list[str]) -> int:
    """Print a line for each case and metric; return the number that fall short."""
    short = 0
    print(f"{seeds} seeds; columns: runs with no warning, the percentage of those that cover")
    with ProcessPoolExecutor() as pool:
        for name in names:
            table = np.array(list(pool.map(partial(trial, name), range(seeds), chunksize=2)))
            quiet = table[table[:, 0], 1:]
            for metric, covers in zip(CASES[name]().truth, quiet.T):
                cell = f"{100 * covers.mean():.1f}" if len(covers) else "-"
                if len(covers) >= _FEWEST_QUIET and covers.mean() < LEAST:
                    short, cell = short + 1, f"{cell} (short)"
                print(f"| {name} | `{metric}` | {len(quiet)} | {cell} |", flush=True)
    return short


if __name__ == "__main__":
    sys.exit(
        1 if main(int(sys.argv[1]) if sys.argv[1:] else 200, sys.argv[2:] or list(CASES)) else 0
    )
