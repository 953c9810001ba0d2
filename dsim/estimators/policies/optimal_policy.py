"""Policy iteration and value iteration: the best policy of a decision process, or the best
schedule.

Policy iteration solves a linear system per step and needs few steps. Value iteration needs many
cheap ones, and copes with a multichain policy on the way.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from dsim.engines.markov.rules import MARKOV_FEATURES
from dsim.estimators.contract import Answer, Context, Method, in_turn
from dsim.estimators.policies import dynamic_programming, scheduling
from dsim.estimators.policies.dynamic_programming import Solution
from dsim.estimators.policies.improvement import Actions
from dsim.models import features
from dsim.models.network import Network
from dsim.models.problem import Problem

if TYPE_CHECKING:
    from dsim.spec.questions.settings import Settings


def _obstacle(problem: Problem[Any]) -> str | None:
    return scheduling.obstacle(problem) if isinstance(problem.model, Network) else None


def _options(problem: Problem[Any]) -> set[str]:
    own = "max_jobs" if isinstance(problem.model, Network) else "initial_policy"
    return {"discount_rate", "tolerance", "max_iterations", own}


def _solve(
    iterate: Callable[..., Solution],
    most: int,
    problem: Problem[Any],
    settings: Settings,
    context: Context,
) -> Answer:
    iterate = partial(iterate, most=settings.max_iterations or most)
    if isinstance(problem.model, Network):
        return scheduling.best_schedule(problem, iterate, settings, context)
    control, warnings = Actions(problem.model, settings.discount_rate or 0.0, context), list[str]()
    solution = iterate(control, control.first_policy(settings, warnings), settings.tolerance)
    (gain, values, equilibrium), states = solution.evaluation, problem.model.states
    answer = Answer.of({"cost": gain} if equilibrium else {})
    answer.warnings += warnings
    control.report(answer, solution.policy)
    answer.by_state("potential" if equilibrium else "value", states, values)
    if equilibrium:
        answer.by_state("probability", states, equilibrium.probabilities)
    solution.report(answer)
    return answer


def _method(iterate: Callable[..., Solution], most: int) -> Method:
    return Method(
        supports=MARKOV_FEATURES | features.named("decision_process"),
        obstacle=_obstacle,
        options=_options,
        solve=in_turn(partial(_solve, iterate, most)),
    )


POLICY_ITERATION = _method(dynamic_programming.policy_iteration, most=200)
VALUE_ITERATION = _method(dynamic_programming.value_iteration, most=1000)
