"""How often the intervals of `simulation`'s gradients and increments cover the truth.

python -m benchmarks.effects_coverage [SEEDS [CASE ...]]

The truth is that of `exact`. The runs are short, so that a wrong step or a biased run would show.
"""

from __future__ import annotations

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import Any

import numpy as np

import dsim

_STAGES = [{"name": f"s{k}", "service": {"mean": f"t{k}"}} for k in range(8)]
_CASES: dict[str, dict[str, Any]] = {
    "M/H2/1 at load 0.9": {
        "parameters": {"rate": 0.9, "p": 2 / 3, "fast": 2},
        "network": {
            "kind": "queue",
            "arrival": {"rate": "rate"},
            "service": {
                "dist": "hyperexponential",
                "probabilities": ["p", "1 - p"],
                "rates": ["fast", 0.5],
            },
        },
        "show": ["wip"],
        "estimator": {"customers": 30_000},
    },
    "the 95th percentile of the wait in M/M/2": {
        "parameters": {"rate": 1.5, "mean": 1, "servers": 2},
        "network": {
            "kind": "queue",
            "arrival": {"rate": "rate"},
            "service": {"mean": "mean"},
            "servers": "servers",
        },
        "show": ["station.server.wait.p95"],
    },
    "the service level of 40 agents with patience": {
        "parameters": {"rate": 8, "mean": 5, "patience": 2, "agents": 40},
        "network": {
            "kind": "queue",
            "arrival": {"rate": "rate"},
            "service": {"mean": "mean"},
            "servers": "agents",
            "within": 0.3,
            "patience": {"mean": "patience"},
        },
        "show": ["station.server.service_level"],
    },
    "a line of 8 stations": {
        "parameters": {f"t{k}": 0.45 + 0.05 * k for k in range(8)},
        "network": {"kind": "tandem_line", "arrival": {"rate": 1}, "stages": _STAGES},
        "show": ["cycle_time"],
        "estimator": {"customers": 5000},
    },
    "the stations of a blocking line": {
        "network": {
            "kind": "tandem_line",
            "arrival": "saturated",
            "stages": [
                {"service": {"rate": 1.4}},
                {"service": {"rate": 1}, "capacity": 3},
                {"service": {"rate": 1.1}, "capacity": 3},
            ],
        },
        "show": ["throughput"],
        "estimator": {"gradients": "stations"},
    },
}


def _effects(name: str, estimator: dict[str, Any], seed: int) -> dict[str, dsim.Estimate]:
    spec = _CASES[name]
    wanted = {"gradients": spec.get("estimator", {}).get("gradients", "all")}
    result = dsim.run(spec | {"estimator": estimator | wanted}, seed=seed, backend="serial")
    prefixes = tuple(f"{kind}.{spec['show'][0]}." for kind in ("gradient", "increment"))
    return {key: x for key, x in result.metrics.items() if key.startswith(prefixes)}


@cache
def _truth(name: str) -> dict[str, dsim.Estimate]:
    return _effects(name, {"kind": "exact"}, 0)


def trial(name: str, seed: int) -> list[tuple[bool, float]]:
    """For each effect, whether its interval covers, and its error in standard errors."""
    options = {"kind": "simulation", "customers": 10_000, "replications": 10}
    found = _effects(name, options | _CASES[name].get("estimator", {}), seed)
    pairs = [(found[key], x.value) for key, x in _truth(name).items()]
    return [
        (x.ci[0] <= known <= x.ci[1], (x.value - known) / x.stderr) if x.ci else (False, np.nan)
        for x, known in pairs
    ]


def main(seeds: int, names: list[str]) -> None:
    """Print a line for each case."""
    print(f"{seeds} seeds; effects, coverage, its lowest, the largest mean error in sigmas")
    with ProcessPoolExecutor() as pool:
        for name in names:
            table = np.array(list(pool.map(partial(trial, name), range(seeds))), float)
            covers, off = np.moveaxis(np.nanmean(table, axis=0), -1, 0)
            print(
                f"| {name} | {len(covers)} | {covers.mean():.1%} | {covers.min():.0%} | "
                f"{np.abs(off).max():.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200, sys.argv[2:] or list(_CASES))
