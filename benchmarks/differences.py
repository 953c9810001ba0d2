"""Gradients by `simulation`: the CPU time for one error, at 10 and at 100 parameters.

The line has 100 steps with lognormal times on 20 stations, at load 0.8. The cost is the CPU time
times the mean squared standard error of the first 10 gradients of wip. The peer is central
differences on common random numbers, one parameter at a time, as a sweep gives them. Its cost is
measured on three parameters, and is in proportion to their number.
"""

import time
from typing import Any

import numpy as np

import dsim
from benchmarks.common import check, one_core, report

_STEPS, _STATIONS, _MEAN, _RATE = 100, 20, 0.2, 0.8
_FEW, _TRIED, _STEP = 10, 3, 0.1


def line(**estimator: Any) -> dict[str, Any]:
    """Its spec."""
    route = [
        {"station": f"s{k % _STATIONS}", "service": {"dist": "lognormal", "mean": f"t{k}", "cv": 1}}
        for k in range(_STEPS)
    ]
    return {
        "seed": 1,
        "parameters": {f"t{k}": _MEAN for k in range(_STEPS)},
        "network": {"kind": "reentrant_line", "arrival": {"rate": _RATE}, "route": route},
        "estimator": {"kind": "simulation", "customers": 8000, "replications": 16, **estimator},
    }


def _timed(spec: dict[str, Any]) -> tuple[dsim.Result, float]:
    start = time.process_time()
    return dsim.run(spec, backend="serial"), time.process_time() - start


def _together(count: int) -> tuple[list[dsim.Estimate], float]:
    result, seconds = _timed(line(gradients=[f"t{k}" for k in range(count)]))
    found = [result.metrics[f"gradient.wip.t{k}"] for k in range(_FEW)]
    return found, seconds * float(np.mean([x.stderr**2 for x in found]))


def _alone(k: int) -> tuple[float, float, float]:
    ends = [_MEAN * (1 - _STEP), _MEAN * (1 + _STEP)]
    result, seconds = _timed(line(control_variates=False) | {"sweep": {f"t{k}": ends}})
    gap, width = result.points[1].metrics["difference.wip"], ends[1] - ends[0]
    return gap.value / width, gap.stderr / width, seconds


def main() -> None:
    """Compare the costs."""
    with one_core():
        _timed(line(customers=10, warmup=0))
        (_, few), (found, many) = _together(_FEW), _together(_STEPS)
        peers = [_alone(k) for k in range(_TRIED)]
    for x, (value, error, _) in zip(found, peers):
        check("all at once", x.value, value, 5 * np.hypot(x.stderr, error))
    each = float(np.mean([seconds * error**2 for _, error, seconds in peers]))
    report(f"{_STEPS} parameters / {_FEW}", "", many / few)
    report(f"one at a time / at once, {_FEW} parameters", "", _FEW * each / few)
    report(f"one at a time / at once, {_STEPS} parameters", "", _STEPS * each / many)
