"""A finite semi-Markov process, stored by transition in the order of their origins."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dsim.models.distributions import Distribution, Family
from dsim.models.dual import Dual, concatenate, parameters_of


@dataclass(frozen=True, eq=False)
class Sojourns:
    """The time spent before each transition: blocks of transitions that share a family."""

    blocks: tuple[tuple[int, Distribution], ...]
    order: np.ndarray
    """For each transition, its position in the blocks laid end to end."""

    def gather(self, quantity: Callable[[Distribution], Any]) -> np.ndarray:
        """A quantity of each transition's distribution."""
        parts = [np.broadcast_to(quantity(law), (size,)) for size, law in self.blocks]
        return np.concatenate(parts)[self.order]

    def law(self, transition: int) -> Distribution:
        """The distribution of one transition."""
        starts = np.cumsum([0] + [size for size, _ in self.blocks])
        block = int(np.searchsorted(starts, self.order[transition], "right")) - 1
        (size, law), position = self.blocks[block], self.order[transition] - starts[block]
        if law.family == Family.EMPIRICAL:
            return law
        return Distribution(law.family, tuple(x.spread(size)[position] for x in law.arguments))

    def discounted(self, rate: float) -> np.ndarray:
        """The mean of each sojourn when its time is discounted at this rate."""
        return self.gather(lambda law: law.decay(rate) / rate) if rate else self.mean.value

    @cached_property
    def mean(self) -> Dual:
        """The mean time before each transition."""
        return concatenate([law.mean.spread(size) for size, law in self.blocks])[self.order]


@dataclass(frozen=True, eq=False)
class Process:
    """States with cost rates, and transitions with a probability, a sojourn and a lump cost."""

    states: Sequence[str]
    cost: Dual
    origin: np.ndarray
    target: np.ndarray
    probability: Dual
    lump: Dual
    sojourns: Sojourns
    absorbing: Collection[int] = ()
    """The states with no transition of their own. Each is given one to itself."""
    coefficients: tuple[tuple[str, Dual], ...] = ()
    """Metrics that a spec kind defines by formula."""

    def by_state(self, amounts: Dual) -> Dual:
        """The expected amount per visit to each state, given one amount per transition."""
        weighted = self.probability * amounts
        return weighted.linear(lambda x: np.bincount(self.origin, x, len(self.states)))

    @cached_property
    def stay(self) -> Dual:
        """The mean length of a visit to each state."""
        return self.by_state(self.sojourns.mean)

    @cached_property
    def visit_cost(self) -> Dual:
        """The mean cost of a visit to each state."""
        return self.cost * self.stay + self.by_state(self.lump)

    @property
    def parameters(self) -> list[str]:
        """The parameters that move a time, a probability or a cost."""
        return parameters_of([self.probability, self.visit_cost])
