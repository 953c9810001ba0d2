"""Hu and others, A Fast Recursive Algorithm for the Simulation of Discrete Event Dynamic
Systems.
"""

from __future__ import annotations

from dsim.papers.table import FAILED, Lab, Table
from dsim.presentation.summary import number
from dsim.statistics import Estimate

_PRINTED = {
    "queue": (0.6298, 0.2075, 0.8, 6.2762, 4.9080, 0.1883, 0.2053, 0.0958, 1.5955, 0.0037),
    "utilization": (0.5451, 0.3659, 0.5875, 0.9396, 0.8996, 0.3522, 0.3644, 0.2667, 0.7115, 0.0592),
}
_PARTS_PER_HOUR = 0.708


def table_2(lab: Lab) -> Table:
    """Both fits, beside a simulation of the true system."""
    fit, by_time = (
        lab.run("fms", estimator__rates=rule).metrics for rule in ("min_residual", "mean_time")
    )
    true = lab.run("fms", "simulation", estimator__horizon=3e6).metrics
    table = Table(("of", "printed", "least S", "mean time", "true system", "printed is"), [])
    rows = [
        (f"{of.replace('utilization', 'busy')} {s}", f"station.{s}.{of}", x, 1)
        for of, row in _PRINTED.items()
        for s, x in enumerate(row, 1)
    ]
    for label, name, printed, scale in [*rows, ("parts/hour", "throughput", _PARTS_PER_HOUR, 60)]:
        x = true[name]
        assert x.ci
        truth = Estimate(scale * x.value, x.stderr, (scale * x.ci[0], scale * x.ci[1]))
        fits = (f"{scale * found[name].value:.4f}" for found in (fit, by_time))
        table.rows.append(
            [label, f"{printed:g}", *fits, number(truth, 4), f"{printed / truth.value - 1:+.1%}"]
        )
    residuals = [f"{found['residual'].value:.0e}" for found in (fit, by_time)]
    table.rows.append(
        ["S", "about 0", *residuals, "-", "agrees" if fit["residual"].value < 1e-20 else FAILED]
    )
    table.notes = [
        (
            "The fit is an approximation, so the verdict is the printed value's distance from "
            "the simulated true system."
        ),
        "Rates that make S zero are the paper's method, and are the furthest from the truth.",
        (
            "The printed block for stations 9 and 10 is transposed, and is put right here: as "
            "printed, station 9 would have a queue of 1.6 at a utilisation of 0.004."
        ),
    ]
    return table
