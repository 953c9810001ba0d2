"""What a simulated network is held against, and percentiles with intervals that allow for jumps."""

from __future__ import annotations

import math

import numpy as np

from dsim.engines.events import histogram
from dsim.statistics import ROUNDING, Estimate, Jackknife

_SURE = 4.5
"""The standard errors that chance alone gives once in 10,000 runs."""
_EDGES = 2e-3
"""A relative gap that the two ends of a run can leave, even where nothing is random."""


def is_real(jackknife: Jackknife, gap: np.ndarray, size: np.ndarray) -> bool:
    """Whether a gap that should be 0 is beyond chance, and matters beside the error of `size`."""
    limit = max(_SURE * jackknife.stderr(gap), jackknife.stderr(size), _EDGES * abs(size[0]))
    return bool(len(jackknife.sizes) >= 8 and abs(gap[0]) > limit)


def littles_law(
    jackknife: Jackknife, of: str, by_jobs: np.ndarray, by_law: np.ndarray
) -> list[str]:
    """The mean cycle time of the jobs must be wip over throughput."""
    if not is_real(jackknife, by_jobs - by_law, by_jobs):
        return []
    return [
        f"the run breaks Little's law: {of} is {by_jobs[0]:.5g}, but wip over throughput is "
        f"{by_law[0]:.5g}. The warm-up or the run is short beside a job's stay; make both longer"
    ]


def drift(jackknife: Jackknife, early: np.ndarray, late: np.ndarray, of: str) -> list[str]:
    """In a steady state the two halves of a run must agree."""
    if not is_real(jackknife, late - early, (early + late) / 2):
        return []
    return [
        f"the run drifts: {of} is {early[0]:.5g} in its first half and {late[0]:.5g} in its "
        "second, so it has not reached a steady state; make the warm-up longer"
    ]


def percentile(
    jackknife: Jackknife, bins: np.ndarray, scale: histogram.Scale, share: float, level: float
) -> Estimate:
    """Woodruff's interval: that of the share of values below the percentile, read off the pooled
    distribution. `bins` has a histogram for each line of the jackknife's totals.
    """
    found = histogram.percentile(bins[0], scale, share)
    if math.isnan(found.value):
        return Estimate(None)
    counts = bins[:, :, :, 0].sum(axis=2)
    with np.errstate(invalid="ignore"):
        below = (counts[:, : found.bin].sum(axis=1) + counts[:, found.bin] / 2) / counts.sum(axis=1)
    quantile, error = jackknife.quantile(level), float(jackknife.stderr(below))
    if math.isnan(error):
        return Estimate(found.value if len(jackknife.sizes) < 2 else None)
    # Where one bin holds much, its own count varies little though the share below a value does.
    held = counts[0, found.bin] / counts[0].sum()
    error = max(error, math.sqrt(held * share * (1 - share) / counts[0].sum()))
    ends = [
        histogram.percentile(bins[0], scale, share + d * quantile * error).value for d in (-1, 1)
    ]
    spread = max(abs(end - found.value) for end in np.nan_to_num(ends)) / quantile
    stderr = math.hypot(spread, found.blur, ROUNDING * found.value)
    return Estimate(
        found.value, stderr, (found.value - quantile * stderr, found.value + quantile * stderr)
    )
