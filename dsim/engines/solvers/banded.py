"""The elimination of Grassmann, Taksar and Heyman, for M = diag(R 1 + leak) - R in a narrow band.

A pivot is the sum of what leaves its state, so nothing is subtracted, and a probability of 1e-100
keeps its digits. Row k of a band holds R[k, k - width] to R[k, k + width].
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dsim import interrupt
from dsim.engines.compiled import kernel

_MOST_ENTRIES = 3e8
_FEW_STATES = 1500
"""So few that ordering them costs less than proving it useless."""


class Layout(NamedTuple):
    """An order of the states, and how far an edge reaches in it."""

    order: np.ndarray
    place: np.ndarray
    """The inverse of the order."""
    width: int

    @property
    def work(self) -> float:
        """About the operations of one elimination."""
        return len(self.order) * (self.width + 1.0) ** 2

    def band(self, origin: np.ndarray, target: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """The band of some edges. Those from a state to itself have no effect."""
        band = np.zeros((len(self.order), 2 * self.width + 1), rates.dtype)
        row = self.place[origin]
        np.add.at(band, (row, self.place[target] - row + self.width), rates)
        return band

    def slices(self, work: float) -> list[tuple[int, int]]:
        """Ranges of states, each of about this much work."""
        size, rows = len(self.order), max(1, int(work / (self.width + 1) ** 2))
        return [(start, min(size, start + rows)) for start in range(0, size, rows)]


def find_layout(rates: Any, most_work: float) -> Layout | None:
    """A band in which elimination takes at most this work, if one is found."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    size = rates.shape[0]
    if size > _FEW_STATES and _is_wider(rates, (most_work / size) ** 0.5):
        return None
    links, order = rates.tocoo(), np.arange(size)
    layout = Layout(order, order, int(np.abs(links.row - links.col).max(initial=0)))
    if layout.work > 1e6 and rates.nnz < size * size / 4:
        order = reverse_cuthill_mckee(sparse.csr_matrix(rates), symmetric_mode=False)
        place = np.argsort(order)
        width = int(np.abs(place[links.row] - place[links.col]).max())
        if width < layout.width:
            layout = Layout(order, place, width)
    if size * layout.width**2 > most_work or size * 2 * layout.width > _MOST_ENTRIES:
        return None
    return layout


class Factors:
    """An eliminated system, which may be complex. It takes over the band."""

    def __init__(self, layout: Layout, band: np.ndarray, leak: np.ndarray) -> None:
        self.layout, self._band = layout, band
        leak = leak[layout.order].astype(band.dtype)
        for start, stop in layout.slices(1e8):
            interrupt.check()
            _factorise(band, leak, start, stop)

    def solve(self, b: np.ndarray, transposed: bool = False) -> np.ndarray:
        """The solution of M x = b, or of x M = b."""
        ordered = b[self.layout.order].astype(self._band.dtype)
        _substitute(self._band, ordered, transposed)
        return ordered[self.layout.place]


def _is_wider(rates: Any, width: float) -> bool:
    """A quick proof that no order has so narrow a band, where d steps reach 2 d width states."""
    from scipy.sparse.csgraph import breadth_first_order

    reached, before = breadth_first_order(rates, 0)
    state = reached[-1]
    for _ in range(min(int((len(reached) - 2) / (2 * width)), 10_000)):
        if (state := before[state]) == 0:
            return True
    return False


@kernel
def _factorise(band: np.ndarray, leak: np.ndarray, start: int, stop: int) -> None:
    """Eliminate some states. The middle column gets the pivots, and its left the multipliers."""
    size, width = len(leak), band.shape[1] // 2
    for k in range(start, stop):
        reach = min(width, size - 1 - k)
        onward = band[k, width + 1 : width + 1 + reach]
        pivot = leak[k]
        for d in range(reach):
            pivot += onward[d]
        band[k, width] = pivot
        for below in range(1, reach + 1):
            if band[k + below, width - below] != 0:
                share = band[k + below, width - below] / pivot
                band[k + below, width - below] = share
                leak[k + below] += share * leak[k]
                row = band[k + below, width - below + 1 :]
                for d in range(reach):
                    row[d] += share * onward[d]


@kernel
def _substitute(band: np.ndarray, x: np.ndarray, transposed: bool) -> None:
    size, width = len(x), band.shape[1] // 2
    for k in range(size):
        if transposed:
            x[k] /= band[k, width]
            for d in range(1, min(width, size - 1 - k) + 1):
                x[k + d] += x[k] * band[k, width + d]
        else:
            for d in range(1, min(width, k) + 1):
                x[k] += band[k, width - d] * x[k - d]
    for k in range(size - 1, -1, -1):
        if transposed:
            for d in range(1, min(width, k) + 1):
                x[k - d] += x[k] * band[k, width - d]
        else:
            for d in range(1, min(width, size - 1 - k) + 1):
                x[k] += band[k, width + d] * x[k + d]
            x[k] /= band[k, width]
