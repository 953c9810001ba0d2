"""Estimates, and intervals from the jackknife.

A sampling method returns one row of sums per independent batch, and each metric is a smooth
function of the column totals. The estimate is that function of the pooled totals, so a ratio is not
biased by short batches. Leaving out one row at a time gives its standard error.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

ROUNDING = 1e-11
"""No sampled value claims a smaller relative error than long sums of doubles have."""


@dataclass(frozen=True)
class Estimate:
    """A metric. `stderr` and `ci` are None if it was computed, and `value` if it is unknown."""

    value: Any
    stderr: float | None = None
    ci: tuple[float, float] | None = None


def computed(value: Any) -> Estimate:
    """Wrap a value that has no sampling error; what is not finite becomes unknown."""
    if isinstance(value, str):
        return Estimate(value)
    return Estimate(float(value) + 0.0 if math.isfinite(value) else None)


def half_width(x: Estimate) -> float:
    """The longer side of the interval; 0 for a computed value."""
    return max(x.value - x.ci[0], x.ci[1] - x.value) if x.ci else 0.0


def student(confidence: float, freedom: float) -> float:
    """The two-sided quantile of Student's t."""
    from scipy.special import stdtrit

    return float(stdtrit(freedom, (1 + confidence) / 2))


def places(sizes: Sequence[float], halves: Sequence[float]) -> list[tuple[int, int]]:
    """The best and the worst place that each of some independent estimates may have, with the
    largest first. `halves` are the half-widths of their intervals.
    """
    size, half = np.array(sizes), np.array(halves)
    is_above = size[:, None] - size > np.hypot(half[:, None], half)
    return list(
        zip((1 + is_above.sum(axis=0)).tolist(), (len(size) - is_above.sum(axis=1)).tolist())
    )


class Replicates(NamedTuple):
    """What the intervals of a sampled answer were made from. Row k of two answers with the same
    streams and replications is the same random numbers, so their lines can be subtracted.
    """

    lines: dict[str, np.ndarray]
    """For each metric, its pooled value and then its value without each row in turn."""
    sizes: np.ndarray
    plain: dict[str, np.ndarray] | None = None
    """The lines before control variates, if there were any."""

    def only(self, names: Sequence[str]) -> Replicates:
        """Those of some metrics, which hold on to no other memory."""
        lines, plain = (
            {name: table[name].copy() for name in names if name in table}
            for table in (self.lines, self.plain or {})
        )
        return Replicates(lines, self.sizes, plain or None)

    def uncorrected(self, name: str) -> np.ndarray:
        """The lines of a metric without control variates."""
        return (self.plain or {}).get(name, self.lines[name])

    @property
    def jackknife(self) -> Jackknife:
        """For the errors of any smooth function of the lines. It has no sums."""
        return Jackknife(np.zeros((len(self.sizes), 0)), self.sizes)


@dataclass(frozen=True)
class Jackknife:
    """Rows of sums, and how many replications or batches each row holds."""

    rows: np.ndarray
    sizes: np.ndarray

    def totals(self) -> np.ndarray:
        """The pooled totals first, then the totals without each row in turn."""
        total = self.rows.sum(axis=0)
        with np.errstate(invalid="ignore"):
            return np.vstack([total, total - self.rows])

    def stderr(self, values: np.ndarray) -> np.ndarray:
        """Standard errors of a statistic, given its values on `totals` along the first axis."""
        if len(self.sizes) < 2:
            return np.full(values.shape[1:], np.nan)
        with np.errstate(all="ignore"):
            shares = 1 - self.sizes / self.sizes.sum()
            spread = np.tensordot(shares, (values[1:] - values[0]) ** 2, axes=1)
            return np.hypot(np.sqrt(spread), ROUNDING * values[0])

    @property
    def freedom(self) -> float:
        """The degrees of freedom of a standard error."""
        return max(self.sizes.sum() ** 2 / (self.sizes**2).sum() - 1, 1.0)

    def quantile(self, confidence: float) -> float:
        """How many standard errors make the half-width of an interval."""
        return student(confidence, self.freedom)

    def evaluate(self, metrics: Callable[[np.ndarray], Mapping[str, Any]]) -> dict[str, np.ndarray]:
        """Each metric on each line of `totals`."""
        totals = self.totals()
        with np.errstate(all="ignore"):
            found = metrics(totals)
        return {
            name: np.full(len(totals), value, float) if np.ndim(value) == 0 else value
            for name, value in found.items()
        }

    def estimates(self, values: Mapping[str, np.ndarray], confidence: float) -> dict[str, Estimate]:
        """Intervals for scalar metrics. One that rests on a single row of several is unknown."""
        if not values:
            return {}
        table = np.column_stack(list(values.values()))
        quantile = self.quantile(confidence)
        found = {}
        for name, value, stderr in zip(values, table[0].tolist(), self.stderr(table).tolist()):
            if math.isfinite(value) and math.isfinite(stderr):
                half = quantile * stderr
                found[name] = Estimate(value + 0.0, stderr, (value - half, value + half))
            else:
                found[name] = computed(value if len(self.sizes) < 2 else math.nan)
        return found
