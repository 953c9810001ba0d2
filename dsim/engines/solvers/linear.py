"""Solving M x = b and x M = b, where M = diag(R 1 + leak) - R, with R and leak not negative.

Every exact answer reduces to this: R holds a chain's rates, and `leak` the rates out of it.

If the states can be ordered in a narrow band, M is eliminated without subtraction; see `banded`.
Otherwise a dense M goes to LAPACK and a sparse one to BiCGSTAB, and the residual is checked. The
error is then about the residual times the mean number of jumps until the chain leaks, which is vast
where it has two wells. `certify` measures that number.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from dsim.engines.solvers.banded import Factors, find_layout
from dsim.engines.solvers.bicgstab import Sweeps
from dsim.errors import Untrusted

_ACCURACY = 1e-13
_QUICK_WORK = 1e8
_PRECISE_WORK = 6e10
_FEW_JUMPS, _MOST_JUMPS = 1e7, 1e9
"""With _ACCURACY, these many jumps leave six digits, and four."""
_ROUNDING = 1e-15
_ROUGHLY, _ROUGH_REDUCTION = 0.2, 1e-3
_ROUNDS = 8
_FILL_IN_STATES = 500_000
_SMALL, _DENSE_STATES = 200, 1500


class System:
    """With `precise`, elimination is used wherever it is feasible, not only where it is quick."""

    def __init__(self, rates: Any, leak: np.ndarray, precise: bool = False) -> None:
        loops = rates.diagonal()
        self.rates = sparse.csr_array(rates - sparse.diags_array(loops) if loops.any() else rates)
        self.leak = leak
        self.outflow = self.rates.sum(axis=1) + leak
        self._banded: Factors | None = None
        self._factors: Any = None
        self._sweeps: dict[bool, Sweeps] = {}
        self._is_dense = _SMALL < len(leak) <= _DENSE_STATES and self.rates.nnz > len(leak) ** 2 / 8
        if precise or not self._is_dense:
            self._eliminate(_PRECISE_WORK if precise else _QUICK_WORK)

    @property
    def is_precise(self) -> bool:
        """Whether small entries of a solution are as accurate, relatively, as large ones."""
        return self._banded is not None

    def solve(
        self,
        b: np.ndarray,
        transposed: bool = False,
        guess: np.ndarray | None = None,
    ) -> np.ndarray:
        """The solution of M x = b, or of x M = b."""
        if not b.any():
            return np.zeros(len(b))
        if self._banded is None and self._factors is None:
            x = (
                self._solve_dense(b, transposed)
                if self._is_dense
                else self._iterate(b, transposed, guess)
            )
            if self._holds(x, b, transposed):
                return x
            self._eliminate(_PRECISE_WORK)
        if self._banded:
            return self._banded.solve(b, transposed)
        if self._factorise():
            x = self._factors.solve(b, "T" if transposed else "N")
            if self._holds(x, b, transposed):
                return x
        raise self._ill_conditioned()

    def certify(self) -> None:
        """Make sure that a small residual means a small error, or else turn to elimination."""
        if self.is_precise or np.all(self.outflow <= _FEW_JUMPS * self.leak):
            return
        jumps = self.upper_bound(self.outflow).max()
        if jumps > _FEW_JUMPS:
            self._eliminate(_PRECISE_WORK)
        if jumps > _MOST_JUMPS and not self.is_precise:
            raise self._ill_conditioned()

    def upper_bound(self, b: np.ndarray) -> np.ndarray:
        """A bound, within a small factor, on the solution of M x = b for a positive b.

        The inverse of M has no negative entry, so any x with M x >= b is one. It is infinite if
        none is found.
        """
        if self._banded:
            return self._banded.solve(b)
        with np.errstate(all="ignore"):
            for x in self._rough_solutions(b):
                least = (self._apply(x, False) - _ROUNDING * self.outflow * np.abs(x)) / b
                if least.min() > _ROUGHLY:
                    return x / least.min()
        return np.full(len(b), np.inf)

    def _rough_solutions(self, b: np.ndarray) -> Iterator[np.ndarray]:
        if self._is_dense:
            yield self._solve_dense(b, False)
            return
        x = np.zeros(len(b))
        for _ in range(0 if self._factors else _ROUNDS):
            x = x + self._sweeps_for(False).solve(b - self._apply(x, False), _ROUGH_REDUCTION)
            yield x
        if self._factorise():
            yield self._factors.solve(b)

    def _ill_conditioned(self) -> Untrusted:
        return Untrusted(
            f"the equations of {len(self.leak):,} states are too ill-conditioned to solve, as when "
            "some states are very seldom left; make the model smaller, or use simulation"
        )

    def _eliminate(self, most_work: float) -> None:
        if layout := find_layout(self.rates, most_work):
            links = self.rates.tocoo()
            self._banded = Factors(layout, layout.band(links.row, links.col, links.data), self.leak)

    def _factorise(self) -> bool:
        """Whether there are sparse LU factors, which only a very sparse M has room for."""
        size = len(self.leak)
        if self._factors is None and size <= _FILL_IN_STATES and self.rates.nnz <= 8 * size:
            from scipy.sparse.linalg import splu

            with suppress(RuntimeError):  # singular but for rounding
                self._factors = splu((sparse.diags_array(self.outflow) - self.rates).tocsc())
        return self._factors is not None

    def _sweeps_for(self, transposed: bool) -> Sweeps:
        if transposed not in self._sweeps:
            rates = self.rates.T if transposed else self.rates
            self._sweeps[transposed] = Sweeps(rates, self.outflow)
        return self._sweeps[transposed]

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
        sweeps = self._sweeps_for(transposed)
        x = sweeps.approximate(b) if guess is None else guess
        for _ in range(_ROUNDS):
            if self._holds(x, b, transposed):
                break
            residual = b - self._apply(x, transposed)
            enough = min(_ACCURACY * np.linalg.norm(self.outflow * x), 1e-7 * np.linalg.norm(b))
            x = x + sweeps.solve(residual, max(0.2 * enough / np.linalg.norm(residual), 1e-12))
        return x
