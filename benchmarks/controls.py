"""Variance x CPU time of `simulation` on the examples, without control variates and with them.

A variance is the mean square of the standard errors over some seeds; `control_coverage` shows that
those can be trusted. Times include the pilot runs.
"""

import time
from pathlib import Path
from typing import Any

import numpy as np

import dsim
from benchmarks.common import check, one_core, report
from dsim.spec.reading.yaml_io import parse

_CONFIGS = Path(__file__).parent.parent / "configs"
_EXAMPLES = (
    "fab", "batch_fab", "emergency_department", "queue", "atm_switch", "tandem_line",
    "buffered_line", "reentrant_lbfs", "closed_network", "fms",
)  # fmt: skip
_METRICS = ("wip", "cycle_time", "throughput")
_SEEDS = range(3)


def _spec(name: str, **options: Any) -> dict[str, Any]:
    """An example without its sweep. One for another estimator gets the default simulation."""
    spec: dict[str, Any] = parse((_CONFIGS / f"{name}.yaml").read_text()).data
    spec.pop("sweep", None)
    own = spec.get("estimator", {})
    own = own if own.get("kind") == "simulation" else {"kind": "simulation"}
    return spec | {"estimator": own | options}


def _run(name: str, seed: int, controlled: bool) -> list[list[float]]:
    """The value, the variance and the CPU seconds, for each metric."""
    spec, start = _spec(name, control_variates=controlled), time.process_time()
    metrics = dsim.run(spec, seed=seed, backend="serial").metrics
    seconds = time.process_time() - start
    return [[metrics[x].value, (metrics[x].stderr or 0.0) ** 2, seconds] for x in _METRICS]


def main() -> None:
    """Print the ratios for each example."""
    with one_core():
        for name in _EXAMPLES:
            dsim.run(_spec(name, replications=1), backend="serial")  # loads its kernel
            runs = [[_run(name, seed, flag) for flag in (False, True)] for seed in _SEEDS]
            plain, controlled = np.mean(runs, axis=0)
            for before, after in zip(plain, controlled):
                check(name, after[0], before[0], 5 * np.sqrt(before[1] / len(_SEEDS)))
            _, variances, times = (plain / controlled).T
            gains = ", ".join(f"{x:.3g}x" for x in variances * times)
            report(f"{name}: {', '.join(_METRICS)}", f"{gains}; {1 / times[0]:.2f}x the time")
