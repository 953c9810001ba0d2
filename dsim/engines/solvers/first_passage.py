"""The time until a chain is left: its mean, and its distribution."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from dsim import interrupt
from dsim.engines.solvers.chain import Chain
from dsim.engines.solvers.linear import System

_MOST_WORK = 2e10
DAMPING = 20.0
"""Inversion sums along Re(s) = DAMPING / 2t, which leaves an error of exp(-DAMPING)."""
EULER_WEIGHTS = np.array([math.comb(12, k) / 2**12 for k in range(13)])


class Escape:
    """The part of a chain that can be reached from `start`, and its edges out."""

    def __init__(self, chain: Chain, start: int) -> None:
        from scipy.sparse.csgraph import breadth_first_order

        self.states = breadth_first_order(chain.matrix, start, return_predecessors=False)
        out = chain.target < 0
        self.leak = np.bincount(chain.origin[out], chain.weights[out], chain.size)[self.states]
        self.matrix = chain.matrix[self.states][:, self.states]
        self.time = chain.time.value[self.states]
        ends = sparse.csr_array(self.leak[None, :])
        backward = sparse.block_array([[self.matrix.T, None], [ends, sparse.csr_array((1, 1))]])
        leaving = breadth_first_order(backward.tocsr(), len(self.leak), return_predecessors=False)
        self.is_certain = len(leaving) == len(self.states) + 1

    def mean(self) -> float:
        """The mean time; infinite if the chain may never be left."""
        if not self.is_certain:
            return math.inf
        return float(System(self.matrix, self.leak, len(self.leak) <= 2000).solve(self.time)[0])

    def within(self, steps: int) -> float:
        """The chance of having left within some steps, if the weights are probabilities."""
        size = len(self.leak)
        if size <= 500:
            whole = np.block([[self.matrix.toarray(), self.leak[:, None]], [np.zeros(size), 1.0]])
            return float(np.linalg.matrix_power(whole, steps)[0, -1])
        if steps * (self.matrix.nnz + 3000) > _MOST_WORK:
            return math.nan
        chances = np.zeros(size)
        for _ in range(steps):
            interrupt.check()
            chances = self.leak + self.matrix @ chances
        return float(chances[0])

    def probabilities(self, times: Sequence[float]) -> list[float]:
        """The chance of having left by each time, if the weights are rates; NaN if out of reach.

        Uniformisation: look at the chain at the ticks of a fast Poisson clock. Once the share that
        leaves at each tick has settled, the rest is a geometric series.
        """
        from scipy.special import pdtrc

        if not times:
            return []
        matrix, leak, now, gone = self._timed()
        outflow = matrix.sum(axis=1) + leak
        clock = 1.05 * outflow.max(initial=1e-300)
        step = (matrix.T / clock + sparse.diags_array(1 - outflow / clock)).tocsr()
        ticks = clock * np.asarray(times)
        needed = ticks + 10 * np.sqrt(ticks) + 40
        leaving, shape, settled = list[float](), now, False
        while len(leaving) < min(needed.max(), _MOST_WORK / (step.nnz + 3000)) and not settled:
            interrupt.check()
            for _ in range(64):
                leaving.append(now @ leak / clock)
                now = step @ now
            if (left := now.sum()) < 1e-18:
                settled = True
            else:
                shape, before = now / left, shape
                settled = bool(np.all(np.abs(shape - before) <= 1e-13 * shape + 1e-300))
        k, hazard = len(leaving), float(shape @ leak / clock)
        found = gone + pdtrc(np.arange(k), ticks[:, None]) @ leaving
        for index in np.flatnonzero(needed > k):
            found[index] += (
                now.sum() * _geometric_tail(k, ticks[index], hazard) if settled else np.nan
            )
        return found.clip(0, 1).tolist()

    def _timed(self) -> tuple[Any, np.ndarray, np.ndarray, float]:
        """Rates, leaks and starting chances among the states that take time; the chance to skip
        them.
        """
        size, timed = len(self.leak), self.time > 0
        edges = sparse.hstack([self.matrix, sparse.csr_array(self.leak[:, None])]).tocsr()
        kept = np.append(timed, True)
        jump = sparse.vstack(
            [sparse.diags_array(1.0 * ~timed) @ edges, sparse.csr_array((1, size + 1))]
        )
        jump = (jump + sparse.diags_array(1.0 * kept)).tocsr()
        rows = sparse.vstack([edges[timed], sparse.eye_array(1, size + 1)]).tocsr()
        while rows[:, ~kept].sum() > 0:
            rows = rows @ jump
        rows = rows[:, kept]
        start = rows[[-1]].toarray()[0]
        return rows[:-1, :-1], rows[:-1, [-1]].toarray()[:, 0], start[:-1], float(start[-1])


def _geometric_tail(k: int, ticks: float, hazard: float) -> float:
    """E[1 - (1 - hazard)^(N - k); N > k] for a Poisson N with mean `ticks`."""
    from scipy.special import gammaln, xlogy

    if ticks - 12 * math.sqrt(ticks) - 50 > k:
        return -math.expm1(-ticks * hazard - k * math.log1p(-hazard))
    n = np.arange(k + 1, ticks + 12 * math.sqrt(ticks) + 60)
    chances = np.exp(xlogy(n, ticks) - ticks - gammaln(n + 1))
    return float(chances @ -np.expm1((n - k) * math.log1p(-hazard)))


def invert(transform: Callable[[complex], complex], time: float) -> tuple[float, float]:
    """P(T <= time) from E[exp(-s T)], by Abate and Whitt's Euler summation, and about its error.

    The number of terms doubles until two sums agree to 1e-7. At a kink of the distribution they
    don't, and the last difference is the error.
    """
    terms: list[float] = []
    now = math.nan
    for size in (32 << k for k in range(8)):
        for k in range(len(terms), size + len(EULER_WEIGHTS)):
            interrupt.check()
            s = complex(DAMPING, 2 * math.pi * k) / (2 * time)
            terms.append((-1) ** k * (transform(s) / s).real / (2 if k == 0 else 1))
        before, now = (
            now,
            math.exp(DAMPING / 2) / time * float(np.cumsum(terms)[size:] @ EULER_WEIGHTS),
        )
        if abs(now - before) < 1e-7:
            break
    return min(max(now, 0.0), 1.0), 2 * abs(now - before)
