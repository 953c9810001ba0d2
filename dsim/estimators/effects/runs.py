"""One run of a moved network, for a steady state, a start, curves or a passage."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dsim.engines.events.spreads import Spreads
from dsim.errors import Untrusted
from dsim.estimators.contract import Context
from dsim.estimators.sampling.driver import Sampler
from dsim.estimators.sampling.passages import PassageSampler
from dsim.estimators.sampling.warmup import Plan
from dsim.estimators.simulation import discrete_event, network_curves, percentiles
from dsim.estimators.simulation.discrete_event import EventSampler
from dsim.models.network import Network
from dsim.models.problem import Problem

if TYPE_CHECKING:
    from dsim.spec.questions.settings import Settings

_FEWEST_PATHS = 2
"""One for each half."""
_FEWEST_EVENTS = 2000
_LONGER_FOR_PERCENTILES = 4


class Run(NamedTuple):
    """It is sent to the workers."""

    sampler: Callable[[Problem[Any]], Sampler]
    paths: int
    """The replications in it. A single one is cut in two."""
    events: float

    def measure(
        self, problem: Problem[Network], names: Sequence[str], key: np.uint64, number: int
    ) -> tuple[np.ndarray, int]:
        """Some metrics of the whole run, and their means over its halves; and its events."""
        sampler, first = self.sampler(problem), number * self.paths
        if self.paths == 1:
            halves, events = sampler.run(key, range(first, first + 1), 2, 0)
        else:
            ends = (first, first + self.paths // 2, first + self.paths)
            parts = [sampler.run(key, range(*pair), 1, 0) for pair in zip(ends, ends[1:])]
            halves, events = np.vstack([x for x, _ in parts]), sum(n for _, n in parts)
        sums = np.vstack([halves.sum(axis=0), halves])
        with np.errstate(all="ignore"):
            found = sampler.metrics(sums)
        if wanted := [name for name in names if percentiles.is_one(name)]:
            found |= percentiles.of_rows(sums, Spreads(problem.model), wanted)
        table = np.column_stack([np.broadcast_to(found.get(x, math.nan), 3) for x in names])
        return np.array([table[0], table[1:].mean(axis=0)]), events


class Sizes(NamedTuple):
    """The runs that suit a problem."""

    replication: float
    """The events in one replication of the problem itself."""
    replications: int
    """Their default number."""
    of: Callable[[float], Run]
    """The run of about so many events, or the shortest that is sound if that is longer."""
    is_steady: bool = False


def sizes(
    problem: Problem[Network], names: Sequence[str], settings: Settings, context: Context
) -> Sizes:
    """By the pilot run of `simulation`. Raises what that finds."""
    sampler: Sampler
    if problem.observation:
        (sampler,) = network_curves.samplers([problem], settings, context)
        return _of_paths(partial(network_curves.CurveSampler, events=0), sampler)
    if problem.passage:
        make = partial(PassageSampler, paths=discrete_event.network_paths, level=settings.level)
        return _of_paths(make, make(problem).prepare(context))
    (plan,) = discrete_event.plans([problem], settings, context)
    if isinstance(plan, Untrusted):
        raise plan
    if not plan.warmup:
        return _of_paths(partial(EventSampler, plan=plan), EventSampler(problem, plan))
    stretch = _LONGER_FOR_PERCENTILES if any(map(percentiles.is_one, names)) else 1
    return Sizes(plan.events, Sampler.replications, partial(_steady, plan, stretch), True)


def _of_paths(make: Callable[[Problem[Any]], Sampler], sampler: Sampler) -> Sizes:
    each = max(sampler.events, 1.0)

    def of(events: float) -> Run:
        paths = max(int(events / each) // 2 * 2, _FEWEST_PATHS)
        return Run(make, paths, paths * each)

    return Sizes(each, sampler.replications, of)


def _steady(plan: Plan, stretch: int, events: float) -> Run:
    """A run is at least as long as its warm-up. If that was given and is shorter than the pilot
    would have it, a shorter run than the spec's would have more of its bias.
    """
    per_event = plan.pilot.per_event[plan.unit]
    least = min(stretch * max(plan.warmup, _FEWEST_EVENTS * per_event), plan.length)
    if plan.warmup < plan.pilot.warmup * per_event / 2:
        least = plan.length
    length = max(events * per_event - plan.warmup - plan.cycle, least)
    if plan.period:
        length = 2 * plan.period * math.ceil(length / plan.period / 2 * (1 - 1e-9))
    elif plan.unit != "horizon":
        length = 2 * math.ceil(length / 2)
    plan = plan._replace(length=length)
    return Run(partial(EventSampler, plan=plan), 1, plan.events)
