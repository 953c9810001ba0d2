"""Gradients that an exact method doesn't carry along, by differences of its own answers.

Each parameter is moved alone, to the four points of `design`. What the rule corrects, and what
the answers may be off by, make the error, which is shown if it reaches the printed digits.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dsim.errors import listing
from dsim.estimators.contract import Answer, Context
from dsim.estimators.effects import design, neighbours
from dsim.estimators.effects.findings import Findings
from dsim.models.problem import Problem
from dsim.statistics import Estimate

if TYPE_CHECKING:
    from dsim.spec.questions.settings import Settings

_DIGITS = 1e-12
"""The relative error of an answer that states none."""
_ERRORS = ("truncation_error", "error_bound", "settling_error")
_UNSEEN = 1e-5
"""An error below this share of the gradient, or of the metric over the parameter, isn't shown."""
_SHORTER, _TRIES = 10, 3


def gradients(
    problem: Problem[Any],
    answer: Answer,
    metrics: Sequence[str],
    settings: Settings,
    context: Context,
) -> Findings:
    """Of some metrics of an answer by `exact`."""
    found, todo = Findings(), list(problem.gradients)
    error = max(_DIGITS, *(answer.details.get(name) or 0.0 for name in _ERRORS))
    share = error ** (1 / 3)
    levels = np.abs([answer.metrics[name].value for name in metrics])
    for _ in range(_TRIES):
        sizes = {p: abs(problem.value_of(p)) or 1.0 for p in todo}
        moves = [{p: c * share * sizes[p]} for p in todo for c in design.SHARES]
        built = [neighbours.moved(problem, move) for move in moves]
        answers = neighbours.solved("exact", built, settings, context)
        table = np.array([_values(x, metrics) for x in answers])
        for p, values in zip(list(todo), np.split(table, len(todo))):
            if np.isnan(values).all(axis=1).any():
                continue
            todo.remove(p)
            slopes, cubic = design.SLOPE @ values, np.abs(design.CUBIC @ values)
            errors = cubic / 4 + np.abs(design.SLOPE).sum() * error * levels
            for name, slope, off, level in zip(metrics, slopes, errors, levels):
                is_sharp = off <= _UNSEEN * max(abs(slope), share * level)
                step = share * sizes[p]
                estimate = _estimate(slope / step, 0.0 if is_sharp else off / step)
                found.metrics[f"gradient.{name}.{p}"] = estimate
        if not todo:
            return found
        share /= _SHORTER
    found.lack(
        [f"gradient.{name}.{p}" for name in metrics for p in todo],
        f"no gradients by {listing(todo)}: the model can't be solved on both sides of this point; "
        "move it inside its range, or compare `scenarios`",
    )
    return found


def _values(answer: Answer | str, metrics: Sequence[str]) -> np.ndarray:
    known = {} if isinstance(answer, str) else answer.metrics
    return np.array([known[x].value if x in known else None for x in metrics], float)


def _estimate(value: Any, error: Any) -> Estimate:
    value, error = float(value) + 0.0, float(error)
    if not math.isfinite(value + error):
        return Estimate(None)
    return Estimate(value, error / 2, (value - error, value + error)) if error else Estimate(value)
