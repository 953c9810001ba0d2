"""What pairing gains: the variance of a difference between separate runs, over the paired one.

Both cost the same events, so the ratio is also that of the time for the same error.
"""

from typing import Any

import dsim
from benchmarks.common import check, lbfs, report

_SIMULATION = {"kind": "simulation"}


def _queue(**more: Any) -> dict[str, Any]:
    service = {"dist": "lognormal", "mean": "t", "cv": 0.5}
    network = {"kind": "queue", "arrival": {"rate": 0.7}, "service": service}
    return {"network": network, "parameters": {"t": 1}, "estimator": _SIMULATION} | more


def _wip(mean: float) -> float:
    """By Pollaczek and Khinchine."""
    load = 0.7 * mean
    return load + 1.25 * load**2 / (2 * (1 - load))


def _gain(label: str, spec: dict[str, Any], metric: str) -> Any:
    first, second = (x.metrics for x in dsim.run(spec, seed=1, backend="serial").points)
    gap = second[f"difference.{metric}"]
    apart = (first[metric].stderr or 0.0) ** 2 + (second[metric].stderr or 0.0) ** 2
    measured = f"{gap.value:.3g} ± {gap.stderr:.1g}"
    report(f"separate / paired: {label}", measured, apart / (gap.stderr or 0.0) ** 2)
    return gap


def main() -> None:
    """On a queue, a re-entrant line, a passage and a curve."""
    faster = _queue(sweep={"t": [1, 0.99]})
    gap = _gain("M/G/1, 1% faster", faster, "wip")
    check("the paired difference", gap.value, _wip(0.99) - _wip(1), 5 * gap.stderr)
    _gain("the same, 95th percentile", faster, "cycle_time.p95")
    _gain("M/G/1, 20% faster", _queue(sweep={"t": [1, 0.8]}), "wip")
    _gain(
        "LBFS line, one step 4% faster",
        lbfs(**_SIMULATION) | {"sweep": {"mu3": [0.23, 0.24]}},
        "wip",
    )
    _gain("a passage, 1% faster", faster | {"passage": {"until": {"wip": 8}}}, "passage.mean")
    _gain("a curve, 1% faster", faster | {"observe": {"times": [20]}}, "at.20.wip")
