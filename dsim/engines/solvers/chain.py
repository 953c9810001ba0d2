"""A chain with every state written out, and the equations of its steady state.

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
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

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

    def ending_at(self, states: Sequence[int]) -> Chain:
        """This chain, left by every edge into some states."""
        return replace(self, target=np.where(np.isin(self.target, states), -1, self.target))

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
        return closed_classes(self.matrix)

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


def closed_classes(moves: Any) -> list[np.ndarray]:
    """The sets of states that a sparse matrix of moves can't leave."""
    from scipy.sparse.csgraph import connected_components

    count, part = connected_components(moves, connection="strong")
    if count == 1:
        return [np.arange(len(part))]
    links = moves.tocoo()
    closed = np.ones(count, bool)
    closed[part[links.row[part[links.row] != part[links.col]]]] = False
    states = np.flatnonzero(closed[part])
    states = states[np.argsort(part[states], kind="stable")]
    classes = np.split(states, np.flatnonzero(np.diff(part[states])) + 1)
    return sorted(classes, key=lambda members: members[0])


def steps_to(goals: np.ndarray, moves: Any) -> np.ndarray:
    """The fewest moves from each state to one of the goals; infinite if there is no way."""
    from scipy.sparse.csgraph import dijkstra

    return dijkstra(sparse.csr_array(moves.T), indices=goals, unweighted=True, min_only=True)
