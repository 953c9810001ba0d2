"""`likelihood_ratio` without regeneration: the CPU time that its peers need for the same error.

The lines are preemptive LBFS at load 0.9: 12 steps on 4 stations, and 100 on 10. For wip the peer
is plain `simulation`. For the gradients it is central differences on common random numbers, one
parameter at a time, each run just long enough to match that gradient's error. The peers are not
charged for their pilot runs or the bias of their step; `likelihood_ratio` is charged for both.
"""

import time
from typing import Any

import numpy as np

import dsim
from benchmarks.common import check, one_core, report

Spec = dict[str, Any]
TWELVE = (0.25, 0.35, 0.4, 0.25, 0.4, 0.25, 0.35, 0.4, 0.35, 0.4, 0.25, 0.35)
_HUNDRED = tuple(0.1 + 0.02 * ((k + k // 10) % 5 - 2) for k in range(100))
_STEP, _BIAS = 0.03, 0.15
"""Both are relative. The step of the gap between arrivals leaves a bias of about a tenth."""


def line(means: tuple[float, ...], stations: int) -> Spec:
    """With a parameter for each mean time."""
    route = [
        {"station": f"s{k % stations}", "service": {"mean": f"t{k + 1}"}} for k in range(len(means))
    ]
    network = {"kind": "reentrant_line", "arrival": {"mean": "gap"}, "route": route}
    return {
        "seed": 1,
        "parameters": {"gap": 1 / 0.9} | {f"t{k + 1}": x for k, x in enumerate(means)},
        "network": network | {"discipline": "lbfs", "preemptive": True},
    }


def _timed(spec: Spec, **estimator: Any) -> tuple[dsim.Result, float]:
    start = time.process_time()
    return dsim.run(spec | {"estimator": estimator}, backend="serial"), time.process_time() - start


def _compare(spec: Spec, tried: list[str], peer: Spec, targets: tuple[Any, Any]) -> None:
    label, parameters = f"{len(spec['network']['route'])} steps", spec["parameters"]
    peer = {"kind": "simulation", "control_variates": False, "replications": 16} | peer
    result, seconds = _timed(spec, kind="likelihood_ratio")
    pilot = _timed(spec, **peer | {"customers": 1, "warmup": 1, "replications": 1})[1]
    plain, spent = _timed(spec, **peer | {"replications": 64})
    own, other = result.metrics["wip"], plain.metrics["wip"]
    check("likelihood_ratio's wip", own.value, other.value, 5 * np.hypot(own.stderr, other.stderr))
    gain = (spent - pilot) * (other.stderr / own.stderr) ** 2 / seconds
    report(f"plain simulation / this, {label}: wip", f"{seconds:.1f} s", gain, targets[0])
    needed = []
    for name in tried:
        ends = [parameters[name] * (1 + sign * _STEP) for sign in (-1, 1)]
        swept, spent = _timed(spec | {"sweep": {name: ends}}, **peer)
        gap, own = swept.points[1].metrics["difference.wip"], result.metrics[f"gradient.wip.{name}"]
        value, error = (x / (ends[1] - ends[0]) for x in (gap.value, gap.stderr))
        allowed = 5 * np.hypot(own.stderr, error) + _BIAS * abs(value)
        check(f"likelihood_ratio's gradient by {name}", own.value, value, allowed)
        needed.append((spent - 2 * pilot) * (error / own.stderr) ** 2)
    gain = (needed[0] + np.mean(needed[1:]) * (len(parameters) - 1)) / seconds
    each = f"each {min(needed) / seconds:.2g}x to {max(needed) / seconds:.2g}x"
    report(f"differences / this, {label}: all gradients", each, gain, targets[1])


def main() -> None:
    """On the long line, differences are measured for the gap and four of the steps."""
    short, long = line(TWELVE, 4), line(_HUNDRED, 10)
    with one_core():
        _timed(short, kind="likelihood_ratio", transitions=1000, replications=2)
        _timed(short, kind="simulation", customers=10, warmup=0)
        _compare(short, list(short["parameters"]), {"customers": 20_000, "warmup": 1000}, (30, 20))
        tried = ["gap", "t5", "t38", "t61", "t94"]
        _compare(long, tried, {"customers": 6000, "warmup": 1500}, (1, 1))
