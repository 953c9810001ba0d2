"""The designs that may be tried, and what is known of one without building its model.

A *row* is the objective or a constraint, which holds at or below 0; an equality is two rows. A
*rule* is a constraint that names no metric.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from dsim.errors import listing
from dsim.models.dual import Dual
from dsim.optimization.goal import Formula
from dsim.optimization.space import Space
from dsim.spec.values.expressions import Node, evaluate, parse

Design = tuple[int, ...]

_ROUNDING = 1e-12
"""The relative error of the two sides of a constraint."""
_LARGEST_BOX = 2**17
"""So many designs can be held against the rules at once."""
_LARGEST = 2**53
"""A double holds every whole number up to this."""


def as_design(x: Iterable[Any]) -> Design:
    """Whole numbers as a key."""
    return tuple(map(int, x))


class Lattice:
    """The whole parameters at one point of the sweep."""

    def __init__(self, space: Space) -> None:
        self.space, goal = space, space.goal
        self.is_whole = np.array([name in goal.whole for name in goal.names])
        self.names = [name for name in goal.names if name in goal.whole]
        self.low, self.high = (
            ends[self.is_whole].clip(-_LARGEST, _LARGEST).astype(int)
            for ends in (space.low, space.high)
        )
        self.start = self.clip(np.round(space.start[self.is_whole]))
        self._scope = space.study.scope(space.parameters(space.start)).parameters
        mirrored = [_mirrored(formula) for formula in goal.constraints if formula.equal]
        self.rows = [goal.objective, *goal.constraints, *mirrored]
        self.metrics = list(dict.fromkeys(name for row in self.rows for name in row.metrics))
        self._rests = [None if row.metrics else self._kindest(row) for row in self.rows]
        self.is_known = np.array([rest is not None for rest in self._rests])
        """The rows that `known` gives."""
        self.is_known[0] &= goal.continuous.isdisjoint(self._sources(goal.objective.tree))
        self.is_rule = self.is_known & (np.arange(len(self.rows)) > 0)
        self.is_strict = np.array([row.strict for row in self.rows])
        self.scales = np.array([1.0, *map(self._threshold, self.rows[1:])])
        """The unit in which the violation of each row is added to that of the others."""

    def clip(self, x: np.ndarray) -> Design:
        """The nearest design within the bounds."""
        return as_design(np.clip(x, self.low, self.high))

    def point(self, design: Design, rest: np.ndarray) -> np.ndarray:
        """All the parameters of the goal, given the continuous ones."""
        x = np.zeros(len(self.is_whole))
        x[self.is_whole], x[~self.is_whole] = design, rest
        return x

    def describe(self, design: Design) -> str:
        """A design in words."""
        swept = [f"{name} = {x:.6g}" for name, x in self.space.swept.items()]
        return listing([*swept, *(f"{name} = {x}" for name, x in zip(self.names, design))])

    def known(self, designs: Any) -> np.ndarray:
        """A line for each design, with NaN in the rows that need a run. A rule that also names
        continuous parameters has them at their kindest, so a design that breaks it is hopeless.
        """
        table = np.asarray(designs, float).reshape(-1, len(self.names))
        found = np.full((len(table), len(self.rows)), np.nan)
        for k in np.flatnonzero(self.is_known).tolist():
            found[:, k] = self.row(k, self.parameters(table.T, self._rests[k]))
        return np.where(self.is_known & np.isnan(found), np.inf, found)

    def allows(self, designs: Any) -> np.ndarray:
        """Which designs are within the bounds and the rules."""
        table = np.asarray(designs).reshape(-1, len(self.names))
        is_inside = ((table >= self.low) & (table <= self.high)).all(axis=1)
        return is_inside & (self.known(table)[:, self.is_rule] <= 0).all(axis=1)

    @cached_property
    def everything(self) -> np.ndarray | None:
        """All the designs that are allowed; None if the bounds hold too many to list."""
        sizes = (self.high - self.low + 1).tolist()
        if math.prod(sizes) > _LARGEST_BOX:
            return None
        axes = [size for size in sizes if size > 1]
        box = np.tile(self.low, (math.prod(sizes), 1))
        box[:, self.high > self.low] += np.indices(axes).reshape(len(axes), len(box)).T
        return box[self.allows(box)]

    def parameters(self, whole: Iterable[Any], rest: Any) -> dict[str, Dual]:
        """The parameters that the goal names. A whole one may be an array, for many designs."""
        goal = self.space.goal
        found = {name: Dual(np.asarray(x, float)) for name, x in zip(self.names, whole)}
        others = (name for name in goal.names if name not in goal.whole)
        found |= {name: Dual(float(x)) for name, x in zip(others, rest)}
        for name in self._named:
            self._derive(name, found)
        return found

    def row(self, k: int, values: Mapping[str, Dual]) -> Any:
        """One row. A constraint that is 0 but for rounding holds, unless it is strict."""
        formula = self.rows[k]
        if not k:
            return formula.value(values).value
        less, more = (formula._replace(tree=x).value(values).value for x in formula.tree.operands)
        with np.errstate(all="ignore"):
            rounding = np.nan_to_num(_ROUNDING * (abs(less) + abs(more)), posinf=0)
            return less - more + (rounding + np.finfo(float).tiny if formula.strict else -rounding)

    @cached_property
    def _named(self) -> list[str]:
        names = dict.fromkeys(name for row in self.rows for name in row.tree.names())
        return [name for name in names if name in self._scope]

    def _derive(self, name: str, found: dict[str, Dual]) -> None:
        if name in found:
            return
        if self._scope[name].slopes.keys().isdisjoint(self.space.goal.names):
            found[name] = Dual(self._scope[name].value)
            return
        cell = str(self.space.study.cells[name])
        tree = Node("name", cell) if cell in self._scope else parse(cell)
        for needed in tree.names():
            self._derive(needed, found)
        with np.errstate(all="ignore"):
            found[name] = evaluate(tree, found)

    def _sources(self, tree: Node) -> set[str]:
        """The parameters that an expression depends on, however indirectly."""
        named = (self._scope[name] for name in tree.names() if name in self._scope)
        return {name for number in named for name in number.slopes}

    def _kindest(self, formula: Formula) -> np.ndarray | None:
        """The continuous parameters that make a formula least; None unless it moves one way with
        each, as far as the corners of the bounds show.
        """
        space, rest = self.space, ~self.is_whole
        if space.goal.continuous.isdisjoint(self._sources(formula.tree)):
            return space.start[rest]
        corners: list[Any] = [
            np.where(rest, one, other)
            for one in (space.low, space.high)
            for other in (space.low, space.high)
        ]
        scopes = (space.study.scope(space.parameters(x)).parameters for x in corners)
        slopes = np.array([formula.value(x).jacobian(space.goal.names)[rest] for x in scopes])
        rises, falls = (slopes >= 0).all(axis=0), (slopes <= 0).all(axis=0)
        kindest = np.where(rises, space.low[rest], space.high[rest])
        return kindest if np.all(rises | falls) else None

    def _threshold(self, formula: Formula) -> float:
        for side in formula.tree.operands:
            is_fixed = self._sources(side).isdisjoint(self.space.goal.names)
            if is_fixed and self._scope.keys() >= set(side.names()):
                size = abs(float(formula._replace(tree=side).value(self._scope)))
                return size if 0 < size < math.inf else 1.0
        return 1.0


def _mirrored(formula: Formula) -> Formula:
    return formula._replace(tree=formula.tree._replace(operands=formula.tree.operands[::-1]))
