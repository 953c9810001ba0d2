"""Where a decision process can go under some action, and actions that lead to given states."""

from __future__ import annotations

import numpy as np

from dsim.engines.solvers.chain import Chain, closed_classes, steps_to
from dsim.models.decision import DecisionProcess

_POINTS = 5
"""How many actions of an interval are tried; the ends are among them."""


class Options:
    """A few policies that between them take every action, or points across the interval."""

    def __init__(self, model: DecisionProcess) -> None:
        size = len(model.states)
        if model.actions:
            first = model.offered.argmax(axis=1)
            self._policies = [np.where(x, a, first) * 1.0 for a, x in enumerate(model.offered.T)]
        else:
            self._policies = [np.full(size, v) for v in np.linspace(*model.interval, _POINTS)]
        self._moves = [Chain.of(model.process(policy)).matrix for policy in self._policies]
        self.moves = sum(self._moves[1:], self._moves[0])

    def reached_from_everywhere(self, chain: Chain) -> np.ndarray:
        """Which states every state can reach, by these actions or by those of a chain."""
        classes = closed_classes(self.moves + chain.matrix)
        common = np.zeros(chain.size, bool)
        if len(classes) == 1:
            common[classes[0]] = True
        return common

    def lead_to(self, goals: np.ndarray, policy: np.ndarray, chain: Chain) -> np.ndarray:
        """Change the actions of the states that can't reach the goals in the policy's chain, each
        to one that may bring it a step closer.
        """
        arrives = np.isfinite(steps_to(goals, chain.matrix))
        distance = steps_to(np.flatnonzero(arrives), self.moves + chain.matrix)
        policy = policy.copy()
        for option, moves in [*zip(self._policies, self._moves), (policy.copy(), chain.matrix)]:
            links = moves.tocoo()
            closer = links.row[distance[links.col] < distance[links.row]]
            policy[closer] = option[closer]
        return policy
