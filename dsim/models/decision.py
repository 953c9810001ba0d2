"""A semi-Markov decision process: a semi-Markov process for each choice of actions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from dsim.models.process import Process


class Outlook(NamedTuple):
    """What one visit brings, for each state and action; all three are discounted."""

    cost: np.ndarray
    time: np.ndarray
    ahead: np.ndarray
    """The expected value of the next state."""


class DecisionProcess(ABC):
    """A policy is one number per state: a point of the interval, or a named action's position."""

    states: Sequence[str]
    actions: tuple[str, ...] = ()
    """The named actions; empty if the action is a point of `interval`."""
    offered: np.ndarray
    """Which named actions each state offers."""
    absorbing: Collection[int] = ()
    """The states with no transition under any named action."""
    interval: tuple[float, float] = (0.0, 0.0)

    @property
    def parameters(self) -> list[str]:
        """A decision process reports no gradients."""
        return []

    def width(self, discount: float) -> int:
        """About how many numbers `outlook` handles for each state and action."""
        return 1

    @abstractmethod
    def process(self, policy: np.ndarray) -> Process:
        """The process that results from following a policy."""

    @abstractmethod
    def outlook(
        self, states: slice, actions: np.ndarray, values: np.ndarray, discount: float
    ) -> Outlook:
        """Look one visit ahead from a range of states, with a row of actions for each."""
