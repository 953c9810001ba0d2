"""A decision process whose action is a number: its rules, evaluated for many actions at once."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dsim.errors import SpecError
from dsim.models.decision import DecisionProcess, Outlook
from dsim.models.dual import Dual
from dsim.models.process import Process
from dsim.models.separable import separable
from dsim.spec.processes import ProcessBuilder
from dsim.spec.scope import Column
from dsim.spec.transitions import Rule

_CHECKED_ACTIONS = 3


class _Grid(NamedTuple):
    """A rule's transitions as rows of next states. A row belongs to one state."""

    rule: Rule
    origin: np.ndarray
    target: np.ndarray
    """One row if all rows are the same. Short rows are padded."""
    real: np.ndarray
    """1 for a transition and 0 for padding."""


class IntervalActions(DecisionProcess):
    """Arrays here have the axes (state, action, next state)."""

    def __init__(self, builder: ProcessBuilder, interval: tuple[float, float]) -> None:
        self.states, self.interval, self.builder = builder.states.names, interval, builder
        for action in np.linspace(*interval, _CHECKED_ACTIONS):
            if not builder.scope.mistakes or action == interval[0]:
                builder.build(builder.rules, np.full(len(self.states), action))
        self.width = max(
            [1] + [np.bincount(rule.origin, minlength=1).max() for rule in builder.rules]
        )
        self._grids: dict[tuple[int, int], list[_Grid]] = {}

    def process(self, policy: np.ndarray) -> Process:
        """The process that results from following a policy, checked like any other."""
        builder = replace(self.builder, scope=replace(self.builder.scope, mistakes=[]))
        with np.errstate(all="ignore"):
            process = builder.build(builder.rules, policy)
        if builder.scope.mistakes:
            raise SpecError(builder.scope.mistakes)
        return process

    @np.errstate(all="ignore")
    def outlook(
        self, states: slice, actions: np.ndarray, values: np.ndarray, discount: float
    ) -> Outlook:
        """Look one visit ahead from a range of states, with a row of actions for each."""
        if (span := (states.start, states.stop)) not in self._grids:
            self._grids[span] = [g for rule in self.builder.rules if (g := _grid(rule, states))]
        builder, numbers = self.builder, self.builder.states.numbers
        unchecked = replace(builder.scope, checked=False, mistakes=[])
        sums = np.zeros((4, *actions.shape))  # of the amount, and it times lump, time and value
        racing = np.zeros((len(actions), 1), bool)
        for rule, origin, target, real in self._grids[span]:
            rows = origin - states.start
            scope = unchecked.given(
                i=separable(numbers[origin, None, None]),
                j=separable(numbers[target][:, None, :]),
                v=separable(actions[rows, :, None]),
            )
            amount = separable(scope.number(rule.cells[rule.measure], ())) * real[:, None, :]
            ahead = amount * values[target][:, None, :]
            parts: list[Any] = [amount, None, None, ahead]
            if "lump" in rule.cells:
                parts[1] = amount * scope.number(rule.cells["lump"], ())
            if rule.measure == "rate":
                racing[rows] = True
            elif discount:
                decay = builder.sojourn(rule, scope).decay(discount)
                parts[2:] = amount * (decay / discount), ahead * (1 - decay)
            else:
                parts[2] = amount * builder.sojourn(rule, scope).mean
            for total, part in zip(sums, parts):
                if part is not None:
                    np.add.at(
                        total, rows, np.broadcast_to(part.over_next_states(), actions[rows].shape)
                    )
        stuck = sums[0] == 0
        amount = np.where(stuck, 1.0, sums[0])
        racing = racing | stuck
        time = np.where(racing, 1 / (amount + discount), sums[2] / amount)
        ahead = np.where(stuck, values[states, None], sums[3]) * np.where(racing, time, 1 / amount)
        cell = builder.cost.take(states) if isinstance(builder.cost, Column) else builder.cost
        scope = unchecked.given(i=Dual(numbers[states, None]), v=Dual(actions))
        return Outlook(scope.number(cell, ()).value * time + sums[1] / amount, time, ahead)


def _grid(whole: Rule, states: slice) -> _Grid | None:
    rule = whole.take((whole.origin >= states.start) & (whole.origin < states.stop))
    if not len(rule.origin):
        return None
    origin, first, count = np.unique(rule.origin, return_index=True, return_counts=True)
    if rule.places or len(origin) * count.max() > 2 * len(rule.origin):
        return _Grid(rule, rule.origin, rule.target[:, None], np.ones((1, 1)))
    column = np.arange(count.max())
    real = column < count[:, None]
    target = rule.target[first[:, None] + column * real]
    if real.all() and (target == target[0]).all():
        target, real = target[:1], real[:1]
    return _Grid(rule, origin, target, real * 1.0)
