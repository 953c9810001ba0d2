"""A chain with every state written out: its steady state, potentials and gradients.

Notation. R holds the weights of the edges: rates for a network, probabilities for a semi-Markov
process. A = R - diag(R 1). Each state has a time w and a reward c. For a network w is 1, or 0 for
a state that is left at once; for a process w and c are the mean length and cost of a visit.

    v A = 0,  v w = 1     the stationary probability of state i is v[i] w[i]
    eta = v c             the long-run reward per unit time
    A g = eta w - c       the potentials, with (v w) g = 0
    d eta = v (dA g + dc - eta dw)

For a process these are the equations of its equivalent Markov process, and the last is the
thesis's equation 3.6.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dsim.engines.compiled import kernel
from dsim.engines.random import STRIDE, scramble, uniform
from dsim.engines.solvers.linear import System
from dsim.models.dual import Dual
from dsim.models.process import Process


class Reward(NamedTuple):
    """A reward for being in each state, and one for taking an edge with each label."""

    state: Dual
    label: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Chain:
    """An edge's weight is its multiple times its label's rate. A target below 0 leaves the chain.

    The edges are in the order of their origins.
    """

    origin: np.ndarray
    target: np.ndarray
    label: np.ndarray
    multiple: np.ndarray
    rates: Dual
    time: Dual

    @staticmethod
    def of(process: Process) -> Chain:
        """The chain of a semi-Markov process."""
        edges = np.arange(len(process.origin))
        ones = np.ones(len(edges))
        return Chain(process.origin, process.target, edges, ones, process.probability, process.stay)

    @property
    def size(self) -> int:
        """The number of states."""
        return len(self.time.value)

    @cached_property
    def weights(self) -> np.ndarray:
        """The weight of each edge."""
        return self.multiple * self.rates.value[self.label]

    @cached_property
    def matrix(self) -> Any:
        """R, without the edges that leave the chain."""
        keep = (self.target >= 0) & (self.weights > 0)
        first = np.append(0, np.cumsum(keep))[
            np.searchsorted(self.origin, np.arange(self.size + 1))
        ]
        rows = self.weights[keep], self.target[keep].astype(np.int32), first.astype(np.int32)
        matrix = sparse.csr_array(rows, shape=(self.size, self.size))
        matrix.sum_duplicates()
        return matrix

    @cached_property
    def recurrent_classes(self) -> list[np.ndarray]:
        """The sets of states that can't be left."""
        from scipy.sparse.csgraph import connected_components

        count, part = connected_components(self.matrix, connection="strong")
        if count == 1:
            return [np.arange(self.size)]
        links = self.matrix.tocoo()
        closed = np.ones(count, bool)
        closed[part[links.row[part[links.row] != part[links.col]]]] = False
        states = np.flatnonzero(closed[part])
        states = states[np.argsort(part[states], kind="stable")]
        classes = np.split(states, np.flatnonzero(np.diff(part[states])) + 1)
        return sorted(classes, key=lambda members: members[0])

    def earned(self, reward: Reward) -> np.ndarray:
        """c: a reward with what the edges earn counted at their origins."""
        if reward.label is None:
            return reward.state.value
        flows = np.bincount(self.origin, self.weights * reward.label[self.label], self.size)
        return reward.state.value + flows

    def gradient(
        self, v: np.ndarray, g: np.ndarray, reward: Reward, parameters: Sequence[str]
    ) -> np.ndarray:
        """d eta, from exact or estimated v and g. An edge with an unknown end is left out."""
        gain = np.nan_to_num(g[self.target] - g[self.origin])
        if reward.label is not None:
            gain += reward.label[self.label]
        by_label = np.bincount(
            self.label, v[self.origin] * self.multiple * gain, len(self.rates.value)
        )
        eta = v @ self.earned(reward)
        terms = ((self.rates, by_label), (reward.state, v), (self.time, -eta * v))
        return np.array(
            [sum(x.slope(p) @ weight for x, weight in terms if p in x.slopes) for p in parameters],
            dtype=float,
        )


class Equilibrium:
    """The steady state of a chain with one recurrent class.

    One state, the ground, is taken out, which leaves a system that leaks into it. The ground must
    be visited often, or the potentials cancel and the probabilities overflow.
    """

    def __init__(self, chain: Chain, precise: bool = False, ground: int | None = None) -> None:
        self.chain = chain
        matrix, recurrent = chain.matrix, chain.recurrent_classes[0]
        outflow = matrix.sum(axis=1)
        if ground is None or ground not in recurrent:
            ground = _busy_state(matrix, recurrent)
        for _ in range(50):
            self.ground, self._others = ground, np.arange(chain.size) != ground
            rest = matrix[self._others]
            self.system = System(rest[:, self._others], rest[:, [ground]].toarray()[:, 0], precise)
            v = np.zeros(chain.size)
            v[recurrent] = self._extend(self._entered(ground), 1.0)[recurrent].clip(min=0)
            with np.errstate(over="ignore"):
                visits = np.nan_to_num(v * outflow, nan=0.0)
            if visits.max() <= 1e3 * visits[ground]:
                break
            ground = int(np.argmax(visits))
        self.v = v / (v @ chain.time.value)
        self.probabilities = self.v * chain.time.value

    def _entered(self, ground: int) -> np.ndarray:
        row = self.chain.matrix[[ground]].toarray()[0, self._others]
        return self.system.solve(row, transposed=True)

    def _extend(self, values: np.ndarray, at_ground: float) -> np.ndarray:
        return np.insert(values, self.ground, at_ground)

    def average(self, reward: Reward) -> float:
        """eta."""
        return float(self.v @ self.chain.earned(reward))

    def potentials(self, reward: Reward, guess: np.ndarray | None = None) -> np.ndarray:
        """g; a guess shortens an iterative solve."""
        excess = self.chain.earned(reward) - self.average(reward) * self.chain.time.value
        start = None if guess is None else (guess - guess[self.ground])[self._others]
        g = self._extend(self.system.solve(excess[self._others], guess=start), 0.0)
        return g - self.probabilities @ g

    def gradient(self, reward: Reward, parameters: Sequence[str]) -> np.ndarray:
        """d eta by each parameter."""
        return self.chain.gradient(self.v, self.potentials(reward), reward, parameters)


def _busy_state(matrix: Any, recurrent: np.ndarray) -> int:
    """The state visited most in the later part of a fixed random walk."""
    if len(recurrent) == 1:
        return int(recurrent[0])
    visits, steps = np.zeros(matrix.shape[0], np.int64), min(30 * len(recurrent), 2_000_000) + 1000
    first, column = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
    cumulative = np.append(
        0.0, np.cumsum(matrix.data / np.repeat(matrix.sum(axis=1), np.diff(first)))
    )
    _wander(first, column, cumulative, int(recurrent[0]), steps, visits)
    return int(np.argmax(visits))


@kernel
def _wander(
    first: np.ndarray,
    column: np.ndarray,
    cumulative: np.ndarray,
    state: int,
    steps: int,
    visits: np.ndarray,
) -> None:
    for step in range(steps):
        low, high = first[state], first[state + 1]
        mark = cumulative[low] + uniform(scramble(np.uint64(step) * STRIDE))
        while high - low > 1:
            middle = (low + high) >> 1
            low, high = (middle, high) if cumulative[middle] <= mark else (low, middle)
        state = column[low]
        visits[state] += 2 * step > steps
