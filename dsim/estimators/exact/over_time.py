"""What `exact` answers by following a chain through time, and what stands in its way."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from dsim import limits
from dsim.engines.markov.scope import markov_obstacle
from dsim.engines.markov.state_space import describe_size, fits
from dsim.engines.solvers.evolution import MOST_WORK, QUICK_WORK, Effort
from dsim.estimators.contract import Answer
from dsim.estimators.exact import (
    levels_over_time,
    network_course,
    process_course,
    second_opinion,
    truncation,
    whole_periods,
)
from dsim.estimators.exact.follower import first_cap
from dsim.models import features
from dsim.models.network import Network
from dsim.models.problem import Problem
from dsim.models.process import Process

if TYPE_CHECKING:
    from dsim.spec.questions.settings import Settings

FEATURES = features.named("observe", "rates", "shifts", "within")


def applies(problem: Problem[Any]) -> bool:
    """Whether a problem is about time."""
    model = problem.model
    return bool(problem.observation or (isinstance(model, Network) and model.timetables))


def obstacle(problem: Problem[Any]) -> str | None:
    """Why the chain can't be followed, if it can't."""
    model = problem.model
    if isinstance(model, Process):
        assert problem.observation
        return process_course.obstacle(model, problem.observation)
    if not problem.observation and (why := _of_the_long_run(problem)):
        return why
    if why := markov_obstacle(_at_rest(model)) or next(_of_shifts(model), None):
        return why
    cap = first_cap(model)
    return levels_over_time.obstacle(model) or (
        None if fits(model, cap) else describe_size(model, cap)
    )


def _of_the_long_run(problem: Problem[Network]) -> str | None:
    if problem.passage:
        return "the network has a timetable, which exact doesn't follow in a `passage`"
    if problem.model.initial:
        return "`initial_jobs` say how a run starts, which a steady state has forgotten"
    if any(station.speed for station in problem.model.stations):
        return (
            "the network has a timetable and a `speed`, which can hide its long run behind states "
            "that a start from empty takes ages to pass"
        )
    return None


def _at_rest(network: Network) -> Network:
    """Without its timetables and target waits."""
    stations = tuple(replace(x, shifts=None, within=None) for x in network.stations)
    sources = tuple(replace(x, rates=None) for x in network.sources)
    return replace(network, stations=stations, sources=sources)


def _of_shifts(network: Network) -> Iterator[str]:
    for s, station in enumerate(network.stations):
        if not (station.shifts and network.steps_at[s]):
            continue
        opening = f"station {station.name} has `servers` on a timetable, and"
        if station.failures:
            yield f"{opening} `failures`, so it matters which server is on duty"
        if station.preemptive and network.has_priorities(s) and not station.sharing:
            yield f"{opening} `preemptive` service, so it matters which server is on duty"
        moves = [(k, to) for k in network.steps_at[s] for to in network.onward(k)]
        if station.sharing and any(network.can_block(*move) for move in moves):
            yield f"{opening} `discipline: ps` with jobs that can be blocked"


def options(problem: Problem[Any]) -> set[str]:
    """Those that have a meaning."""
    is_open = isinstance(problem.model, Network) and problem.model.is_open
    return {"tolerance", "gradients", *(["max_jobs"] if is_open else [])}


def is_quick(problem: Problem[Any], limit: int) -> bool:
    """Whether `auto` should try it. The periods that a long run takes are not known beforehand."""
    return bool(problem.observation) and may_fit(problem, limit)


def may_fit(problem: Problem[Any], limit: int) -> bool:
    """Whether it is worth trying within a limit of states. An open network is taken to need the cap
    of its steady state, or one above all the jobs that are likely to come, if that is lower.
    """
    network = problem.model
    if not isinstance(network, Network):
        return True
    if obstacle(problem):
        return False
    cap = first_cap(network)
    if cap and problem.observation:
        arrivals = network.offered.value.sum() * problem.observation.times[-1]
        steady = truncation.likely_cut(_at_rest(network), truncation.COARSE)
        cap = int(min(steady, cap + arrivals + 3 * math.sqrt(arrivals)))
    return fits(network, cap, limit)


def solve(problem: Problem[Any], settings: Settings, limit: int) -> Answer:
    """With a `limit` below the usual one, it raises TooLarge before it gets slow."""
    model, observation = problem.model, problem.observation
    if isinstance(model, Network):
        truncation.check_max_jobs(model, settings.max_jobs)
    if not observation:
        follow = partial(whole_periods.solve, problem, settings, limit)
    elif isinstance(model, Process):
        follow = partial(process_course.solve, model, observation)
    else:
        follow = partial(network_course.solve, model, observation, settings, limit)
    effort = Effort(MOST_WORK if limit == limits.CHAIN_STATES else QUICK_WORK)
    answer = follow(effort)
    if effort.subtracts:
        second_opinion.compare(answer, follow(second_opinion.effort(effort.most)))
    return answer
