"""Percentiles in bounded memory.

Bins are cut from the bits of a double, 64 to each doubling, so one is about 1% wide. A bin also
sums the position of its values and their squares. Within it they are taken as uniform with that
mean and variance, which is exact for a single repeated value. Histograms add, so they pool across
runs.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from dsim.engines.compiled import inline

_SHIFT = 46
BINS = 64 * 48
_BELOW = 64 * 20
"""Bins below the typical value."""


def lowest_bin(typical: float) -> int:
    """The number of the first bin, for values of about this size."""
    return max(int(np.float64(typical).view(np.int64) >> _SHIFT) - _BELOW, 0)


@inline
def record(bins: np.ndarray, lowest: int, value: float) -> None:
    """Count a value. Those beyond either end count in the end bins."""
    bits = np.float64(value).view(np.int64)
    k: Any = min(max((bits >> _SHIFT) - lowest, 0), BINS - 1)
    position = (bits & ((1 << _SHIFT) - 1)) / (1 << _SHIFT)
    bins[k, 0] += 1
    bins[k, 1] += position
    bins[k, 2] += position * position


def percentile(bins: np.ndarray, lowest: int, share: float) -> np.ndarray:
    """The percentile of each histogram along the first axis; 0 in the first bin, NaN in the
    last.
    """
    below = bins[:, :, 0].cumsum(axis=1)
    rank = share * below[:, -1]
    k = (below >= rank[:, None]).argmax(axis=1)
    rows = np.arange(len(bins))
    count, first, second = bins[rows, k].T
    centre = first / count
    variance = second / count - centre**2
    width = np.sqrt(12 * np.where(variance < 1e-10, 0.0, variance))
    position = centre + width * (0.5 - (below[rows, k] - rank) / count)
    low, high = (((k + lowest + d).astype(np.int64) << _SHIFT).view(np.float64) for d in (0, 1))
    value = np.where(k == 0, 0.0 * centre, low + (high - low) * position.clip(0, 1))
    return np.where(k == BINS - 1, np.nan, value)
