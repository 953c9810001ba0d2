"""The goal at one point, with how well it is known, and comparisons that allow for that."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsim.optimization.quadratic import Constraints, Kink

SIGMAS = 4
"""A difference of this many errors is not chance."""
_TOLERANCE = 1e-7
"""A constraint holds if moving the parameters by this share of their scales would mend it."""


@dataclass(frozen=True)
class Trial:
    """Row 0 is the objective, and the others are the constraints. An error is a standard error
    plus rounding, so that exact and sampled models are judged alike.
    """

    x: np.ndarray
    scales: np.ndarray
    equal: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    gradients: np.ndarray
    gradient_errors: np.ndarray
    """The least that they can be: that of a difference on common random numbers is unknown."""
    gradient_doubts: np.ndarray
    """The most that they can be, which is as if the two runs of a difference were independent."""
    kinks: tuple[Kink, ...]
    """Those of the objective."""

    @property
    def constraints(self) -> Constraints:
        """The linearised constraints. One that is broken by much less than its error holds."""
        exact = Constraints(self.values[1:], self.gradients[1:], self.equal[1:])
        return exact.forgiving(self.errors[1:] / 2)

    @property
    def violations(self) -> np.ndarray:
        """How far each constraint is from holding."""
        return np.abs(self.constraints.excess)

    @property
    def allowed(self) -> np.ndarray:
        """How far each constraint can be from 0 without that being more than error."""
        reach = np.minimum(self.scales, np.where(self.x == 0, np.inf, np.abs(self.x)))
        return SIGMAS * self.errors[1:] + _TOLERANCE * np.abs(self.gradients[1:]) @ reach

    @property
    def broken(self) -> np.ndarray:
        """Which constraints clearly don't hold."""
        return self.violations > self.allowed

    def distance(self, x: np.ndarray) -> float:
        """The most scales by which a parameter of another point differs."""
        return float(np.abs((x - self.x) / self.scales).max())


def rise(before: Trial, after: Trial, weights: np.ndarray) -> float:
    """The change of a weighted sum of the rows. Within the error of the values, the gradients
    measure it better.
    """
    by_values = weights @ (after.values - before.values)
    error = SIGMAS / 2 * np.abs(weights) @ (before.errors + after.errors)
    by_slopes = weights @ (before.gradients + after.gradients) @ (after.x - before.x) / 2
    return float(np.clip(by_slopes, by_values - error, by_values + error))
