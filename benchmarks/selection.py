"""Where to put buffer places: the search, against the same replications for every design.

The peer gives every design what the search gave its winner, which is what it took to tell the
closest two apart, and then runs its own winner afresh. It is spared finding that number out.
"""

import time
from itertools import product
from typing import Any

import dsim
from benchmarks.common import check, one_core, report
from benchmarks.selection_coverage import BUFFERS

_ESTIMATOR = {"kind": "simulation", "customers": 4000}
_BUDGET = {"max_replications": 64}
_STAGES = [{"service": {"rate": 1}, "capacity": name} for name in BUFFERS["parameters"]]
_TIED = BUFFERS | {
    "optimize": BUFFERS["optimize"] | {"subject_to": ["b2 + b3 + b4 == 11"]},
    "network": BUFFERS["network"] | {"stages": [{"service": {"rate": 1}}, *_STAGES]},
}
"""A balanced line is as fast backward, so its two best designs tie."""


def _compare(label: str, spec: dict[str, Any], places: int) -> None:
    designs = {
        str(x): dict(zip(spec["parameters"], x))
        for x in product(range(1, 10), repeat=3)
        if sum(x) == places
    }
    plain = spec | {"optimize": None}

    def run(top: dict[str, Any], **options: Any) -> list[dsim.Point]:
        return dsim.run(top | {"estimator": _ESTIMATOR | options}, seed=1, backend="serial").points

    run(plain, replications=2)  # loads the kernels
    start = time.process_time()
    (found,) = run(spec, **_BUDGET)
    middle, selection = time.process_time(), found.details["selection"]
    equal = run(plain | {"scenarios": designs}, replications=selection["replications"])
    winner = max(equal, key=lambda point: point.metrics["throughput"].value)
    run(plain | {"parameters": winner.parameters})
    seconds = time.process_time() - middle, middle - start
    best = dsim.run(spec | {"estimator": "exact"}).metrics["throughput"].value
    for who, point in (("the search", found), ("equal allocation", winner)):
        exact = dsim.run(plain | {"parameters": point.parameters, "estimator": "exact"})
        check(who, exact.metrics["throughput"].value, best, 3e-3 * best)
    fresh = found.details["replications"]
    spent = selection["replications"] * len(designs) + fresh, selection["all_replications"] + fresh
    for unit, (peer, own) in (("replications", spent), ("CPU seconds", seconds)):
        report(f"{label}, equal / search: {unit}", f"{peer:,.0f} / {own:,.0f}", peer / own)


def main() -> None:
    """Compare their replications and their CPU time."""
    with one_core():
        _compare("a clear winner", BUFFERS, 10)
        _compare("two that tie", _TIED, 11)
