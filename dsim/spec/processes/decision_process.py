"""A decision process, with named actions or an interval of them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, Tag

from dsim.errors import Key, brief, suggestion
from dsim.models.decision import DecisionProcess
from dsim.models.dual import Dual
from dsim.spec.processes.builder import ProcessBuilder
from dsim.spec.processes.interval_actions import IntervalActions
from dsim.spec.processes.named_actions import NamedActions, applying
from dsim.spec.processes.semi_markov import ProcessSpec
from dsim.spec.processes.states import read_states
from dsim.spec.processes.transitions import TransitionSpec, read_rules
from dsim.spec.values.fields import Cell, Name, Section, by_shape
from dsim.spec.values.scope import Column, Scope

_V = re.compile(r"(?<![\w.])v(?![\w.])")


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
        names = self.actions if isinstance(self.actions, list) else []
        numbers = _as_numbers(names)
        if numbers is not None and self._moves_with_v():
            return self._by_number(names, numbers, scope, key)
        builder = self.builder(scope, key)
        _check_names(builder, names)
        if isinstance(self.actions, list):
            offered = applying(builder.rules, len(builder.states.names), names)
            if numbers is None or not self._uses_v(builder):
                return NamedActions(builder, names, offered)
            offered[~offered.any(axis=1)] = True
            return NamedActions(builder, names, offered, numbers)
        at = (*key, "actions")
        low = float(scope.fixed(self.actions.low, (*at, "low")))
        high = float(scope.fixed(self.actions.high, (*at, "high")))
        scope.fail("low must be below high", at, low >= high)
        return IntervalActions(builder, (low, high))

    def _moves_with_v(self) -> bool:
        """Whether v decides where a transition leads, or where it applies."""
        written = self.transitions if isinstance(self.transitions, list) else []
        return any(_V.search(f"{x.to} {x.where}") for x in written)

    def _uses_v(self, builder: ProcessBuilder) -> bool:
        cells = [
            x
            for rule in builder.rules
            for x in (*rule.cells.values(), *(rule.sojourn or {}).values())
        ]
        texts = [x.texts if isinstance(x, Column) else x for x in cells]
        return bool(_V.search(repr([self.cost, self.sojourn, texts])))

    def _by_number(
        self, names: Sequence[str], numbers: np.ndarray, scope: Scope, key: Key
    ) -> NamedActions:
        """Read the transitions once for each action. A state whose transitions name no action
        offers each under which one of them applies.
        """
        states, rules = read_states(self.states, scope, (*key, "states")), []
        for name, number in zip(names, numbers):
            with_v = replace(scope, parameters={**scope.parameters, "v": Dual(number)})
            written = [
                x if x.action in (None, name) else x.model_copy(update={"where": 0.0})
                for x in self.transitions
                if isinstance(x, TransitionSpec)
            ]
            found = read_rules(written, states, with_v, (*key, "transitions"), self.sojourn)
            rules += [
                (rule, name)
                for rule in found
                if rule.action in (None, name) or rule.action not in names
            ]
        as_written = [rule for rule, _ in rules]
        builder = ProcessBuilder(states, as_written, self.cost, self.sojourn, scope, key)
        _check_names(builder, names)
        offered = applying(as_written, len(states.names), names)
        builder = replace(builder, rules=[replace(rule, action=name) for rule, name in rules])
        unnamed = ~offered.any(axis=1)
        offered[unnamed] = applying(builder.rules, len(states.names), names)[unnamed]
        return NamedActions(builder, names, offered, numbers)


def _as_numbers(names: Sequence[str]) -> np.ndarray | None:
    """What v stands for under each action, if they are all numbers."""
    column = Column.of(names)
    if not names or column.texts or not np.isfinite(column.numbers).all():
        return None
    return column.numbers


def _check_names(builder: ProcessBuilder, names: Sequence[str]) -> None:
    scope, at = builder.scope, (*builder.key, "actions")
    scope.fail("duplicate action; keep one of each", at, len(set(names)) < len(names))
    for rule in builder.rules:
        if rule.action is not None and rule.action not in names:
            remedy = suggestion(rule.action, names) if names else "list names under actions"
            problem = f"unknown action {brief(rule.action)}; {remedy}"
            scope.given(rule.places).fail(problem, (*rule.key, "action"))
