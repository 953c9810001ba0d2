"""What is known of a point without running an estimator: bounds, loads, and the constraints on the
parameters alone.
"""

from __future__ import annotations

from copy import copy
from typing import Any

import numpy as np

from dsim.errors import SpecError, listing
from dsim.estimators import auto, soundness
from dsim.models.network import Network
from dsim.models.problem import Problem
from dsim.optimization.goal import Goal
from dsim.optimization.quadratic import Constraints
from dsim.spec.study import Study


class Space:
    """The parameters to choose, at one point of the sweep. A point x holds their values."""

    def __init__(self, study: Study, goal: Goal, swept: dict[str, float]) -> None:
        self.study, self.goal, self.swept = study, goal, swept
        scope = study.scope(swept)
        self.low, self.high = goal.bounds(scope)
        self.start = self.clip(np.array([float(scope.parameters[name]) for name in goal.names]))
        self._kind = auto.first_choice([study.first], study.settings)
        self.obstacle = ""
        """Why the latest failed point failed."""

    def beside_whole(self, x: np.ndarray) -> Space:
        """The space of the continuous parameters, from a point that fixes the whole ones."""
        is_kept = np.array([name in self.goal.continuous for name in self.goal.names])
        fixed = {k: y for k, y in self.parameters(x).items() if k not in self.goal.continuous}
        narrowed = copy(self)
        narrowed.goal, narrowed.swept = self.goal.without_whole(), fixed
        narrowed.low, narrowed.high, narrowed.start = (
            self.low[is_kept],
            self.high[is_kept],
            x[is_kept],
        )
        return narrowed

    def clip(self, x: np.ndarray) -> np.ndarray:
        """The nearest point within the bounds."""
        return x.clip(self.low, self.high)

    def shifted(self, x: np.ndarray, k: int, distance: float) -> np.ndarray:
        """The point with one parameter moved, as far as the bounds allow."""
        moved = x.copy()
        moved[k] += distance
        return self.clip(moved)

    def parameters(self, x: np.ndarray) -> dict[str, float]:
        """The values of the swept and the chosen parameters."""
        return self.swept | dict(zip(self.goal.names, x.tolist()))

    def describe(self, x: np.ndarray) -> str:
        """A point in words."""
        return listing(f"{name} = {value:.6g}" for name, value in self.parameters(x).items())

    def problem(self, x: np.ndarray) -> Problem[Any] | None:
        """The model, which may be overloaded; None where it is invalid."""
        try:
            return self.study.problem(self.parameters(x))
        except SpecError:
            return None

    def sound_problem(self, x: np.ndarray) -> Problem[Any]:
        """The model; raises SpecError unless it has an answer."""
        problem = self.study.problem(self.parameters(x))
        if not self.needs_steady_state(problem):
            return problem
        soundness.check_long_run(problem.model)
        return problem

    def needs_steady_state(self, problem: Problem[Any]) -> bool:
        """Whether the answer is about the long run."""
        return soundness.needs_steady_state(problem, self.study.settings, self._kind)

    def loads(self, problem: Problem[Any]) -> np.ndarray:
        """The load of each station; a single 0 where overload does no harm."""
        if isinstance(problem.model, Network) and self.needs_steady_state(problem):
            return problem.model.loads()
        return np.zeros(1)

    def spare(self, x: np.ndarray) -> np.ndarray | None:
        """One minus the load of each station; None where the model has no answer."""
        try:
            return 1 - self.loads(self.sound_problem(x))
        except SpecError as error:
            self.obstacle = error.mistakes[0].message
            return None

    def plain_constraints(self, x: np.ndarray, scales: np.ndarray) -> Constraints:
        """The constraints that name no metric."""
        formulas = [formula for formula in self.goal.constraints if not formula.metrics]
        values = self.study.scope(self.parameters(x)).parameters
        found = [formula.value(values) for formula in formulas]
        if not all(np.isfinite(y.jacobian(self.goal.names)).all() for y in found):
            values = self.study.scope(self.parameters(self.beside(x, scales))).parameters
        slopes = [formula.value(values).jacobian(self.goal.names) for formula in formulas]
        return Constraints(
            np.array([float(y) for y in found]),
            np.nan_to_num(slopes).reshape(len(found), len(x)),
            np.array([formula.equal for formula in formulas], bool),
        )

    def beside(self, x: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """A point next to x, whose slopes stand in for those that x lacks at a kink."""
        inward = np.where(self.high - x > x - self.low, 1.0, -1.0)
        return self.clip(x + inward * scales * nudges(len(x)))


def nudges(count: int) -> np.ndarray:
    """Shares that are too small to matter, and unequal so that they break ties."""
    return 1e-9 * np.sqrt(np.arange(2, count + 2))
