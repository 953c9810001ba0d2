"""BiCGSTAB for (D - L - U) x = b, where L and U are the triangles of a matrix of rates.

The preconditioner is (P - L) P^-1 (P - U), an incomplete factorisation that changes only the
diagonal; with P = D it is symmetric Gauss-Seidel. In Eisenstat's form a product with the
preconditioned matrix costs one backward and one forward sweep, and no other pass over the rates.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dsim import interrupt
from dsim.engines.compiled import kernel

_MOST_ITERATIONS = 300


class _Triangle(NamedTuple):
    """Rows of a triangle, each divided by its pivot."""

    first: np.ndarray
    column: np.ndarray
    rate: np.ndarray


class Sweeps:
    """Everything is divided through by P, so the triangles have a unit diagonal."""

    def __init__(self, rates: Any, outflow: np.ndarray) -> None:
        lower, upper = sparse.tril(rates, format="csr"), sparse.triu(rates, format="csr")
        self.pivots = outflow.copy()
        _reduce_pivots(_triangle(sparse.csr_array(lower.multiply(upper.T)), 1.0), self.pivots)
        self.lower, self.upper = (
            _triangle(part, np.repeat(self.pivots, np.diff(part.indptr))) for part in (lower, upper)
        )
        self.excess = outflow / self.pivots - 2
        self._between = np.empty(len(outflow))

    def approximate(self, b: np.ndarray) -> np.ndarray:
        """The preconditioner's solution."""
        return self._backward(self._forward(b / self.pivots))

    def solve(self, b: np.ndarray, reduction: float) -> np.ndarray:
        """An x that cuts the residual by about this factor, or the best that is to be had."""
        from scipy.sparse.linalg import LinearOperator, bicgstab

        right = self._forward(b / self.pivots)
        scale, size = np.linalg.norm(right), len(b)
        matrix = LinearOperator((size, size), self._product, dtype=float)
        y = scale * bicgstab(matrix, right / scale, rtol=reduction, maxiter=_MOST_ITERATIONS)[0]
        return self._backward(y if np.isfinite(y).all() else right)

    def _forward(self, b: np.ndarray) -> np.ndarray:
        _sweep_forward(self.lower, b, x := np.empty(len(b)))
        return x

    def _backward(self, b: np.ndarray) -> np.ndarray:
        _sweep_backward(self.upper, b, x := np.empty(len(b)))
        return x

    def _product(self, y: np.ndarray) -> np.ndarray:
        interrupt.check()
        x = self._backward(y)
        _finish_product(self.lower, self.excess, y, x, self._between)
        return x


def _triangle(part: Any, divisor: Any) -> _Triangle:
    return _Triangle(
        part.indptr.astype(np.uint32), part.indices.astype(np.uint32), part.data / divisor
    )


@kernel
def _reduce_pivots(both_ways: _Triangle, pivots: np.ndarray) -> None:
    for i in range(len(pivots)):
        floor = 1e-3 * pivots[i]
        for e in range(both_ways.first[i], both_ways.first[i + 1]):
            pivots[i] -= both_ways.rate[e] / pivots[both_ways.column[e]]
        pivots[i] = max(pivots[i], floor)


@kernel
def _sweep_forward(lower: _Triangle, b: np.ndarray, x: np.ndarray) -> None:
    for i in range(len(b)):
        total = b[i]
        for e in range(lower.first[i], lower.first[i + 1]):
            total += lower.rate[e] * x[lower.column[e]]
        x[i] = total


@kernel
def _sweep_backward(upper: _Triangle, b: np.ndarray, x: np.ndarray) -> None:
    for i in range(len(b) - 1, -1, -1):
        total = b[i]
        for e in range(upper.first[i], upper.first[i + 1]):
            total += upper.rate[e] * x[upper.column[e]]
        x[i] = total


@kernel
def _finish_product(
    lower: _Triangle, excess: np.ndarray, y: np.ndarray, x: np.ndarray, z: np.ndarray
) -> None:
    """x += z, where (I - L) z = y + excess x."""
    for i in range(len(y)):
        total = y[i] + excess[i] * x[i]
        for e in range(lower.first[i], lower.first[i + 1]):
            total += lower.rate[e] * z[lower.column[e]]
        z[i] = total
        x[i] += total
