"""The goal at one design, with its errors, and the order of designs from best to worst."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from dsim.optimization.whole.lattice import Design, Lattice


class Tier(IntEnum):
    """Any design of one tier is better than all of the next."""

    FEASIBLE = 0
    INFEASIBLE = 1
    """It breaks a constraint on a metric."""
    UNSOLVED = 2
    FORBIDDEN = 3
    """It breaks a rule."""


@dataclass(frozen=True)
class Outcome:
    """The rows of the lattice at a design. Those that are not known are NaN."""

    lattice: Lattice
    design: Design
    values: np.ndarray
    deviations: np.ndarray
    """For each row, a term for each independent batch; their squares add up to its variance. Two
    designs share the random numbers of each batch, so their terms can be subtracted."""
    unpaired: np.ndarray
    """The standard errors that the batches don't show, as of a share with few cases."""
    rounding: np.ndarray
    sizes: np.ndarray
    """How far each row would move if its metrics doubled."""
    freedom: float = math.inf
    obstacle: str = ""
    """Why it was not solved."""

    @staticmethod
    def of(lattice: Lattice, design: Design, values: np.ndarray, obstacle: str = "") -> Outcome:
        """An outcome with no errors."""
        zeros = np.zeros(len(values))
        return Outcome(
            lattice, design, values, zeros[:, None], zeros, zeros, zeros, obstacle=obstacle
        )

    @property
    def x(self) -> np.ndarray:
        """The design, to compute with."""
        return np.array(self.design)

    @cached_property
    def errors(self) -> np.ndarray:
        """The standard error of each row."""
        return np.hypot(np.linalg.norm(self.deviations, axis=1), self.unpaired)

    @cached_property
    def broken(self) -> np.ndarray:
        """Which rows are constraints that don't hold, going by the estimates."""
        return (self.values > 0) & (np.arange(len(self.values)) > 0)

    @cached_property
    def tier(self) -> Tier:
        """Going by the estimates."""
        if np.any(self.broken & self.lattice.is_rule):
            return Tier.FORBIDDEN
        if self.obstacle:
            return Tier.UNSOLVED
        return Tier.INFEASIBLE if self.broken.any() else Tier.FEASIBLE

    @cached_property
    def weights(self) -> np.ndarray:
        """Those of the rows in what orders its tier: the objective, or the sum of violations."""
        if self.tier is Tier.FEASIBLE:
            return np.eye(1, len(self.values))[0]
        counted = self.broken & self.lattice.is_rule if self.tier >= Tier.UNSOLVED else self.broken
        return counted / self.lattice.scales

    @cached_property
    def rank(self) -> tuple[Tier, float, float]:
        """Less is better. Of two that tie, the one with more room in its constraints leads."""
        counted = self.weights > 0
        room = (self.values / self.lattice.scales)[1:][~self.lattice.is_known[1:]]
        tightest = 0.0 if self.obstacle or not len(room) else float(room.max())
        return self.tier, float(self.weights[counted] @ self.values[counted]), tightest

    def error_of_gap(self, other: Outcome) -> float:
        """The standard error of the difference between the amounts by which two are ranked."""
        mine, theirs = self.weights @ self.deviations, other.weights @ other.deviations
        return _paired(mine, theirs, self.weights @ self.unpaired, other.weights @ other.unpaired)

    def errors_of_changes(self, other: Outcome) -> np.ndarray:
        """The standard error of the difference in each row, and its rounding."""
        rows = zip(self.deviations, other.deviations, self.unpaired, other.unpaired)
        return np.array([_paired(*row) for row in rows]) + self.rounding + other.rounding

    def objective_above(self, other: Outcome) -> tuple[float, float]:
        """How far the objective is above another's, and the standard error of that."""
        gap = float(self.values[0] - other.values[0])
        error = _paired(
            self.deviations[0], other.deviations[0], self.unpaired[0], other.unpaired[0]
        )
        rounding = self.rounding[0] + other.rounding[0]
        return 0.0 if abs(gap) <= rounding else gap, 0.0 if error <= rounding else error

    def beats(self, other: Outcome, errors: float = 0.0) -> bool:
        """Whether it is better, by more than rounding and so many standard errors."""
        if self.tier is not other.tier:
            return self.tier < other.tier
        rounding = self.weights @ self.rounding + other.weights @ other.rounding
        return bool(self.rank[1] < other.rank[1] - rounding - errors * self.error_of_gap(other))


Evaluate = Callable[[Sequence[Design]], list[Outcome]]
"""The outcomes of some designs, all on the same random numbers."""


def best(outcomes: Sequence[Outcome]) -> Outcome:
    """The first of the best."""
    return min(outcomes, key=lambda outcome: outcome.rank)


def _paired(mine: np.ndarray, theirs: np.ndarray, *unpaired: float) -> float:
    """Runs that were cut into different batches are taken as independent."""
    terms = mine - theirs if mine.shape == theirs.shape else np.concatenate([mine, theirs])
    return math.hypot(float(np.linalg.norm(terms)), *unpaired)
