"""A decision process whose action is a number: its rules, evaluated for many actions at once."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dsim.errors import SpecError
from dsim.models.decision import DecisionProcess, Outlook
from dsim.models.dual import Dual
from dsim.models.process import Process
from dsim.models.separable import separable
from dsim.spec.processes.builder import ProcessBuilder
from dsim.spec.processes.rule import Rule
from dsim.spec.values.scope import Column

_CHECKED_ACTIONS = 3
_AMOUNT, _LUMP, _TIME, _AHEAD = range(4)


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
        self._unchecked = replace(builder.scope, checked=False, mistakes=[])
        self._grids: dict[tuple[int, int], list[_Grid]] = {}
        self._widths: dict[bool, int] = {}

    def width(self, discount: float) -> int:
        """Small if the rules stay separable, which a look at two actions shows."""
        if bool(discount) not in self._widths:
            size = len(self.states)
            actions, values = np.tile(self.interval, (size, 1)), np.zeros(size)
            with np.errstate(all="ignore"):
                numbers = [
                    len(grid.origin) * max(part.width for part in parts.values())
                    for grid, parts in self._terms(slice(0, size), actions, values, discount)
                ]
            self._widths[bool(discount)] = 1 + sum(numbers) // size
        return self._widths[bool(discount)]

    def process(self, policy: np.ndarray) -> Process:
        """The process that results from following a policy, checked like any other."""
        builder = replace(self.builder, scope=replace(self.builder.scope, mistakes=[]))
        with np.errstate(all="ignore"):
            process = builder.build(builder.rules, policy)
        if builder.scope.mistakes:
            raise SpecError(builder.scope.mistakes)
        return process

    def _terms(
        self, states: slice, actions: np.ndarray, values: np.ndarray, discount: float
    ) -> Iterator[tuple[_Grid, dict[int, Any]]]:
        """For each rule: its amounts, and those times the lump, the time and the next value."""
        if (span := (states.start, states.stop)) not in self._grids:
            self._grids[span] = [g for rule in self.builder.rules if (g := _grid(rule, states))]
        builder, numbers = self.builder, self.builder.states.numbers
        for grid in self._grids[span]:
            rule, origin, target, real = grid
            scope = self._unchecked.given(
                i=separable(numbers[origin, None, None]),
                j=separable(numbers[target][:, None, :]),
                v=separable(actions[origin - states.start, :, None]),
            )
            amount = separable(scope.number(rule.cells[rule.measure], ())) * real[:, None, :]
            parts = {_AMOUNT: amount, _AHEAD: amount * values[target][:, None, :]}
            if "lump" in rule.cells:
                parts[_LUMP] = amount * scope.number(rule.cells["lump"], ())
            if rule.measure != "rate" and discount:
                decay = builder.sojourn(rule, scope).decay(discount)
                parts[_TIME], parts[_AHEAD] = (
                    amount * (decay / discount),
                    parts[_AHEAD] * (1 - decay),
                )
            elif rule.measure != "rate":
                parts[_TIME] = amount * builder.sojourn(rule, scope).mean
            yield grid, parts

    @np.errstate(all="ignore")
    def outlook(
        self, states: slice, actions: np.ndarray, values: np.ndarray, discount: float
    ) -> Outlook:
        """Look one visit ahead from a range of states, with a row of actions for each."""
        sums, racing = np.zeros((4, *actions.shape)), np.zeros((len(actions), 1), bool)
        for grid, parts in self._terms(states, actions, values, discount):
            rows = grid.origin - states.start
            racing[rows] = grid.rule.measure == "rate"
            for k, part in parts.items():
                if np.array_equal(rows, np.arange(len(actions))):
                    sums[k] += part.over_next_states()
                else:
                    np.add.at(sums[k], rows, part.over_next_states())
        if not (amount := sums[_AMOUNT]).all():
            stuck = amount == 0
            amount, racing = np.where(stuck, 1.0, amount), racing | stuck
            sums[_AHEAD] = np.where(stuck, values[states, None], sums[_AHEAD])
        lump, time, ahead = sums[_LUMP:] / amount
        if racing.any():
            time = np.where(racing, 1 / (amount + discount), time)
            ahead = np.where(racing, sums[_AHEAD] * time, ahead)
        cost, numbers = self.builder.cost, self.builder.states.numbers
        scope = self._unchecked.given(i=Dual(numbers[states, None]), v=Dual(actions))
        rate = scope.number(cost.take(states) if isinstance(cost, Column) else cost, ()).value
        return Outlook(rate * time + lump, time, ahead)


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
