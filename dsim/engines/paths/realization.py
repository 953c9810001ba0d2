"""Recording the realization matrix along a path, at O(K) a step (thesis, section 2.3.1).

The passage from i to j opens at the first visit to i since the last visit to j, and closes at the
next visit to j. So entering j closes i -> j and opens j -> i, for just those i that were visited
since j last was. The length of the passages from i to j is the sum of the clock at their closings
less the sum at their openings, and likewise for each cumulative reward. A step therefore only adds
the clock to a part of row j. Now and then the rows are subtracted and the clock is set back to 0,
so that the sums keep their digits.

Column c of a share pairs state i with state (i + offsets[c]) mod K, a wrapped diagonal. So a share
has an equal part of every row and every column: the thesis's spiral partition (section 2.4).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsim.engines.compiled import kernel
from dsim.engines.paths.sample_path import Prices, earn

_STEPS_PER_STATE = 200
"""How often the rows are subtracted, which costs O(K^2)."""


class Share(NamedTuple):
    """Some diagonals, for M rewards of which the first is time. Column -1 - c mirrors column c."""

    offsets: np.ndarray
    counts: np.ndarray
    """K x columns: the passages to each state."""
    switched: np.ndarray
    """K x M x columns: the clock, summed over the switches at each state."""
    marks: np.ndarray
    """K x M x columns: the clock at the latest of them."""
    sums: np.ndarray
    """K x M x columns: closings less openings, of the passages from each state."""
    last_seen: np.ndarray
    """The step of each state's latest visit, twice over; 0 for none."""
    clock: np.ndarray
    """The M cumulative rewards, then the number of steps."""
    switching: np.ndarray

    @staticmethod
    def empty(size: int, offsets: np.ndarray, rewards: int) -> Share:
        """A share that has recorded nothing. The offsets are a range of d, then each K - d."""
        return Share(
            offsets=offsets.astype(np.uint64),
            counts=np.zeros((size, len(offsets))),
            switched=np.zeros(shape := (size, rewards, len(offsets))),
            marks=np.zeros(shape),
            sums=np.zeros(shape),
            last_seen=np.zeros(2 * size, np.int64),
            clock=np.zeros(rewards + 1),
            switching=np.zeros(len(offsets)),
        )

    def take(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Hand over the passages that have closed, and forget them; `settle` must come first.

        Returns their targets, K x columns, and their counts and sums, K x (1 + M) x columns.
        """
        size = len(self.counts)
        targets = (np.arange(size)[:, None] + self.offsets[columns].astype(int)) % size
        is_open = self.last_seen[:size, None] > self.last_seen[targets]
        opened = self.marks[:, :, columns] * is_open[:, None]
        counts = self.counts[targets, -1 - columns][:, None]
        found = np.concatenate([counts, (self.sums[:, :, columns] + opened) * (counts > 0)], axis=1)
        self.sums[:, :, columns], self.counts[targets, -1 - columns] = -opened, 0
        return targets, found


@kernel
def record(share: Share, prices: Prices, visits: np.ndarray) -> None:
    """Record a slice of the path."""
    size, rewards, columns = share.sums.shape
    seen, switching, clock = share.last_seen, share.switching, share.clock[:rewards]
    for visit in visits:
        j = visit.state
        before, partners, counts = seen[j], seen[j:], share.counts[j]
        for first, last in ((0, columns // 2), (columns // 2, columns)):
            if first < last:  # each half is a run of neighbours, so this loop runs in vector lanes
                run, flags = partners[np.int64(share.offsets[first]) :], switching[first:last]
                for c in range(len(flags)):
                    flags[c] = run[c] > before
        for c in range(columns):
            counts[c] += switching[c]
        for m in range(rewards):
            now, switched, marks = clock[m], share.switched[j, m], share.marks[j, m]
            for c in range(columns):
                switched[c] += switching[c] * now
                marks[c] = marks[c] * (1 - switching[c]) + switching[c] * now
            # A first visit also opens the passages to the states that are yet to be seen.
            for c in range(columns if before == 0 else 0):
                if not switching[c]:
                    marks[c] = now
                    share.sums[j, m, c] -= now
        share.clock[rewards] += 1
        seen[j] = seen[j + size] = step = np.int64(share.clock[rewards])
        earn(prices, visit, clock)
        if step % (_STEPS_PER_STATE * size) == 0:
            settle(share)


@kernel
def settle(share: Share) -> None:
    """Move the switches into the sums, and set the clock back to 0."""
    size, rewards, columns = share.sums.shape
    for i in range(size):
        for c in range(columns):
            j = (i + np.int64(share.offsets[c])) % size
            is_open = share.last_seen[i] > share.last_seen[j]
            for m in range(rewards):
                closings = share.switched[j, m, columns - 1 - c]
                share.sums[i, m, c] += closings - share.switched[i, m, c] + is_open * share.clock[m]
                share.marks[i, m, c] -= share.clock[m]
    for m in range(rewards):
        share.clock[m] = 0.0
        for i in range(size):
            for c in range(columns):
                share.switched[i, m, c] = 0.0
