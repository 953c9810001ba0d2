"""The chance that a passage is over by time t, from its Laplace transform F(s) = E[exp(-s T)].

Abate and Whitt's Euler summation runs along Re(s) = c + DAMPING / 2t. Here c gives about the least
of Chernoff's bounds exp(c t) F(c) on the chance, and both the aliasing and the rounding of the sum
are then small shares of that bound. So a tiny chance keeps its digits.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dsim import interrupt
from dsim.engines.solvers.banded import Factors, find_layout
from dsim.engines.solvers.first_passage import Escape

DAMPING = 20.0
EULER_WEIGHTS = np.array([math.comb(12, k) / 2**12 for k in range(13)])
_FIRST_TERMS = 24
_AIM = 1e-7
_ROUNDING = 2e-15
_STEEPEST = 256
"""The greatest c t; beyond it the transform may underflow."""
_BAND_WORK = 1e9

EdgeTransforms = Callable[[complex], tuple[np.ndarray, np.ndarray]]
"""For each edge of a chain, the transform of the time before it, and 1 less that."""


class Chance(NamedTuple):
    """A chance, and about its error."""

    value: float
    error: float


class PassageTransform:
    """F, for a chain whose weights are probabilities. `work` is that of one value of it."""

    def __init__(self, escape: Escape, of_edges: EdgeTransforms) -> None:
        chain, self._size, self._of_edges = escape.chain, len(escape.states), of_edges
        place = np.full(chain.size + 1, -1)
        place[escape.states] = np.arange(self._size)
        self.edges = np.flatnonzero((place[chain.origin] >= 0) & (chain.weights > 0))
        self._weights = chain.weights[self.edges]
        self._origin, self._target = (
            place[chain.origin[self.edges]],
            place[chain.target[self.edges]],
        )
        self._inner, self._out = self._target >= 0, chain.target[self.edges] < 0
        self._layout = find_layout(escape.matrix, _BAND_WORK)
        self.work = 40.0 * len(chain.origin) + (self._layout.work if self._layout else _BAND_WORK)
        # Without a band the solver subtracts, and loses digits with every jump.
        self.rounding = _ROUNDING * (1.0 if self._layout else float(escape.flows.sum()))

    def __call__(self, s: complex) -> complex:
        interrupt.check()
        kept, lost = (self._weights * x[self.edges] for x in self._of_edges(s))
        inner = self._inner
        leak = self._by_state(np.where(inner, lost, self._weights))
        ending = self._by_state(np.where(self._out, kept, 0.0))
        origin, target, rates = (
            self._origin[inner],
            self._target[inner],
            kept[inner].astype(complex),
        )
        if self._layout:
            band = self._layout.band(origin, target, rates)
            return complex(Factors(self._layout, band, leak).solve(ending)[0])
        from scipy.sparse.linalg import spsolve

        matrix = sparse.csc_array((rates, (origin, target)), shape=(self._size, self._size))
        return complex(spsolve(sparse.eye_array(self._size, format="csc") - matrix, ending)[0])

    def _by_state(self, amounts: np.ndarray) -> np.ndarray:
        real, imaginary = (
            np.bincount(self._origin, x, self._size) for x in (amounts.real, amounts.imag)
        )
        return real + 1j * imaginary


def invert(transform: PassageTransform, time: float, least_terms: float, most_terms: int) -> Chance:
    """The terms double until two sums agree. At a kink they don't, and their gap is the error.

    `least_terms` must reach the highest frequency at which the distribution may ripple, since sums
    that stop short of it agree on a smoothed answer. If they are too many, the error is unknown.
    """
    tilt, bound = _chernoff(transform, time)
    if bound == 0:
        return Chance(0.0, 0.0)
    damping = DAMPING / 2 + tilt
    terms: list[float] = []

    def euler_sum(count: int) -> float:
        for k in range(len(terms), count + len(EULER_WEIGHTS)):
            z = complex(damping, math.pi * k)
            term = (transform(z / time) * math.exp(damping) / z).real
            terms.append(term / 2 if k == 0 else (-1) ** k * term)
        return float(np.cumsum(terms)[count : count + len(EULER_WEIGHTS)] @ EULER_WEIGHTS)

    is_resolved = least_terms <= most_terms
    count = max(_FIRST_TERMS, math.ceil(least_terms) if is_resolved else 0)
    while True:
        value = euler_sum(count + count // 2)
        gap = max(abs(value - euler_sum(fewer)) for fewer in (count, count + count // 4))
        noise = transform.rounding * float(np.abs(terms).sum()) + math.exp(-DAMPING) * bound
        if gap <= max(_AIM * abs(value), noise) or 2 * count > most_terms:
            error = 4 * gap + noise if is_resolved else math.inf
            return Chance(min(max(value, 0.0), bound), min(error, bound))
        count *= 2


def _chernoff(transform: PassageTransform, time: float) -> tuple[float, float]:
    """c t, and the bound there."""
    best, tilt = (0.0, 1.0), 1.0
    while tilt <= _STEEPEST:
        bound = math.exp(tilt) * transform(complex(tilt / time)).real
        if not bound < best[1]:
            break
        best, tilt = (tilt, bound), tilt * math.sqrt(2)
    return best
