"""The goal as a function of a point in the unit box: values, gradients, and a record of the
tries.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dsim.engines.solvers.chain import Chain
from dsim.errors import SpecError, TooLarge, Unstable, listing
from dsim.estimators import registry, soundness
from dsim.estimators.contract import Answer, Context
from dsim.models.dual import Dual
from dsim.models.network import Network
from dsim.models.problem import Problem
from dsim.models.process import Process
from dsim.optimization.goal import Formula, Goal
from dsim.spec.questions.settings import Settings
from dsim.spec.study import Study

_NOISE = "\0"
"""Marks the slope of a formula by a metric, which carries that metric's error into it."""


@dataclass(frozen=True)
class Trial:
    """Row 0 is the objective, and the others are the constraints."""

    u: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    gradients: np.ndarray
    gradient_errors: np.ndarray


class Landscape:
    """The goal at one point of the sweep."""

    def __init__(self, study: Study, goal: Goal, swept: dict[str, float]) -> None:
        self.study, self.goal, self.swept = study, goal, swept
        self.formulas = [goal.objective, *goal.constraints]
        self.equal = np.array([formula.equal for formula in self.formulas])
        self.is_plain = np.array(
            [k > 0 and not formula.metrics for k, formula in enumerate(self.formulas)]
        )
        """Which are constraints on the parameters alone."""
        scope = study.scope(swept)
        self.low, high = goal.bounds(scope)
        self.span = high - self.low
        self.start = (
            (np.array([float(scope.parameters[name]) for name in goal.names]) - self.low)
            / self.span
        ).clip(0, 1)
        self.kind, self.settings, self.context = "", study.settings, Context()
        self.path: list[tuple[np.ndarray, float]] = []
        self.obstacle = ""
        """Why the latest failed point failed."""

    def parameters(self, u: np.ndarray) -> dict[str, float]:
        """The values of the swept and the chosen parameters."""
        return self.swept | dict(
            zip(self.goal.names, (self.low + self.span * u.clip(0, 1)).tolist())
        )

    def load(self, u: np.ndarray) -> float:
        """The highest load; 0 where that means nothing, and large where the model is invalid."""
        try:
            problem = self.study.problem(self.parameters(u))
        except SpecError:
            return 1e3
        return (
            float(problem.model.loads().max())
            if isinstance(problem.model, Network) and not problem.passage
            else 0.0
        )

    def plain(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The constraints on the parameters alone, and their gradients."""
        values = self.study.scope(self.parameters(u)).parameters
        found = [
            formula.value(values) for formula, plain in zip(self.formulas, self.is_plain) if plain
        ]
        gradients = np.array([x.jacobian(self.goal.names) for x in found]).reshape(
            len(found), len(u)
        )
        return np.array([float(x) for x in found]), np.nan_to_num(gradients) * self.span

    def plain_constraints(self, extra: int = 0) -> list[dict[str, Any]]:
        """Those constraints as SLSQP takes them, for a vector with `extra` entries after u."""
        size, equal = len(self.start), self.equal[self.is_plain]
        scales = np.maximum(np.abs(self.plain(self.start)[1]).max(axis=1, initial=0), 1e-12)
        return [
            {
                "type": kind,
                "fun": lambda z, rows=rows: -(self.plain(z[:size])[0] / scales)[rows],
                "jac": lambda z, rows=rows: (
                    -np.pad((self.plain(z[:size])[1] / scales[:, None])[rows], ((0, 0), (0, extra)))
                ),
            }
            for kind, rows in (("eq", equal), ("ineq", ~equal))
            if rows.any()
        ]

    def violations(self, trial: Trial) -> np.ndarray:
        """How far each constraint is from holding; the objective's entry is 0."""
        excess = np.where(self.equal, np.abs(trial.values), np.maximum(trial.values, 0))
        return np.append(0.0, excess[1:])

    def solve(
        self, u: np.ndarray, settings: Settings, context: Context, all_gradients: bool = False
    ) -> tuple[Problem[Any], Answer]:
        """Run the estimator."""
        problem = self.study.problem(self.parameters(u))
        if not problem.passage and isinstance(problem.model, Network):
            soundness.check_loads(problem.model)
        elif not problem.passage and isinstance(problem.model, Process):
            soundness.check_chain(Chain.of(problem.model), problem.model.states)
        if not all_gradients:
            problem = replace(
                problem, gradients=tuple(p for p in problem.gradients if p in self.goal.names)
            )
        if why := registry.refusal(self.kind, [problem]):
            raise SpecError(
                f"{self.kind} can't be used at {self.describe(u)}: {why}", ("estimator", "kind")
            )
        return problem, registry.method(self.kind).solve([problem], settings, context)[0]

    def describe(self, u: np.ndarray) -> str:
        """A point in words."""
        return listing(f"{name} = {value:.6g}" for name, value in self.parameters(u).items())

    def measure(self, u: np.ndarray, answer: Answer, formulas: Sequence[Formula]) -> Trial | None:
        """The formulas at an answer. A gradient that the estimator doesn't give is NaN."""
        values, names = dict(self.study.scope(self.parameters(u)).parameters), self.goal.names
        used = list(dict.fromkeys(name for formula in formulas for name in formula.metrics))
        if not answer.trusted or any(
            name in answer.metrics and not isinstance(answer.metrics[name].value, float)
            for name in used
        ):
            self.obstacle = "; ".join(answer.warnings) or "a metric of the goal is null"
            return None
        errors, slope_errors = np.zeros(len(used)), np.zeros((len(used), len(names)))
        values |= {
            name: Dual(x.value) for name, x in answer.metrics.items() if isinstance(x.value, float)
        }
        for k, name in enumerate(used):
            if name in values:
                found = [answer.metrics.get(f"gradient.{name}.{p}") for p in names]
                slopes = {
                    p: np.nan if x is None or x.value is None else x.value
                    for p, x in zip(names, found)
                    if p in self.goal.moving
                }
                values[name] = Dual(values[name].value, slopes | {_NOISE + name: 1.0})
                errors[k], slope_errors[k] = (
                    answer.metrics[name].stderr or 0.0,
                    [x and x.stderr or 0.0 for x in found],
                )
        results = [formula.value(values) for formula in formulas]
        if not all(np.isfinite(x.value) for x in results):
            self.obstacle = "the goal is not a finite number"
            return None
        weights = np.abs([x.jacobian([_NOISE + name for name in used]) for x in results]).reshape(
            len(results), len(used)
        )
        gradients = np.array([x.jacobian(names) for x in results]) * self.span
        return Trial(
            u,
            np.array([float(x) for x in results]),
            weights @ errors,
            gradients,
            weights @ slope_errors * self.span,
        )

    def evaluate(self, u: np.ndarray) -> Trial | None:
        """The goal and its gradients; None where the model is unstable or can't be solved."""
        u = u.clip(0, 1)
        trial = self._value(u)
        self.path.append((u, trial.values[0] if trial else np.nan))
        if trial is None:
            return None
        step = 0.01 if registry.method(self.kind).sampled else 1e-4
        for k in np.flatnonzero(np.isnan(trial.gradients).any(axis=0)):
            # Differences on common random numbers stand in for gradients that the estimator lacks.
            sides = [(u + sign * step * np.eye(len(u))[k]).clip(0, 1) for sign in (-1, 1)]
            before, after = (self._value(side) or trial for side in sides)
            if before.u[k] == after.u[k]:
                return None
            trial.gradients[:, k] = (after.values - before.values) / (after.u[k] - before.u[k])
        return trial

    def _value(self, u: np.ndarray) -> Trial | None:
        try:
            answer = self.solve(u, self.settings, self.context)[1]
        except SpecError as error:
            if not self.path and not isinstance(error, Unstable | TooLarge):
                raise
            self.obstacle = error.mistakes[0].message
            return None
        return self.measure(u, answer, self.formulas)
