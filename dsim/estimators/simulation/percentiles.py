"""Percentiles of cycle times and waits, with intervals that allow for jumps."""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np

from dsim.engines.events import histogram
from dsim.engines.events.spreads import Spreads
from dsim.engines.tally import PERCENTILES
from dsim.errors import listing
from dsim.estimators.contract import Answer
from dsim.statistics import ROUNDING, Estimate, Jackknife


def add(answer: Answer, jackknife: Jackknife, spreads: Spreads, level: float) -> None:
    """Add them all. The last columns of the rows are the histograms."""
    rows = jackknife.rows[:, -math.prod(spreads.shape) :].reshape(-1, *spreads.shape)
    lost = []
    for spread in spreads.all:
        own = rows[:, spread.rows]
        bins, counts = own.sum(axis=0), Jackknife(own[..., 0].sum(axis=2), jackknife.sizes)
        for p in PERCENTILES:
            name = f"{spread.metric}.p{p}"
            answer.metrics[name], lines = _percentile(counts, bins, spread.scale, p / 100, level)
            if answer.replicates:
                answer.replicates.lines[name] = lines
            if bins.any() and answer.metrics[name].value is None:
                lost.append(name)
    if lost:
        answer.warnings.append(
            f"{listing(lost)}: null, since too few jobs completed, or it lies a million "
            "times beyond the mean times of the spec"
        )


def is_one(metric: str) -> bool:
    """Whether a metric is a percentile."""
    return metric.endswith(tuple(f"{x}.p{p}" for x in ("cycle_time", "wait") for p in PERCENTILES))


def of_rows(rows: np.ndarray, spreads: Spreads, names: Collection[str]) -> dict[str, list[float]]:
    """Some of them for each row on its own."""
    bins = rows[:, -math.prod(spreads.shape) :].reshape(-1, *spreads.shape)
    return {
        name: [histogram.percentile(own[x.rows], x.scale, p / 100).value for own in bins]
        for x in spreads.all
        for p in PERCENTILES
        if (name := f"{x.metric}.p{p}") in names
    }


def _percentile(
    jackknife: Jackknife, bins: np.ndarray, scale: histogram.Scale, share: float, level: float
) -> tuple[Estimate, np.ndarray]:
    """Woodruff's interval: that of the share of values below the percentile, read off the pooled
    distribution. The jackknife's rows are the counts in each bin. The lines that come with it move
    as that share does, and have the interval's spread.
    """
    found = histogram.percentile(bins, scale, share)
    level_lines = np.full(len(jackknife.sizes) + 1, found.value)
    if math.isnan(found.value):
        return Estimate(None), level_lines
    counts = jackknife.totals()
    with np.errstate(invalid="ignore"):
        below = (counts[:, : found.bin].sum(axis=1) + counts[:, found.bin] / 2) / counts.sum(axis=1)
    quantile, error = jackknife.quantile(level), float(jackknife.stderr(below))
    if math.isnan(error):
        return Estimate(found.value if len(jackknife.sizes) < 2 else None), level_lines
    # Where one bin holds much, its own count varies little though the share below a value does.
    held = counts[0, found.bin] / counts[0].sum()
    error = max(error, math.sqrt(held * share * (1 - share) / counts[0].sum()))
    ends = [histogram.percentile(bins, scale, share + d * quantile * error).value for d in (-1, 1)]
    spread = max(abs(end - found.value) for end in np.nan_to_num(ends)) / quantile
    stderr = math.hypot(spread, found.blur, ROUNDING * found.value)
    interval = (found.value - quantile * stderr, found.value + quantile * stderr)
    lines = level_lines - (below - below[0]) * (spread / error)
    return Estimate(found.value, stderr, interval), lines
