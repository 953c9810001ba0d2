"""The run that a pilot decides on, where `likelihood_ratio` can't use cycles."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from dsim.engines.markov.block_walk import Coordinates
from dsim.engines.markov.rule_builder import build_rules
from dsim.errors import Deadlock
from dsim.estimators.contract import Answer, Context, Purpose
from dsim.estimators.gradients.forgetting import settling, windows, workloads
from dsim.estimators.gradients.forgetting.potentials import Terms
from dsim.estimators.gradients.forgetting.sampler import TOO_SHORT, WindowSampler
from dsim.estimators.sampling import driver
from dsim.models.network import Network
from dsim.models.problem import Problem

if TYPE_CHECKING:
    from dsim.spec.questions.settings import Settings

_DEFAULT_MEMORIES, _DEFAULT_EVENTS = 500, (250_000, 2_000_000)
"""The length of a replication, and its limits."""
_MOST_COORDINATES, _MOST_FEATURES, _MOST_SCORED = 16, 150, 400_000
"""A row holds each term times each window's scores, so more parameters allow fewer terms."""


def _prepare(
    shared: tuple[Settings, np.uint64], problem: Problem[Network]
) -> tuple[WindowSampler, int]:
    """The sampler that a pilot run decides on, and the pilot's events."""
    (settings, key), rules = shared, build_rules(problem.model)
    unit, length = settings.length or ("transitions", 0)
    pilot = settling.settle(rules, key, unit, length * (settings.replications or 32))
    if settings.control_variates is False:
        terms = Terms(rules, Coordinates.none(rules), workloads.features(rules)[:, :0])
    else:
        room = max(_MOST_SCORED // (len(windows.MEMORIES) * max(len(problem.gradients), 1)), 32)
        most = min(_MOST_COORDINATES, math.isqrt(room))
        features = workloads.features(rules, min(_MOST_FEATURES, room // 2))
        terms = Terms(rules, workloads.coordinates(rules, pilot.counts, most), features)
    events = np.clip(_DEFAULT_MEMORIES * pilot.memory, *_DEFAULT_EVENTS)
    length = length or math.ceil(float(f"{events:.2g}"))
    per_unit = 1 / max(pilot.per_event[unit], 1e-300)
    sampler = WindowSampler(
        problem, terms, pilot.starts, pilot.memory, pilot.variance, unit, length, per_unit
    )
    return sampler, pilot.events


def has_coped(answer: Answer) -> bool:
    """Whether the network settled, or was found to deadlock, and a window was long enough."""
    is_solved = answer.unsolved is None or isinstance(answer.unsolved, Deadlock)
    return is_solved and answer.details.get("window") != TOO_SHORT


def solve(problem: Problem[Network], settings: Settings, context: Context) -> Answer:
    """The answer at one point."""
    shared = settings, context.key(Purpose.PILOT)
    ((sampler, events),) = context.map(_prepare, shared, [problem], "pilot run")
    context.usage.events += events
    answer = driver.sample(sampler, settings, context)
    if settings.warmup == 0:
        answer.warnings.append(
            "these are the values of the steady state, since each run starts where the pilot had "
            "settled, whatever the warmup; for a run from the start, use simulation instead"
        )
    return answer
