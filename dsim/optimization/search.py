"""One optimisation for each point of the sweep."""

from __future__ import annotations

from typing import Any

from dsim.estimators.contract import Answer, Context
from dsim.models.problem import Problem
from dsim.optimization import continuous
from dsim.optimization.goal import Goal
from dsim.optimization.space import Space
from dsim.optimization.whole import search as whole
from dsim.spec.study import Study


def optimize(
    study: Study, goal: Goal, context: Context
) -> tuple[str, str | None, list[Problem[Any]], list[Answer]]:
    """The estimator, why it was chosen, and the problem and answer at each optimum."""
    spaces = [Space(study, goal, swept) for swept in study.points()]
    kind, reason, found = (whole if goal.whole else continuous).optimize(spaces, context)
    return kind, reason, [problem for problem, _ in found], [answer for _, answer in found]
