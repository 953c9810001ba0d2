"""Networks that no job ever enters, as at a rate or a population of 0. No method has to know."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dsim.engines.tally import TIME, Tally
from dsim.estimators import observed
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
    return [_answer(x) if _is_empty(x) else next(found) for x in problems]


def _answer(problem: Problem[Network]) -> Answer:
    network, observation = problem.model, problem.observation
    tally = Tally(network)
    sums = np.eye(1, tally.size, TIME)[0]
    sums[tally.on_duty] = sums[tally.units] = 1
    found = tally.metrics(sums)
    nobody = np.zeros((1, len(network.stations)))
    found |= {
        f"probability.{x.name}": float(x.holds(nobody, np.zeros(1))[0]) for x in network.conditions
    }
    if observation:
        flat = {name: np.full(len(observation.times), x) for name, x in found.items()}
        found = observed.curves(observation, flat, flat, found)
    return Answer.of(found, method="no jobs")
