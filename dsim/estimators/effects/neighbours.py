"""Solving problems beside a point. One that can't be solved is replaced by the reason."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from dsim.errors import SpecError
from dsim.estimators import registry, soundness
from dsim.estimators.contract import Answer, Context
from dsim.models.problem import Problem

if TYPE_CHECKING:
    from dsim.spec.questions.settings import Settings


def moved(problem: Problem[Any], amounts: Mapping[str, float]) -> Problem[Any] | str:
    """The problem with some parameters raised."""
    assert problem.rebuild
    try:
        return problem.rebuild(amounts)
    except SpecError as error:
        return error.mistakes[0].message


def solved(
    kind: str, problems: Sequence[Problem[Any] | str], settings: Settings, context: Context
) -> list[Answer | str]:
    """Their answers by one estimator, on common random numbers."""
    checked = [x if isinstance(x, str) else _obstacle(kind, x, settings) or x for x in problems]
    sound = [x for x in checked if not isinstance(x, str)]
    context = replace(context, is_comparison=True)
    answers = iter(registry.method(kind).solve(sound, settings, context) if sound else ())
    return [x if isinstance(x, str) else _if_trusted(next(answers)) for x in checked]


def _if_trusted(answer: Answer) -> Answer | str:
    return answer if answer.trusted else answer.warnings[-1]


def _obstacle(kind: str, problem: Problem[Any], settings: Settings) -> str | None:
    try:
        if soundness.needs_steady_state(problem, settings, kind):
            soundness.check_long_run(problem.model)
    except SpecError as error:
        return error.mistakes[0].message.partition(";")[0]
    return registry.refusal(kind, [problem])
