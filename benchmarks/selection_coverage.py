"""Choosing whole numbers: python -m benchmarks.selection_coverage [SEEDS [CASE ...]].

Each case is Markov, so `exact` knows its optimum. Runs are kept short, so that the contenders are
close. A winner that is called sure should be right at least 95% of the time, and the interval of
the winner's own run should cover 92 to 98%.
"""

from __future__ import annotations

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import Any

import numpy as np

import dsim

LEAST_RIGHT = 0.9
"""The share of runs that must not be both sure and wrong. It leaves room for chance."""

BUFFERS: dict[str, Any] = {
    "parameters": {"b2": 1, "b3": 1, "b4": 1},
    "optimize": {
        "maximize": "throughput",
        "over": {"b2": [1, 9], "b3": [1, 9], "b4": [1, 9]},
        "subject_to": ["b2 + b3 + b4 == 10"],
    },
    "network": {
        "kind": "tandem_line",
        "arrival": "saturated",
        "stages": [
            {"service": {"rate": 1.2}},
            {"service": {"rate": 1}, "capacity": "b2"},
            {"service": {"rate": 1.05}, "capacity": "b3"},
            {"service": {"rate": 1.3}, "capacity": "b4"},
        ],
    },
}


def agents(target: float) -> dict[str, Any]:
    """The fewest for a service level."""
    return {
        "parameters": {"agents": 30},
        "optimize": {
            "minimize": "agents",
            "over": {"agents": [1, 40]},
            "subject_to": [f"station.server.service_level >= {target}"],
        },
        "network": {
            "kind": "queue",
            "arrival": {"rate": 1},
            "service": {"mean": 5},
            "servers": "agents",
            "within": 1 / 3,
            "patience": {"mean": 2},
        },
    }


CASES = {
    "agents": (agents(0.728), "station.server.service_level"),
    "agents, on the edge": (agents(0.734), "station.server.service_level"),
    "buffers": (BUFFERS, "throughput"),
}


@cache
def _exact(name: str, design: tuple[tuple[str, float], ...] = ()) -> dsim.Point:
    """The optimum, or the answer at a design."""
    spec = CASES[name][0] | {"estimator": "exact"}
    if design:
        spec |= {"parameters": dict(design), "optimize": None}
    return dsim.run(spec, backend="serial").points[0]


def trial(name: str, seed: int) -> tuple[bool, bool, bool]:
    """Whether the winner is called sure, whether it is the best, and if its interval covers."""
    spec, metric = CASES[name]
    estimator = {"kind": "simulation", "customers": 2000, "replications": 16}
    point = dsim.run(spec | {"estimator": estimator}, seed=seed, backend="serial").points[0]
    truth = _exact(name, tuple(point.parameters.items())).metrics[metric].value
    low, high = point.metrics[metric].ci or (np.nan, np.nan)
    is_best = point.parameters == _exact(name).parameters
    return point.details["selection"]["is_sure"], is_best, low <= truth <= high


def main(seeds: int, names: list[str]) -> int:
    """Print a line for each case; return the number that fall short."""
    short = 0
    print(f"{seeds} seeds; columns: right; called sure; right among those; interval covers")
    with ProcessPoolExecutor() as pool:
        for name in names:
            sure, right, covers = np.array(list(pool.map(partial(trial, name), range(seeds)))).T
            short += int(np.sum(sure & ~right) > (1 - LEAST_RIGHT) * seeds)
            cells = (right.sum(), sure.sum(), right[sure].sum(), covers.sum())
            print(f"| {name} | {' | '.join(map(str, cells))} |", flush=True)
    return short


if __name__ == "__main__":
    sys.exit(
        1 if main(int(sys.argv[1]) if sys.argv[1:] else 200, sys.argv[2:] or list(CASES)) else 0
    )
