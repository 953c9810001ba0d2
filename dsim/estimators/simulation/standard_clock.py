"""The standard clock and the improved standard clock (the standard-clock paper).

Every point of a sweep is driven by the same uniform numbers: the k-th picks each point's k-th event
(equation 6). The standard clock also shares a sequence of unit exponentials, which each point
divides by its own total rate (equation 10). The improved one replaces them by their mean. The
numbers restart with each path or cycle, so that the points stay in step.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from dsim.engines.markov import passage_walk
from dsim.engines.markov.rule_builder import build_rules
from dsim.engines.markov.rules import Rules
from dsim.engines.markov.scope import MARKOV_FEATURES, markov_obstacle
from dsim.estimators.contract import Answer, Context, Method, Purpose, answer_each, attempt
from dsim.estimators.sampling import driver, regeneration
from dsim.estimators.sampling.passages import PassageSampler
from dsim.estimators.sampling.regeneration import CycleSampler, find_home, run_length
from dsim.models import features
from dsim.models.network import Network
from dsim.models.problem import Problem

if TYPE_CHECKING:
    from dsim.spec.questions.settings import Settings


def _paths(
    rules: Rules, law: int, problem: Problem[Network], key: np.uint64, paths: range, longest: float
) -> tuple[Any, int]:
    assert problem.passage
    return passage_walk.passages(
        rules, key, paths, np.array(problem.passage.times, float), law, longest
    )


def _sampler(
    problem: Problem[Network], settings: Settings, context: Context, improved: bool
) -> driver.Sampler:
    rules = build_rules(problem.model, passage=problem.passage)
    if problem.passage:
        conditional = (
            passage_walk.NORMAL if settings.passage_law == "normal" else passage_walk.EXACT
        )
        law = conditional if improved else passage_walk.SAMPLED
        return PassageSampler(problem, partial(_paths, rules, law), settings.level).prepare(context)
    (home,) = context.map(find_home, rules, [context.key(Purpose.PILOT)], "pilot run")
    context.usage.events += home.events
    return CycleSampler(problem, rules, home, *run_length(home, settings), sampled=not improved)


def _solve(
    improved: bool, problems: Sequence[Problem[Any]], settings: Settings, context: Context
) -> list[Answer]:
    samplers = [attempt(context, _sampler, x, settings, context, improved) for x in problems]
    _same_length([x for x in samplers if isinstance(x, driver.Sampler)])

    def solve(_: Problem[Any], sampler: driver.Sampler) -> Answer:
        answer = driver.sample(sampler, settings, context)
        if settings.passage_law == "normal":
            answer.warnings.append("passage_law: normal is an approximation, biased on short paths")
        return answer

    return answer_each(problems, samplers, solve, context)


def _same_length(samplers: list[Any]) -> None:
    """Pairing needs the same paths or cycles at every point; the slowest point sets their
    number.
    """
    for name in ("replications", "length", "most_batches"):
        if samplers and hasattr(samplers[0], name):
            least = min(getattr(sampler, name) for sampler in samplers)
            for sampler in samplers:
                setattr(sampler, name, least)
    for sampler in samplers:
        if isinstance(sampler, CycleSampler):
            sampler.details[sampler.unit] = sampler.length


def _options(improved: bool, problem: Problem[Any]) -> frozenset[str]:
    if not problem.passage:
        return regeneration.OPTIONS
    return driver.OPTIONS | ({"passage_law"} if improved else set())


def _method(improved: bool) -> Method:
    return Method(
        supports=MARKOV_FEATURES | features.named("passage"),
        obstacle=lambda problem: markov_obstacle(problem.model),
        options=partial(_options, improved),
        solve=partial(_solve, improved),
        sampled=True,
    )


STANDARD_CLOCK = _method(improved=False)
IMPROVED_STANDARD_CLOCK = _method(improved=True)
