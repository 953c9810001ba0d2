"""Approximate potentials of a large network, fitted on the run that uses them.

A potential h is a sum of *terms*: the jobs at each step and phase, the coordinates of `workloads`,
and the products of two coordinates. For a reward f, the fit makes f + Ah - eta

- uncorrelated with the coordinates and their products at the start of a block, as in least-squares
  temporal differences, so that it has no slow part left that they could explain;
- and, within that, as small as it can be over a block.

The fit needs only sums, so the jackknife repeats it without each row. Its error then counts in the
interval. That of a fit on a pilot run would be a bias, which a short window could not see.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from dsim.engines.markov.block_walk import Coordinates
from dsim.engines.markov.live_state import channel_keys
from dsim.engines.markov.rules import Rules

_SLOW_FIRST = 30
"""The weight of the first aim against the second, if the memory is one block. It grows as the
square of the memory. An infinite weight would make the fit erratic where little is slow.
"""
_RIDGE = 1e-9
"""Terms can depend on each other, as the jobs of a closed network do."""
_SELDOM = 200
"""A move made fewer times than this may be missing from a run by chance. The fit is charged its
true variance, or it could lean on it with a huge coefficient that no spread would show.
"""


class Terms:
    """Term k is `linear[first[k]]` times coordinate `second[k]`, where `linear` is the coordinates
    and then the features.
    """

    def __init__(self, rules: Rules, coordinates: Coordinates, features: Any) -> None:
        self.rules, self.coordinates = rules, coordinates
        size, count = len(coordinates.origin), features.shape[1]
        self.pairs = np.triu_indices(size)
        self.first = np.append(self.pairs[1][1:], size + np.arange(count))
        self.second = np.append(self.pairs[0][1:], np.zeros(count, int))
        keys, channel_of = channel_keys(rules)
        made = np.flatnonzero(channel_of >= 0)
        entries = np.ones(len(made)), (made, channel_of[made])
        self.channels = sparse.csr_array(entries, shape=(len(channel_of), len(keys)))
        """By move, a 1 at its channel."""
        self.changes = rules.changes @ np.hstack([coordinates.of_kinds, features.toarray()])
        """By move, of `linear`."""

    def __len__(self) -> int:
        return len(self.first)

    @cached_property
    def _flows(self) -> tuple[np.ndarray, np.ndarray]:
        """By channel, the drift of the coordinates, and the constant part of each term's."""
        flow = self.channels.T @ sparse.diags_array(self.rules.rates.value)
        size, changes = len(self.coordinates.origin), self.changes
        constant = changes[:, self.first] * np.where(self.second, changes[:, self.second], 1.0)
        return np.ascontiguousarray((flow @ changes[:, :size]).T), flow @ constant

    def generated(self, enabled: np.ndarray) -> np.ndarray:
        """A times each term, summed over time, for each block."""
        drifts, constant = self._flows
        found, products = enabled[:, :, 0] @ constant, np.flatnonzero(self.second)
        crossed, a, b = drifts @ enabled, self.first[products], self.second[products]
        found[:, products] += crossed[:, a, b] + crossed[:, b, a]
        return found

    def per_rate(self, sums: np.ndarray) -> np.ndarray:
        """By move and term, the slope of `generated` by the move's rate, from the move's sums of
        each coordinate while it was enabled.
        """
        changes, a, b = self.changes, self.first, self.second
        found = changes[:, a] * sums[:, b]
        products = np.flatnonzero(b)
        a, b = a[products], b[products]
        found[:, products] += changes[:, b] * (sums[:, a] + changes[:, a] * sums[:, :1])
        return found

    def instruments(self, y: np.ndarray) -> np.ndarray:
        """The products of two coordinates; with the constant, these include 1 and each alone."""
        return y[:, self.pairs[0]] * y[:, self.pairs[1]]

    def seldom_variance(self, exposure: np.ndarray, squares: np.ndarray) -> np.ndarray:
        """The covariance that the seldom moves give the terms, from each move's exposure and the
        instruments' sums of products.
        """
        made = exposure * self.rules.rates.value
        jumps = (self.changes.T * np.where(made < _SELDOM, made, 0.0)) @ self.changes
        moments = np.zeros(jumps.shape)
        moments[self.pairs] = moments[self.pairs[::-1]] = squares[0] / squares[0, 0]
        sides = (self.first, self.second), (self.second, self.first)
        parts = [jumps[np.ix_(a, c)] * moments[np.ix_(b, d)] for a, b in sides for c, d in sides]
        return np.sum(parts, axis=0)


def fit(
    by_drifts: np.ndarray,
    by_instruments: np.ndarray,
    squares: np.ndarray,
    seldom: np.ndarray,
    memory: float,
) -> np.ndarray:
    """The coefficients of the terms, with a column for each reward. The memory is in blocks.

    The arguments are sums over blocks. The *drifts* are the time and then the generated terms.
    The first two hold the drifts, and the instruments, times the drifts and then the rewards.
    """
    count, weight = len(by_drifts), _SLOW_FIRST * max(memory, 1.0) ** 2
    sizes = _sizes(squares)
    spreads, axes = np.linalg.eigh(squares / sizes / sizes[:, None])
    kept = spreads > _RIDGE * spreads.max()
    slow = (axes[:, kept] / np.sqrt(spreads[kept])).T @ (by_instruments / sizes[:, None])
    fast = by_drifts[:, :count] + np.pad(seldom, (1, 0))
    normal = fast + weight * slow[:, :count].T @ slow[:, :count]
    right = by_drifts[:, count:] + weight * slow[:, :count].T @ slow[:, count:]
    sizes = _sizes(fast)
    normal = normal / sizes / sizes[:, None] + _RIDGE * np.eye(count)
    return -(np.linalg.solve(normal, right / sizes[:, None]) / sizes[:, None])[1:]


def _sizes(squares: np.ndarray) -> np.ndarray:
    """The norms of some columns, from their sums of products; infinite for one that is all 0."""
    diagonal = squares.diagonal()
    return np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
