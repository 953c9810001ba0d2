"""Recording the realization matrix along a path, at O(K) a step (thesis, section 2.3.1).

The passage from i to j opens at the first visit to i since the last visit to j, and closes at the
next visit to j. So for each pair of states one of the two passages is open, and entering j closes
i -> j and opens j -> i for just those i that were visited since j last was. A pair stores the clock
and the cumulative rewards at its last switch, in place of the thesis's running K x K sums.

The pair of i and (i + d) mod K is kept on wrapped diagonal d. A share holds some of the diagonals,
and so an equal part of every row and every column: the thesis's spiral partition (section 2.4).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsim.engines.compiled import kernel
from dsim.engines.paths import Prices, earn


class Share(NamedTuple):
    """The pairs on some diagonals, for M rewards of which the first is time."""

    diagonals: np.ndarray
    cells: np.ndarray
    """diagonals x K x (3 M + 2): the mark; then the count and sums forward, and backward."""
    last_seen: np.ndarray
    clock: np.ndarray
    """The M cumulative rewards, then the number of visits."""
    switching: np.ndarray

    @staticmethod
    def empty(size: int, diagonals: np.ndarray, rewards: int) -> Share:
        """A share that has recorded nothing; diagonals run from 1 to K // 2."""
        cells = np.zeros((len(diagonals), size, 3 * rewards + 2))
        switching = np.zeros(2 * len(diagonals) + 1, np.int64)
        return Share(diagonals, cells, np.zeros(size, np.int64), np.zeros(rewards + 1), switching)

    def passages(self, row: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For one diagonal: the origins, the targets, and each passage's count and sums."""
        origins, targets = ends(len(self.last_seen), self.diagonals[row])
        cells = self.cells[row, : len(origins) // 2, len(self.clock) - 1 :]
        return origins, targets, np.concatenate(np.split(cells, 2, axis=1))


def ends(size: int, diagonal: int) -> tuple[np.ndarray, np.ndarray]:
    """The origins and targets of a diagonal's passages: forward, then backward."""
    low = np.arange(size // 2 if 2 * diagonal == size else size)
    high = (low + diagonal) % size
    return np.concatenate([low, high]), np.concatenate([high, low])


@kernel
def record(share: Share, prices: Prices, visits: np.ndarray) -> None:
    """Record a slice of the path."""
    seen, switching, rewards = share.last_seen, share.switching, len(share.clock) - 1
    size, clock = len(seen), share.clock[:rewards]
    cells = share.cells.reshape(-1)
    width = 3 * rewards + 2
    for visit in visits:
        j, n = visit.state, 0
        before = seen[j]
        # List the pairs that switch without a branch; which ones do is close to random. On its
        # first visit j also opens its passages to the states that are yet to be seen.
        floor = before if before else -1
        for row in range(len(share.diagonals)):
            d = share.diagonals[row]
            low, high = j - d + size * (j < d), j + d - size * (j + d >= size)
            half = 2 * d == size
            switching[n] = (row * size + low) * 4 + (seen[low] == 0)
            n += (seen[low] > floor) & ((not half) | (low < j))
            switching[n] = (row * size + j) * 4 + 2 + (seen[high] == 0)
            n += (seen[high] > floor) & ((not half) | (j < high))
        for code in switching[:n]:
            mark = (code >> 2) * width
            if not code & 1:
                closed = mark + rewards + (rewards + 1) * ((code >> 1) & 1)
                cells[closed] += 1
                for m in range(rewards):
                    cells[closed + 1 + m] += clock[m] - cells[mark + m]
            for m in range(rewards):
                cells[mark + m] = clock[m]
        share.clock[rewards] += 1
        seen[j] = share.clock[rewards]
        earn(prices, visit, clock)
