"""A decision process with a list of actions. If they are all numbers, expressions may use v."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dsim.errors import listing
from dsim.models.decision import DecisionProcess, Outlook
from dsim.models.process import Process
from dsim.spec.processes.builder import ProcessBuilder
from dsim.spec.processes.rule import Rule


def applying(rules: Sequence[Rule], states: int, names: Sequence[str]) -> np.ndarray:
    """For each state and action, whether a rule that names the action starts there."""
    found = np.zeros((states, len(names)), bool)
    for rule in rules:
        if rule.action in names:
            found[rule.origin, names.index(rule.action)] = True
    return found


class NamedActions(DecisionProcess):
    """A transition without an action belongs to every action that its state offers."""

    def __init__(
        self,
        builder: ProcessBuilder,
        names: Sequence[str],
        offered: np.ndarray,
        numbers: np.ndarray | None = None,
    ) -> None:
        self.states, self.actions, self.builder = builder.states.names, tuple(names), builder
        self.offered, self._numbers = offered, numbers
        has_rule = np.zeros(len(self.states), bool)
        for rule in builder.rules:
            has_rule[rule.origin] = True
        if unused := [name for name, x in zip(names, self.offered.sum(axis=0)) if not x]:
            builder.scope.warnings.append(
                f"no state offers the action {listing(unused)}; a state offers an action if one "
                "of its transitions names it, even one of rate 0"
            )
        self.offered[~self.offered.any(axis=1), 0] = True
        self.absorbing = [] if builder.scope.mistakes else np.flatnonzero(~has_rule).tolist()
        choices = range(len(names))
        self.by_action = [self._build(self.offered & np.equal(choices, a)) for a in choices]
        self._times: dict[tuple[int, float], np.ndarray] = {}

    def _build(self, chosen: np.ndarray) -> Process:
        """The process under at most one chosen action per state."""
        rules = []
        for rule in self.builder.rules:
            if rule.action is None:
                rules.append(rule.take(chosen[rule.origin].any(axis=1)))
            elif rule.action in self.actions:
                rules.append(rule.take(chosen[rule.origin, self.actions.index(rule.action)]))
        if self._numbers is None:
            return self.builder.build(rules)
        # A state without a choice gets one that it offers, at which its cost makes sense.
        choice = np.where(chosen.any(axis=1), chosen.argmax(axis=1), self.offered.argmax(axis=1))
        return self.builder.build(rules, self._numbers[choice])

    def process(self, policy: np.ndarray) -> Process:
        """The process that results from following a policy."""
        chosen = np.equal.outer(policy, np.arange(len(self.actions)))
        with np.errstate(all="ignore"):
            return self._build(chosen)

    def outlook(
        self, states: slice, actions: np.ndarray, values: np.ndarray, discount: float
    ) -> Outlook:
        """Look one visit ahead; an action that a state doesn't offer costs infinitely much."""
        size = states.stop - states.start
        table = np.empty((3, size, len(self.actions)))
        for a, process in enumerate(self.by_action):
            edges = slice(*np.searchsorted(process.origin, [states.start, states.stop]))
            if (a, discount) not in self._times:
                self._times[a, discount] = process.sojourns.discounted(discount)
            time = self._times[a, discount][edges]
            ahead = (1 - discount * time) * values[process.target[edges]]
            for row, amounts in zip(table, (process.lump.value[edges], time, ahead)):
                weighted = process.probability.value[edges] * amounts
                row[:, a] = np.bincount(process.origin[edges] - states.start, weighted, size)
            table[0, :, a] += process.cost.value[states] * table[1, :, a]
        table[0, ~self.offered[states]] = np.inf
        return Outlook(*np.take_along_axis(table, actions.astype(int)[None], axis=2))
