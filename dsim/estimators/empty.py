"""Networks that no job ever enters, as at a rate or a population of 0. No method has to know."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dsim.engines.tally import TIME, Tally
from dsim.estimators.contract import Answer, Context, Solve
from dsim.models.network import Network
from dsim.models.problem import Problem

if TYPE_CHECKING:
    from dsim.spec.questions.settings import Settings


def occupied(problems: Sequence[Problem[Any]]) -> list[Problem[Any]]:
    """The points at which there is something to estimate."""
    return [problem for problem in problems if not _is_empty(problem)]


def _is_empty(problem: Problem[Any]) -> bool:
    return isinstance(problem.model, Network) and problem.model.is_empty


def solve_around(
    solve: Solve, problems: Sequence[Problem[Any]], settings: Settings, context: Context
) -> list[Answer]:
    """Solve the points that have jobs, and fill in the others."""
    others = occupied(problems)
    found = iter(solve(others, settings, context) if others else ())
    answers = [_answer(x.model) if _is_empty(x) else next(found) for x in problems]
    if _is_empty(problems[0]):
        _differences_from_nothing(answers)
    return answers


def _answer(network: Network) -> Answer:
    tally = Tally(network)
    return Answer.of(tally.metrics(np.eye(1, tally.size, TIME)[0]), method="no jobs")


def _differences_from_nothing(answers: list[Answer]) -> None:
    """A method that pairs the points has taken its differences from the first that has jobs."""
    if not any(name.startswith("difference.") for x in answers for name in x.metrics):
        return
    zeros = [name for name, x in answers[0].metrics.items() if x.value == 0]
    for answer in answers[1:]:
        own = {name: x for name, x in answer.metrics.items() if not name.startswith("difference.")}
        answer.metrics = own | {f"difference.{name}": own[name] for name in zeros if name in own}
