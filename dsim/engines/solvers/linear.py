"""Solving M x = b and x M = b, where M = diag(R 1 + leak) - R, with R and leak not negative.

Every exact answer reduces to this: R holds a chain's rates, and `leak` the rates out of it.

If the states can be ordered in a narrow band, M is factorised by the elimination of Grassmann,
Taksar and Heyman. It never subtracts, so a probability of 1e-100 keeps its digits. Otherwise a
dense M goes to LAPACK and a sparse one to BiCGSTAB, and the residual is checked.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from dsim import interrupt
from dsim.engines.compiled import kernel
from dsim.engines.solvers.bicgstab import Sweeps
from dsim.errors import Untrusted

_ACCURACY = 1e-13
_QUICK_WORK = 1e8
_PRECISE_WORK = 6e10
_BAND_ENTRIES = 3e8
_FILL_IN_STATES = 500_000
_SMALL, _DENSE_STATES = 200, 1500


class System:
    """With `precise`, elimination is used wherever it is feasible, not only where it is quick."""

    def __init__(self, rates: Any, leak: np.ndarray, precise: bool = False) -> None:
        loops = rates.diagonal()
        self.rates = sparse.csr_array(rates - sparse.diags_array(loops) if loops.any() else rates)
        self.leak = leak
        self.outflow = self.rates.sum(axis=1) + leak
        self._band: tuple[np.ndarray, np.ndarray] | None = None
        self._factors: Any = None
        self._sweeps: dict[bool, Sweeps] = {}
        self._is_dense = _SMALL < len(leak) <= _DENSE_STATES and self.rates.nnz > len(leak) ** 2 / 8
        if precise or not self._is_dense:
            self._eliminate(_PRECISE_WORK if precise else _QUICK_WORK)

    @property
    def is_precise(self) -> bool:
        """Whether small entries of a solution are as accurate, relatively, as large ones."""
        return self._band is not None

    def solve(
        self,
        b: np.ndarray,
        transposed: bool = False,
        guess: np.ndarray | None = None,
    ) -> np.ndarray:
        """The solution of M x = b, or of x M = b."""
        if not b.any():
            return np.zeros(len(b))
        if self._band is None and self._factors is None:
            x = (
                self._solve_dense(b, transposed)
                if self._is_dense
                else self._iterate(b, transposed, guess)
            )
            if self._holds(x, b, transposed):
                return x
            self._eliminate(_PRECISE_WORK)
        if self._band is not None:
            order, band = self._band
            x, ordered = np.empty(len(b)), b[order].astype(float)
            _substitute(band, ordered, transposed)
            x[order] = ordered
            return x
        if len(b) <= _FILL_IN_STATES and self.rates.nnz <= 8 * len(b):
            if self._factors is None:
                from scipy.sparse.linalg import splu

                self._factors = splu((sparse.diags_array(self.outflow) - self.rates).tocsc())
            x = self._factors.solve(b, "T" if transposed else "N")
            if self._holds(x, b, transposed):
                return x
        raise Untrusted(
            f"the equations of {len(b):,} states are too ill-conditioned to solve; "
            "make the model smaller, or use a sampling estimator such as simulation"
        )

    def _eliminate(self, most_work: float) -> None:
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        size = len(self.leak)
        if size > _DENSE_STATES and _is_wider(self.rates, (most_work / size) ** 0.5):
            return
        links = self.rates.tocoo()
        order = np.arange(size)
        row, column = links.row, links.col
        width = int(np.abs(row - column).max(initial=0))
        if size * width**2 > 1e6 and self.rates.nnz < size * size / 4:
            other = reverse_cuthill_mckee(sparse.csr_matrix(self.rates), symmetric_mode=False)
            place = np.argsort(other)
            if (narrow := int(np.abs(place[row] - place[column]).max())) < width:
                order, row, column, width = other, place[row], place[column], narrow
        if size * width**2 > most_work or size * 2 * width > _BAND_ENTRIES:
            return
        band = np.zeros((size, 2 * width + 1))
        band[row, column - row + width] = links.data
        leak, rows = self.leak[order].astype(float), max(1, 10**8 // (width**2 + 1))
        for start in range(0, size, rows):
            interrupt.check()
            _factorise(band, leak, start, min(size, start + rows))
        self._band = order, band

    @cached_property
    def _dense_factors(self) -> Any:
        from scipy.linalg.lapack import dgetrf

        return dgetrf(np.diag(self.outflow) - self.rates.toarray(order="F"), overwrite_a=True)[:2]

    def _solve_dense(self, b: np.ndarray, transposed: bool) -> np.ndarray:
        from scipy.linalg.lapack import dgetrs

        return dgetrs(*self._dense_factors, b, trans=transposed)[0]

    def _apply(self, x: np.ndarray, transposed: bool) -> np.ndarray:
        return self.outflow * x - (x @ self.rates if transposed else self.rates @ x)

    def _holds(self, x: np.ndarray, b: np.ndarray, transposed: bool) -> bool:
        """The residual must be small beside the terms that cancel in it, and beside b."""
        with np.errstate(all="ignore"):
            residual = np.linalg.norm(b - self._apply(x, transposed))
            terms = np.linalg.norm(self.outflow * x)
        return bool(residual <= min(_ACCURACY * terms, 1e-7 * np.linalg.norm(b)))

    @np.errstate(all="ignore")
    def _iterate(self, b: np.ndarray, transposed: bool, guess: Any) -> np.ndarray:
        """Solve for corrections in rounds; each round also restarts after a breakdown."""
        if transposed not in self._sweeps:
            self._sweeps[transposed] = Sweeps(
                self.rates.T if transposed else self.rates, self.outflow
            )
        sweeps = self._sweeps[transposed]
        x = sweeps.approximate(b) if guess is None else guess
        for _ in range(8):
            if self._holds(x, b, transposed):
                break
            residual = b - self._apply(x, transposed)
            enough = min(_ACCURACY * np.linalg.norm(self.outflow * x), 1e-7 * np.linalg.norm(b))
            x = x + sweeps.solve(residual, max(0.2 * enough / np.linalg.norm(residual), 1e-12))
        return x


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
