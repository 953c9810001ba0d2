"""The continuous parameters that go with each design.

Each design gets its own, from a continuous descent. They are then kept. On other random numbers the
best that the design could do is, to first order, the objective plus each binding constraint times
its multiplier, so designs are compared by that, and the binding constraints count as held.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsim.errors import TooLarge
from dsim.estimators.contract import Context, Purpose
from dsim.optimization.continuous import confirmed
from dsim.optimization.descent import End, descend
from dsim.optimization.feasible import feasible_start
from dsim.optimization.landscape import Landscape
from dsim.optimization.space import Space
from dsim.optimization.whole.lattice import Design, Lattice
from dsim.optimization.whole.outcomes import Outcome, best
from dsim.spec.questions.settings import Settings

_SAMPLE = 2
"""The number of the random numbers for tuning."""


class Tuning(NamedTuple):
    """The continuous parameters of a design, and what they do for each row."""

    rest: np.ndarray
    multipliers: np.ndarray
    is_held: np.ndarray

    def applied(self, outcome: Outcome) -> Outcome:
        """The outcome as it would be if the parameters were tuned on its own random numbers."""
        if outcome.obstacle or not self.is_held.any():
            return outcome
        mixing = np.diag(1.0 - self.is_held)
        mixing[0] += self.multipliers
        values = np.where(self.is_held, np.minimum(outcome.values, 0), outcome.values)
        values[0] += self.multipliers[self.is_held] @ outcome.values[self.is_held]
        return replace(
            outcome,
            values=values,
            deviations=mixing @ outcome.deviations,
            unpaired=np.abs(mixing) @ outcome.unpaired,
            rounding=np.abs(mixing) @ outcome.rounding,
        )


class Tuner:
    """Tunes each design once, starting from the parameters of the best so far."""

    def __init__(self, lattice: Lattice, kind: str, settings: Settings, context: Context) -> None:
        self.lattice, self.kind, self.settings = lattice, kind, settings
        self.context = context.branched(Purpose.OPTIMIZATION, _SAMPLE)
        self.evaluations = 0
        self._tunings: dict[Design, Tuning] = {}
        self._best: Outcome | None = None

    def follow(self, outcomes: Sequence[Outcome]) -> None:
        """Take note of new outcomes."""
        solved = [x for x in (self._best, *outcomes) if x and not x.obstacle]
        self._best = best(solved) if solved else None

    def space(self, design: Design) -> Space:
        """The continuous parameters beside a design."""
        lattice = self.lattice
        if design in self._tunings:
            rest = self._tunings[design].rest
        elif self._best:
            rest = self._tunings[self._best.design].rest
        else:
            rest = lattice.space.start[~lattice.is_whole]
        return lattice.space.beside_whole(lattice.point(design, rest))

    def rest(self, design: Design) -> np.ndarray:
        """A design's continuous parameters; NaN if it has none."""
        if design in self._tunings:
            return self._tunings[design].rest
        return np.full(np.sum(~self.lattice.is_whole), np.nan)

    def tuning(self, design: Design) -> Tuning:
        """Raises SpecError if no continuous parameters give the design an answer."""
        if design not in self._tunings:
            self._tunings[design] = self._tune(design)
        return self._tunings[design]

    def _tune(self, design: Design) -> Tuning:
        rows = self.lattice.rows
        multipliers, is_held = np.zeros(len(rows)), np.zeros(len(rows), bool)
        if self.lattice.is_whole.all():
            return Tuning(np.zeros(0), multipliers, is_held)
        space = self.space(design)
        landscape = Landscape(space, self.kind, self.settings, self.context)
        start = feasible_start(space)
        first = landscape.evaluate(start)
        if first is None:
            raise TooLarge(space.obstacle)
        end = descend(landscape, first)
        if not landscape.sampled or end.at.broken.any():
            end = confirmed(landscape, end)[0]
        self.evaluations += len(landscape.path)
        held = _held(landscape, end)
        for k, formula in enumerate(space.goal.constraints):
            if held[k]:
                sides = (formula.tree.operands, formula.tree.operands[::-1])
                is_held |= [x.key == formula.key and x.tree.operands in sides for x in rows]
                if formula.metrics and not self.lattice.is_known[0]:
                    multipliers[rows.index(formula)] = end.multipliers[k]
        return Tuning(end.at.x, multipliers, is_held & ~self.lattice.is_rule)


def _held(landscape: Landscape, end: End) -> np.ndarray:
    """The constraints that bind, and that a continuous parameter has the room to keep."""
    at, space = end.at, landscape.space
    if not landscape.sampled:
        return ~at.broken
    slopes = at.gradients[1:]
    has_room = ((slopes < 0) & (at.x < space.high)) | ((slopes > 0) & (at.x > space.low))
    is_met = (end.multipliers != 0) | (at.violations == 0)
    binds = is_met & has_room.any(axis=1) & (np.abs(at.values[1:]) <= at.allowed)
    is_plain = np.array([not formula.metrics for formula in space.goal.constraints], bool)
    return ~at.broken & (binds | is_plain)
