"""Zhou, Sun and Guan, Performance Evaluation of Discrete Event Dynamic System Using Improved
Standard Clock.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from dsim.papers.table import COMPARISON, Lab, Table
from dsim.results.result import Result
from dsim.statistics import Estimate

_KINDS = {"ISC": "improved_standard_clock", "SC": "standard_clock"}
_LOADS = ("0.60", "0.72", "0.84", "0.96")
_TIMES = ("100", "300", "500", "700", "900")
_LONGER = 40


def _column(result: Result, metric: str) -> list[Estimate]:
    return [
        x for point in result.points for name, x in point.metrics.items() if name.startswith(metric)
    ]


def _table(
    lab: Lab,
    spec: str,
    metric: str,
    label: str,
    keys: Sequence[str],
    printed: Mapping[str, str],
    longer: Mapping[str, Any],
) -> Table:
    """The paper's run, with the standard errors of a much longer one scaled to its length.

    A short run's own standard error is least when its estimate is lowest, so it would misjudge.
    """
    table, exact = (
        Table((label, "method", *COMPARISON), []),
        _column(lab.run(spec, "exact"), metric),
    )
    spreads = {}
    for name, kind in _KINDS.items():
        found = _column(lab.run(spec, kind), metric)
        spreads[name] = [
            (x.stderr or 0.0) * _LONGER**0.5 for x in _column(lab.run(spec, kind, **longer), metric)
        ]
        for key, text, x, truth, noise in zip(
            keys, printed[name].split(), found, exact, spreads[name]
        ):
            table.compare([key, name], text, Estimate(x.value, noise, x.ci), truth.value, noise)
    for key, text, truth in zip(keys, printed["theory"].split(), exact):
        table.compare([key, "theory"], text, truth, truth.value)
    ratios = [(improved / plain) ** 2 for improved, plain in zip(*spreads.values())]
    table.rows.sort(key=lambda row: row[0])
    table.notes = [
        (
            f"On runs {_LONGER} times as long, ISC has {min(ratios):.1%} to {max(ratios):.1%} of "
            "the variance of SC."
        )
    ]
    return table


def table_1(lab: Lab) -> Table:
    """3,000 paths."""
    printed = {
        "ISC": "348.83 137.47 69.51 41.76",
        "SC": "358.38 138.02 69.61 41.00",
        "theory": "345.86 135.29 68.53 41.38",
    }
    longer = {"estimator__replications": 3000 * _LONGER}
    return _table(lab, "papers/clock_mean", "passage.mean", "lambda", _LOADS, printed, longer)


def table_2(lab: Lab) -> Table:
    """2,000 paths; ISC uses the paper's normal approximation."""
    printed = {
        "ISC": "0.237 0.573 0.766 0.872 0.925",
        "SC": "0.227 0.561 0.759 0.869 0.922",
        "theory": "0.239 0.578 0.767 0.871 0.928",
    }
    longer = {"estimator__replications": 2000 * _LONGER}
    table = _table(lab, "papers/clock_chance", "passage.probability", "t", _TIMES, printed, longer)
    table.notes.append("ISC uses the normal approximation of equation 18, as the paper does.")
    return table


def table_3(lab: Lab) -> Table:
    """2,000 regeneration cycles."""
    printed = {
        "ISC": "1.47 2.55 5.01 23.5",
        "SC": "1.42 2.64 6.50 19.7",
        "theory": "1.50 2.57 5.25 24.0",
    }
    table = _table(
        lab,
        "papers/clock_steady",
        "wip",
        "lambda",
        _LOADS,
        printed,
        {"estimator__replications": _LONGER},
    )
    table.notes.append(
        "2,000 cycles are too few for intervals at these loads, and dsim warns of that."
    )
    return table
