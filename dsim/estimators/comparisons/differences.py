"""One point less another, with an interval that uses their common random numbers.

The jackknife's lines of the two are subtracted row by row. Three things are added to that error:
whatever an audit added to either point's own interval, an allowance where the paths differ in few
rows, and, where rows can't be matched, all that the two errors can sum to.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dsim import limits
from dsim.estimators.contract import DIFFERENCE, Answer, main_metrics
from dsim.models.problem import Problem
from dsim.models.sameness import are_same
from dsim.statistics import ROUNDING, Estimate, Replicates, computed, half_width

_ROUNDING = 1e-12
"""A difference that is a smaller share of the values is that of rounding."""
_CLEARLY_NARROWER = 0.9
"""Between close points, common random numbers can cancel more noise than two fits of control
variates leave. Past this ratio of errors, a difference is taken without those."""
_SOME = 3
"""The rows that must differ to show how large such a difference is."""
_LARGER = 2
"""By how much the differences that a run missed may exceed those that it saw."""
_USUAL_ROWS = 20
"""Behind an interval whose rows are not known."""


def reference(answers: Sequence[Answer]) -> int | None:
    """The position of the first point that is solved, from which the differences are taken."""
    return next((k for k, answer in enumerate(answers) if not answer.unsolved), None)


def add(problems: Sequence[Problem[Any]], answers: Sequence[Answer], level: float) -> list[str]:
    """Give each later point its differences, and return the warnings for the whole run."""
    if (first := reference(answers)) is None:
        return []
    is_cut = False
    for problem, answer in list(zip(problems, answers))[first + 1 :]:
        names = main_metrics(problem, answer, len(answers))
        is_cut |= len(names) < len(answer.metrics)
        found = between(answer, answers[first], names, level, (problem, problems[first]))
        answer.metrics |= {DIFFERENCE + name: x for name, x in found.items()}
    if not is_cut:
        return []
    return [
        "only the metrics of the whole system have differences, since all would pass the limit of "
        f"{limits.DIFFERENCES:,} values; name others under `show`"
    ]


def between(
    later: Answer,
    first: Answer,
    names: Sequence[str],
    level: float,
    problems: tuple[Problem[Any], Problem[Any]],
) -> dict[str, Estimate]:
    """For those of the metrics that both have as numbers. One that is null at either is null."""
    found = {}
    for name in names:
        x, y = later.metrics.get(name), first.metrics.get(name)
        if x and y and not isinstance(x.value, str) and not isinstance(y.value, str):
            found[name] = _unpaired(x, y)
    a, b = later.replicates, first.replicates
    if not (a and b and np.array_equal(a.sizes, b.sizes)):
        return found
    paired = [x for x in found if found[x].ci and _has_lines(later, x) and _has_lines(first, x)]
    if not paired:
        return found
    tables = [np.column_stack([own.lines[name] for name in paired]) for own in (a, b)]
    if np.array_equal(tables[0], tables[1]) and are_same(*problems):
        return found | dict.fromkeys(paired, Estimate(0.0, 0.0, (0.0, 0.0)))
    owns = [np.array([half_width(x.metrics[name]) for name in paired]) for x in (later, first)]
    plain = [np.column_stack([own.uncorrected(name) for name in paired]) for own in (a, b)]
    halves = _half_widths(tables, plain, owns, a, later.details.get("replications", 1), level)
    quantile, plain_gaps = a.jackknife.quantile(level), (plain[0][0] - plain[1][0]).tolist()
    for name, half, plain_half, plain_gap in zip(paired, *halves.tolist(), plain_gaps):
        gap = found[name].value
        if plain_half < _CLEARLY_NARROWER * half:
            gap, half = plain_gap, plain_half
        if math.isfinite(half):
            found[name] = Estimate(gap, half / quantile, (gap - half, gap + half))
    return found


def freedom(answer: Answer) -> float:
    """The degrees of freedom of its errors."""
    return answer.replicates.jackknife.freedom if answer.replicates else _USUAL_ROWS - 1


def _has_lines(answer: Answer, name: str) -> bool:
    """A value that was replaced after sampling has none."""
    assert answer.replicates
    lines, found = answer.replicates.lines.get(name), answer.metrics[name]
    return lines is not None and math.isclose(lines[0], found.value, rel_tol=_ROUNDING)


def _unpaired(x: Estimate, y: Estimate) -> Estimate:
    """The sum of the errors holds however the two are correlated."""
    if x.value is None or y.value is None:
        return Estimate(None)
    gap = x.value - y.value
    if abs(gap) <= _ROUNDING * abs(x.value):
        gap = 0.0
    if not (x.ci or y.ci):
        return computed(gap)
    (x_low, x_high), (y_low, y_high) = (z.ci or (z.value, z.value) for z in (x, y))
    interval = (min(x_low - y_high, gap), max(x_high - y_low, gap))
    return Estimate(gap, (x.stderr or 0.0) + (y.stderr or 0.0), interval)


@np.errstate(all="ignore")
def _half_widths(
    tables: list[np.ndarray],
    plain: list[np.ndarray],
    owns: list[np.ndarray],
    replicates: Replicates,
    replications: int,
    level: float,
) -> np.ndarray:
    """For each column of two tables of lines, given the half-widths that the points ended with: a
    row for the tables, and one for the same without control variates.
    """
    jackknife, gaps = replicates.jackknife, plain[0] - plain[1]
    quantile = jackknife.quantile(level)
    errors = np.array([jackknife.stderr(tables[0] - tables[1]), jackknife.stderr(gaps)])
    squares = (quantile * errors) ** 2
    for table, own in zip(tables, owns):
        squares += np.maximum(own**2 - (quantile * jackknife.stderr(table)) ** 2, 0.0)
        squares += (quantile * ROUNDING * table[0]) ** 2
    rows, differing = len(replicates.sizes), _rows_that_differ(gaps, replicates.sizes, plain[1][0])
    # A run that saw k rare cases may have missed a few more. Their size is that of those seen, or
    # until there are some, the spread between a point's own replications.
    size = _LARGER * errors[1] / np.sqrt(np.maximum(differing, 1.0))
    spreads = [*(own / quantile for own in owns), *map(jackknife.stderr, plain)]
    usual = np.max(spreads, axis=0) / math.sqrt(max(replications, rows))
    size = np.where(differing < _SOME, np.maximum(size, usual), size)
    missed = -math.log((1 - level) / 2) * size * np.maximum(1 - 2 * differing / rows, 0.0)
    return np.sqrt(squares + missed**2)


def _rows_that_differ(gaps: np.ndarray, sizes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """How many rows of equal size would give the spread of the rows' own differences: all of them
    if they are alike, two thirds if they are noise about 0, and 1 if one outweighs the rest.
    """
    own = np.abs(gaps[0] + (gaps[0] - gaps[1:]) * (sizes.sum() / sizes - 1)[:, None])
    own[own <= ROUNDING * np.abs(values)] = 0.0
    return np.nan_to_num(own.sum(axis=0) ** 2 / (own**2).sum(axis=0))
