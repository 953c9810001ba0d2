"""The windows of the score, and the choice among them by their measured bias.

A gradient by a window leaves out the response that comes later. That bias shows as its gap from the
gradients by the longer windows of the same run, beyond what their noise explains.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dsim.statistics import student

MEMORIES = (1 / 12, 1 / 3, 4 / 3, 4, 8)
"""The windows' lengths."""
_WHOLE_RESPONSE = 3
"""The first window that holds nearly all of the response, even without a potential."""
_FALSE_ALARM = 0.002
"""The chance that noise makes any parameter's gap between two windows look clear."""
_WIDE = 3
"""Gaps are wide if their mean square is this many standard deviations above that of noise."""
_LARGE = 1.5
"""After a bias of so many standard errors, the next window may keep some that it can't show."""
_MANY = 8
"""With fewer parameters, a small bias goes unseen too often to allow the shortest window."""
_ROUNDING = 1e-7
"""A gap that is this small a share of the gradient is no bias."""


def in_blocks(memory: float, block: int) -> tuple[int, ...]:
    """The windows. A reward's own block is the first, and only half of that comes before it."""
    shortest = max(MEMORIES[0] * memory / block, 1.0)
    return tuple(1 + math.ceil(shortest * x / MEMORIES[0]) for x in MEMORIES)


class Scores:
    """The scores of the latest blocks of a path."""

    def __init__(self, windows: tuple[int, ...], parameters: int) -> None:
        self._windows, self._totals = windows, np.zeros((windows[-1], parameters))

    def extend(self, scores: np.ndarray) -> np.ndarray:
        """Take in more blocks, and give for each the sum over every window that ends with it."""
        kept, count = len(self._totals), len(scores)
        totals = np.vstack([self._totals - self._totals[-1], np.cumsum(scores, axis=0)])
        self._totals = totals[count:]
        return np.hstack([totals[kept:] - totals[kept - x :][:count] for x in self._windows])


class Choice(NamedTuple):
    """A window for the gradients of one reward."""

    window: int
    lines: np.ndarray
    """The jackknife's lines of the gradients, spread so that their error includes the bias."""
    is_short: bool
    """Whether the response had not died away in the longest window."""


def spread(lines: np.ndarray) -> np.ndarray:
    """About the standard error, from the jackknife's lines."""
    return np.sqrt(((lines[1:] - lines[0]) ** 2).sum(axis=0))


def choose(lines: np.ndarray, has_potential: bool) -> Choice:
    """The shortest window that is safe, given gradients by line, window and parameter."""
    last, parameters = lines.shape[1] - 1, lines.shape[2]
    if len(lines) < 3:
        return Choice(last, lines[:, last], False)
    gaps = lines[:, None] - lines[:, :, None]
    gaps, noise = gaps[0], np.maximum(spread(gaps), _ROUNDING * np.abs(lines[0]).max(axis=0))
    by_chance = noise * student(1 - _FALSE_ALARM / parameters, len(lines) - 2)
    clear = np.sqrt((gaps**2 - by_chance**2).clip(min=0))
    is_wide = (_ratio(gaps, noise) ** 2).mean(axis=2) > 1 + _WIDE * math.sqrt(2 / parameters)
    biased = 0
    for k in range(last):
        if clear[k, k + 1 :].any() or (biased == k and is_wide[k, k + 1 : k + 3].any()):
            biased = k + 1
    window = max(biased, _shortest(parameters, has_potential))
    if 0 < biased < _WHOLE_RESPONSE:
        seen = [_shrunk(gaps[biased - 1, k], noise[biased - 1, k]) for k in (biased, biased + 1)]
        if (_ratio(np.array(seen), spread(lines[:, biased - 1])) ** 2).mean(1).max() > _LARGE**2:
            window = max(window, biased + 1)
    if window < last:
        following = _shrunk(gaps[window, window + 1], noise[window, window + 1])
        bias = np.maximum(following, clear[window, window + 1 :].max(axis=0))
    else:
        bias = _shrunk(gaps[-2, -1], noise[-2, -1])  # it is less, unless `is_late`
    is_late = (clear[-2, -1] > 0) & (np.abs(gaps[-2, -1]) > np.abs(gaps[-3, -2]) / 2)
    chosen = lines[:, window]
    widening = np.hypot(1.0, _ratio(bias, spread(chosen)))
    return Choice(window, chosen[0] + (chosen - chosen[0]) * widening, bool(is_late.any()))


def _shortest(parameters: int, has_potential: bool) -> int:
    if not has_potential:
        return _WHOLE_RESPONSE
    return 0 if parameters >= _MANY else 1


def _shrunk(gaps: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The sizes of the gaps, less the share of their squares that noise explains in all of them."""
    squares = _ratio(gaps, noise)[noise > 0] ** 2
    excess = max(squares.sum() - len(squares), 0.0)
    return np.abs(gaps) * math.sqrt(excess / squares.sum() if excess else 0.0)


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return top / np.where(bottom > 0, bottom, np.inf)
