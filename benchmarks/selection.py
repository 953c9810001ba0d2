"""Where to put ten buffer places: the search, against the same replications for every design.

The peer gives each of the 36 designs what the search gave its winner, which is what it took to tell
the closest two apart. It is spared knowing that number in advance.
"""

import time
from itertools import product

import dsim
from benchmarks.common import check, one_core, report
from benchmarks.selection_coverage import BUFFERS

_SEEDS = range(2)
_ESTIMATOR = {"kind": "simulation", "customers": 10_000}
_BUDGET = {"max_replications": 64}


def main() -> None:
    """Compare their replications and their CPU time."""
    best = dsim.run(BUFFERS | {"estimator": "exact"}).metrics["throughput"].value
    designs = {
        str(x): dict(zip(BUFFERS["parameters"], x))
        for x in product(range(1, 10), repeat=3)
        if sum(x) == 10
    }
    plain = BUFFERS | {"optimize": None}
    dsim.run(plain | {"estimator": _ESTIMATOR}, backend="serial")  # loads the kernels
    spent, seconds = [0, 0], [0.0, 0.0]
    with one_core():
        for seed in _SEEDS:
            start = time.process_time()
            found = dsim.run(
                BUFFERS | {"estimator": _ESTIMATOR | _BUDGET}, seed=seed, backend="serial"
            )
            middle, details = time.process_time(), found.points[0].details
            each = details["selection"]["replications"]
            equal = dsim.run(
                plain | {"scenarios": designs, "estimator": _ESTIMATOR | {"replications": each}},
                seed=seed,
                backend="serial",
            )
            seconds = [seconds[0] + middle - start, seconds[1] + time.process_time() - middle]
            spent[0] += details["selection"]["all_replications"] + details["replications"]
            spent[1] += each * len(designs)
            winner = max(equal.points, key=lambda point: point.metrics["throughput"].value)
            for who, point in (("the search", found.points[0]), ("equal allocation", winner)):
                exact = dsim.run(plain | {"parameters": point.parameters, "estimator": "exact"})
                check(who, exact.metrics["throughput"].value, best, 1e-3 * best)
    report("equal / search: replications", f"{spent[1]:,} / {spent[0]:,}", spent[1] / spent[0])
    times = f"{seconds[1]:.0f} s / {seconds[0]:.0f} s"
    report("equal / search: CPU time", times, seconds[1] / seconds[0])
