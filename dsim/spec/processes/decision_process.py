"""A decision process, with named actions or an interval of them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, Tag

from dsim.errors import Key, brief, listing, suggestion
from dsim.models.decision import DecisionProcess, Outlook
from dsim.models.process import Process
from dsim.spec.processes.builder import ProcessBuilder
from dsim.spec.processes.interval_actions import IntervalActions
from dsim.spec.processes.semi_markov import ProcessSpec
from dsim.spec.values.fields import Cell, Name, Section, by_shape
from dsim.spec.values.scope import Scope


class IntervalSpec(Section):
    """The range of the action, which expressions call v."""

    low: Cell
    high: Cell


class DecisionProcessSpec(ProcessSpec):
    """A semi-Markov process in which an action is chosen at each visit, to minimise cost."""

    kind: Literal["decision_process"]
    actions: Annotated[
        Annotated[list[Name], Field(min_length=1), Tag("<list>")]
        | Annotated[IntervalSpec, Tag("<dict>")],
        by_shape(list="<list>", other="<dict>"),
    ]

    def build(self, scope: Scope, key: Key) -> DecisionProcess:
        """The decision process."""
        builder = self.builder(scope, key)
        names = self.actions if isinstance(self.actions, list) else []
        at = (*key, "actions")
        scope.fail("duplicate action; keep one of each", at, len(set(names)) < len(names))
        for rule in builder.rules:
            if rule.action is not None and rule.action not in names:
                remedy = suggestion(rule.action, names) if names else "list names under actions"
                problem = f"unknown action {brief(rule.action)}; {remedy}"
                scope.given(rule.places).fail(problem, (*rule.key, "action"))
        if isinstance(self.actions, list):
            return NamedActions(builder, names)
        low = float(scope.fixed(self.actions.low, (*at, "low")))
        high = float(scope.fixed(self.actions.high, (*at, "high")))
        scope.fail("low must be below high", at, low >= high)
        return IntervalActions(builder, (low, high))


class NamedActions(DecisionProcess):
    """A transition without an action belongs to every action that its state offers."""

    def __init__(self, builder: ProcessBuilder, names: Sequence[str]) -> None:
        self.states, self.actions, self.builder = builder.states.names, tuple(names), builder
        size = len(self.states)
        self.offered = np.zeros((size, len(names)), bool)
        has_rule = np.zeros(size, bool)
        for rule in builder.rules:
            has_rule[rule.origin] = True
            if rule.action in names:
                self.offered[rule.origin, self.actions.index(rule.action)] = True
        if unused := [name for name, x in zip(names, self.offered.sum(axis=0)) if not x]:
            builder.scope.warnings.append(
                f"no state offers the action {listing(unused)}; a state offers an action if one "
                "of its transitions names it, even one of rate 0"
            )
        self.offered[~self.offered.any(axis=1), 0] = True
        if not has_rule.all() and not builder.scope.mistakes:
            idle = listing(self.states[i] for i in np.flatnonzero(~has_rule).tolist())
            builder.scope.warnings.append(
                f"no transition leaves {idle}, so no action matters there"
            )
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
        return self.builder.build(rules)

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
