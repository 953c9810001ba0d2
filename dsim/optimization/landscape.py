"""Running the estimator at a point, for the goal and its gradients; and a record of the tries."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dsim.errors import SpecError, TooLarge, Unstable
from dsim.estimators import registry
from dsim.estimators.contract import Answer, Context
from dsim.models.dual import Dual
from dsim.models.problem import Problem
from dsim.optimization.quadratic import Kink
from dsim.optimization.scales import measure_scales
from dsim.optimization.space import Space, nudges
from dsim.optimization.trial import Trial
from dsim.spec.questions.settings import LENGTHS, Settings

_EXACT_STEP, _SAMPLED_STEP = 1e-4, 0.02
"""The share of a scale to each side of a difference. A sampled one needs more, against noise."""
_SOLVED = 1e-9
"""The relative error of an exact metric, whose chain may be cut off."""
_ROUNDING = 1e-14
"""The relative error of a formula, and of an exact gradient."""
_PROJECTED = 1e-12
"""The relative error with which a point is put on a constraint."""
_SAME_SCALES = 0.1
"""Scales are measured again once a parameter has moved by this share of its own."""
_SAME_LENGTH = 0.25
"""Within this many scales the load is much the same, and so one run length suits."""
_NOISE = "\0"
"""Marks the slope of a formula by a metric, which carries that metric's error into it."""


class _Reading(NamedTuple):
    """The metrics that the goal names, a row for each. A slope that is not known is NaN."""

    x: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    slopes: np.ndarray
    slope_errors: np.ndarray
    slope_doubts: np.ndarray
    details: dict[str, Any]


class _Lead(NamedTuple):
    """A run whose length and warm-up the runs near it repeat."""

    x: np.ndarray
    scales: np.ndarray
    settings: Settings


def for_searching(settings: Settings, kind: str) -> Settings:
    """The settings for the many runs of a search. Control variates that `simulation` keeps at one
    point and drops at the next would make the landscape rough.
    """
    update: dict[str, Any] = {"precision": None, "max_replications": None}
    if kind == "simulation" and not settings.control_variates:
        update["control_variates"] = False
    return settings.model_copy(update=update)


class Landscape:
    """The goal as one estimator sees it, at one point of the sweep."""

    def __init__(self, space: Space, kind: str, settings: Settings, context: Context) -> None:
        self.space, self.kind, self.settings, self.context = space, kind, settings, context
        self.sampled = registry.method(kind).sampled
        self.formulas = [space.goal.objective, *space.goal.constraints]
        self._branches = [branch for kink in space.goal.kinks for branch in kink]
        self.metrics = list(dict.fromkeys(name for f in self.formulas for name in f.metrics))
        self.path: list[tuple[np.ndarray, float]] = []
        self.iterations_left = space.goal.max_iterations
        self._scaled: tuple[np.ndarray, np.ndarray] | None = None
        self._lead: _Lead | None = None

    def renew(self, settings: Settings, context: Context) -> None:
        """Go on with other settings and random numbers."""
        self.settings, self.context, self._lead = settings, context, None

    def solve(
        self, x: np.ndarray, settings: Settings, context: Context, all_gradients: bool = False
    ) -> tuple[Problem[Any], Answer]:
        """Run the estimator."""
        problem = self.space.sound_problem(x)
        if not all_gradients:
            wanted = tuple(name for name in problem.gradients if name in self.space.goal.names)
            problem = replace(problem, gradients=wanted)
        if why := registry.refusal(self.kind, [problem]):
            raise SpecError(
                f"{self.kind} can't be used at {self.space.describe(x)}: {why}",
                ("estimator", "kind"),
            )
        return problem, registry.method(self.kind).solve([problem], settings, context)[0]

    def evaluate(self, x: np.ndarray, differences: bool = True) -> Trial | None:
        """The goal at a point; None where the model is unstable or can't be solved. Without
        `differences`, a gradient that the estimator lacks is left in infinite doubt.
        """
        lead = self._lead
        if lead and np.any(np.abs(x - lead.x) > _SAME_LENGTH * lead.scales):
            lead = None
        reading, trial = self._run(x, lead.settings if lead else self.settings), None
        if reading is not None:
            scales = self._scales(x)
            self._lead = lead or _Lead(x, scales, self._in_step(reading))
            if not differences or self._add_differences(reading, scales, self._lead.settings):
                trial = self._trial(reading, scales)
        self.path.append((x, trial.values[0] if trial else np.nan))
        return trial

    def measure(self, at: Trial, answer: Answer) -> Trial | None:
        """The goal by another answer for the same point."""
        reading = self._read(at.x, answer)
        return None if reading is None else self._trial(reading, at.scales)

    def standard_error(self, at: Trial, answer: Answer) -> float:
        """The sampling error of the objective, by an answer that `measure` accepts."""
        reading = self._read(at.x, answer)
        assert reading is not None
        return float(np.abs(self._formulas(reading, at.scales)[2][0]) @ reading.errors)

    def _scales(self, x: np.ndarray) -> np.ndarray:
        near, scales = self._scaled or (x, None)
        if scales is None or np.any(np.abs(x - near) > _SAME_SCALES * scales):
            scales = measure_scales(self.space, x, scales)
            self._scaled = x, scales
        return scales

    def _run(self, x: np.ndarray, settings: Settings) -> _Reading | None:
        try:
            answer = self.solve(x, settings, self.context)[1]
        except SpecError as error:
            if not self.path and not isinstance(error, Unstable | TooLarge):
                raise
            self.space.obstacle = error.mistakes[0].message
            return None
        return self._read(x, answer)

    def _in_step(self, reading: _Reading) -> Settings:
        """The settings that repeat the length and warm-up of a run. A pilot might choose others
        for a point close by, and the two runs would then not share their random numbers.
        """
        details = reading.details
        lengths = [unit for unit in LENGTHS if unit in details]
        if not self.sampled or len(lengths) != 1:
            return self.settings
        if self.settings.length and self.settings.length[0] != lengths[0]:
            return self.settings
        # A run may need no warm-up, but to ask for none is to ask about the start itself.
        kept = {name: details[name] for name in (*lengths, "warmup") if details.get(name)}
        return self.settings.model_copy(update=kept)

    def _read(self, x: np.ndarray, answer: Answer) -> _Reading | None:
        goal = self.space.goal
        numbers = {k: y.value for k, y in answer.metrics.items() if isinstance(y.value, float)}
        if not answer.trusted or any(
            name in answer.metrics and name not in numbers for name in self.metrics
        ):
            self.space.obstacle = "; ".join(answer.warnings) or "a metric of the goal is null"
            return None
        if not numbers.keys() >= set(self.metrics):
            known = {name: Dual(number) for name, number in numbers.items()}
            known |= self.space.study.scope(self.space.parameters(x)).parameters
            for formula in self.formulas:
                formula.value(known)  # raises the mistake, with a suggestion
        slopes, slope_errors = np.zeros((2, len(self.metrics), len(x)))
        for row, metric in enumerate(self.metrics):
            for k, name in enumerate(goal.names):
                key = f"gradient.{metric}.{name}"
                if key in numbers:
                    slopes[row, k] = numbers[key]
                    slope_errors[row, k] = answer.metrics[key].stderr or 0.0
                elif name in goal.moving:
                    slopes[row, k] = np.nan
        values = np.array([numbers[name] for name in self.metrics])
        errors = np.array([answer.metrics[name].stderr or 0.0 for name in self.metrics])
        return _Reading(
            x, values, errors, slopes, slope_errors, slope_errors.copy(), answer.details
        )

    def _add_differences(self, reading: _Reading, scales: np.ndarray, settings: Settings) -> bool:
        """Fill in the slopes that the estimator lacks, on common random numbers, if that can be
        done. They are of the metrics, so a large constant in a formula takes no digits from them.
        """
        share = _SAMPLED_STEP if self.sampled else _EXACT_STEP
        missing = np.isnan(reading.slopes)
        for k in np.flatnonzero(missing.any(axis=0)).tolist():
            sides = [self.space.shifted(reading.x, k, sign * share * scales[k]) for sign in (-1, 1)]
            before, after = (
                reading if side[k] == reading.x[k] else self._run(side, settings) or reading
                for side in sides
            )
            width, rows = after.x[k] - before.x[k], missing[:, k]
            if not width:
                return False
            rounding = _ROUNDING * np.abs(reading.values)
            doubts = np.hypot(before.errors, after.errors) + rounding
            reading.slopes[rows, k] = (after.values - before.values)[rows] / width
            reading.slope_errors[rows, k] = rounding[rows] / width
            reading.slope_doubts[rows, k] = doubts[rows] / width
        return True

    @np.errstate(invalid="ignore", over="ignore")
    def _trial(self, reading: _Reading, scales: np.ndarray) -> Trial | None:
        values, direct, by_metrics = self._formulas(reading, scales)
        rows, gradients = len(self.formulas), direct + by_metrics @ np.nan_to_num(reading.slopes)
        kinks = self._kinks(values[rows:] - values[0], gradients[rows:] - gradients[0])
        values, direct, by_metrics = values[:rows], direct[:rows], by_metrics[:rows]
        if not np.isfinite(values).all():
            self.space.obstacle = "the goal is not a finite number"
            return None
        weights, missing = np.abs(by_metrics), np.isnan(reading.slopes)
        slopes, size = np.nan_to_num(reading.slopes), weights @ np.abs(reading.values)
        rounding = 2 * np.spacing(np.abs(values)) + _ROUNDING * np.abs(direct) @ np.abs(reading.x)
        rounding[1:] += _PROJECTED * np.abs(direct[1:]) @ np.abs(reading.x)
        slope_rounding = _ROUNDING * (
            np.abs(direct) + weights @ np.abs(slopes) + np.outer(size, 1 / scales)
        )
        doubts = weights @ reading.slope_doubts + slope_rounding
        return Trial(
            reading.x,
            scales,
            np.array([formula.equal for formula in self.formulas]),
            values,
            weights @ reading.errors + _SOLVED * size + rounding,
            gradients[:rows],
            weights @ reading.slope_errors + slope_rounding,
            np.where(missing.any(axis=0), np.inf, doubts),
            kinks,
        )

    def _kinks(self, gaps: np.ndarray, turns: np.ndarray) -> tuple[Kink, ...]:
        """Sort the branches by kink. One that has no value here is as good as the present one."""
        known = np.isfinite(gaps) & np.isfinite(turns).all(axis=1)
        gaps, turns = np.where(known, gaps, 0), np.where(known[:, None], turns, 0)
        ends = np.cumsum([len(kink) for kink in self.space.goal.kinks], dtype=int)
        return tuple(map(Kink, np.split(gaps, ends), np.split(turns, ends)))[:-1]

    def _formulas(
        self, reading: _Reading, scales: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values of the formulas and then of the objective's branches, their slopes by the
        parameters alone, and their slopes by the metrics. At a kink they are those of one side.
        """
        values, slopes = self._apply(reading.x, reading.values)
        if not np.isfinite(slopes).all():
            nudged = reading.values * (1 - nudges(len(self.metrics)))
            slopes = np.nan_to_num(self._apply(self.space.beside(reading.x, scales), nudged)[1])
        return values, slopes[:, : len(scales)], slopes[:, len(scales) :]

    def _apply(self, x: np.ndarray, metrics: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        known = dict(self.space.study.scope(self.space.parameters(x)).parameters)
        known |= {name: Dual(y, {_NOISE + name: 1.0}) for name, y in zip(self.metrics, metrics)}
        results = [formula.value(known) for formula in (*self.formulas, *self._branches)]
        by = [*self.space.goal.names, *(_NOISE + name for name in self.metrics)]
        return np.array([float(y) for y in results]), np.array([y.jacobian(by) for y in results])
