"""Variance x CPU time on the LBFS line: control variates, and what they are measured against.

Variances are those of the estimates over independent seeds, and times include the pilot runs.
"""

from typing import Any

import numpy as np

import dsim
from benchmarks.common import GRADIENTS, WIP, check, lbfs, one_core, report, seconds

_SEEDS = range(40)
_TRUTH = np.array([WIP, *GRADIENTS.values()])
_STEP = 0.02
"""Relative. Its bias is under 1% of each gradient, which is left out of the differences' cost."""


def _likelihood_ratio(seed: int, controlled: bool) -> list[float]:
    spec = lbfs(
        kind="likelihood_ratio", cycles=50_000, replications=10, control_variates=controlled
    )
    metrics = dsim.run(spec, seed=seed, backend="serial").metrics
    return [metrics[name].value for name in ("wip", *(f"gradient.wip.{p}" for p in GRADIENTS))]


def _differences(seed: int) -> list[float]:
    """Central differences with common random numbers: two simulations for each parameter."""
    spec, found = lbfs(kind="simulation", customers=10_000, warmup=300, replications=10), []
    for name, value in spec["parameters"].items():
        swept = spec | {"sweep": {name: [value * (1 - _STEP), value * (1 + _STEP)]}}
        low, high = (
            point.metrics["wip"].value
            for point in dsim.run(swept, seed=seed, backend="serial").points
        )
        found.append((high - low) / (2 * _STEP * value))
    return [(low + high) / 2, *found]


def _cost(label: str, estimate: Any, bias: float = 1e-6) -> np.ndarray:
    estimate(999)
    table, time = seconds(lambda: np.array([estimate(seed) for seed in _SEEDS]))
    variance = table.var(axis=0, ddof=1)
    for mean, truth, spread in zip(table.mean(axis=0), _TRUTH, np.sqrt(variance / len(table))):
        check(label, mean, truth, 5 * spread + bias * abs(truth))
    return variance * time


def main() -> None:
    """Compare the three."""
    with one_core():
        plain = _cost("the plain estimator", lambda seed: _likelihood_ratio(seed, False))
        controlled = _cost("control variates", lambda seed: _likelihood_ratio(seed, True))
        differences = _cost("finite differences", _differences, bias=0.01)
    report("plain / control variates: wip", "", plain[0] / controlled[0], 100)
    for k, name in enumerate(GRADIENTS, 1):
        report(f"plain / control variates: d wip / d {name}", "", plain[k] / controlled[k], 15)
    for label, ratios in (
        ("plain", differences / plain),
        ("control variates", differences / controlled),
    ):
        report(
            f"finite differences / {label}: gradients",
            f"{ratios[1:].min():.3g}x to {ratios[1:].max():.3g}x",
        )
