"""What a simulation adds up.

A job's time at a step is added when it leaves, and a server's when it stops. `collect` adds the
parts of those that are still going on.
"""

from __future__ import annotations

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from dsim.engines.compiled import extra, for_services, inline, kernel
from dsim.engines.events import luck, servers, shares, sharing, spreads
from dsim.engines.events.plant import gates, lives, resources
from dsim.engines.events.services import conditions, duty, levels
from dsim.engines.events.world import NONE, World
from dsim.engines.instants import elapsed

CLOCK = {"since": "c16", "completed": "i8", "lost": "f8"}
STEP = {
    "job_time": "f8", "served": "f8", "done": "f8", "cycle_time": "f8", "offered": "f8",
    "lost": "f8", "waited": "f8",
}  # fmt: skip
JOB = {"counted_until": "c16", "waited": "f8"}
"""Its time at this step that has been counted, less its busy time that has."""

_ROUNDING = 1e-12
"""A wait that is this small a share of the stay is none."""


class ByStep(IntEnum):
    """The rows of the sums by step."""

    JOB_TIME = 0  # at its station
    SERVED = 1
    DONE = 2
    CYCLE_TIME = 3  # of those done
    BUSY_TIME = 4
    OFFERED = 5
    LOST = 6
    WIP_TIME = 7  # anywhere, at some step of the job's class
    OUTSIDE_TIME = 8
    LOST_TIME = 9
    OVERLAP = 10
    BATCHES = 11
    ON_TIME = 12
    WAITED = 13  # by the jobs that have left the step
    GAVE_UP = 14
    ABANDONED = 15  # gave up, and so left the network
    PASSED_ON = 16
    JUDGED = 17
    PROMPT = 18


class ByStation(IntEnum):
    """The rows of the sums by station: time x servers."""

    DOWN = 0
    BLOCKED = 1
    SETUP = 2
    ON_DUTY = 3
    OVERTIME = 4


class Measured(NamedTuple):
    """Sums over the time that was measured, in the spec's unit."""

    time: np.ndarray
    """One number."""
    by_step: np.ndarray
    by_station: np.ndarray
    in_use: np.ndarray
    """Time x units, for each resource."""
    units: np.ndarray
    """The same for those that are on duty or in use."""
    holds: np.ndarray
    """The time that each condition holds."""
    luck: np.ndarray
    """See `luck`."""
    bins: np.ndarray
    """The histograms; see `spreads`."""


@inline
def count_stay(clock: Any, step: Any, job: Any) -> None:
    """Add the time that a job has spent at its step."""
    span = elapsed(clock.now, job.counted_until)
    step.job_time += span
    job.waited += span
    job.counted_until = clock.now


@inline
def end_stay(clock: Any, step: Any, job: Any, bins: np.ndarray) -> None:
    """A job leaves its step, whether or not it was served."""
    noise = _ROUNDING * elapsed(clock.now, job.counted_until)
    count_stay(clock, step, job)
    wait = job.waited if job.waited > noise else 0.0
    step.waited += wait
    spreads.note_wait(clock, step, bins, wait)
    job.waited = 0.0


@inline
def count_completion(clock: Any, step: Any, job: Any, bins: np.ndarray) -> None:
    """End a job's cycle. In a closed class the same record begins the next."""
    cycle_time = elapsed(clock.now, job.born)
    clock.completed += 1
    step.done += 1
    step.cycle_time += cycle_time
    spreads.note_cycle(clock, step, bins, cycle_time)
    job.born = clock.now


@kernel
def collect(world: World, into: Measured) -> None:
    """Add what was measured since the last call to the sums, and start again from zero."""
    clock = world.clock[0]
    unit = clock.ticks_per_unit
    into.time[0] += elapsed(clock.now, clock.since) / unit
    clock.since = clock.now
    for s, station in enumerate(world.stations):
        if station.sharing:
            sharing.catch_up(station, clock.now)
        else:
            servers.catch_up(world, station)
        shares.catch_up(world, station)
        into.by_station[ByStation.DOWN.value, s] += station.down_time / unit
        into.by_station[ByStation.BLOCKED.value, s] += station.blocked_time / unit
        into.by_station[ByStation.SETUP.value, s] += station.setup_time / unit
        station.down_time = station.blocked_time = station.setup_time = 0.0
    for job in world.jobs[clock.job_heads : clock.job_rows]:
        if job.step != NONE:
            step = world.steps[job.step]
            count_stay(clock, step, job)
            if world.stations[step.station].sharing:
                sharing.count_work(world, world.stations[step.station], job)
    luck.collect(world, into.luck)
    _collect_services(world, into)
    has_plant, sums = _collect_plant(world, into), into.by_step
    for k, step in enumerate(world.steps):
        sums[ByStep.JOB_TIME.value, k] += step.job_time / unit
        sums[ByStep.SERVED.value, k] += step.served
        sums[ByStep.DONE.value, k] += step.done
        sums[ByStep.CYCLE_TIME.value, k] += step.cycle_time / unit
        sums[ByStep.BUSY_TIME.value, k] += step.busy_time / unit
        sums[ByStep.OFFERED.value, k] += step.offered
        sums[ByStep.LOST.value, k] += step.lost
        sums[ByStep.WAITED.value, k] += step.waited / unit
        if not has_plant:
            sums[ByStep.WIP_TIME.value, k] += step.job_time / unit
        step.job_time = step.served = step.done = step.cycle_time = 0.0
        step.busy_time = step.offered = step.lost = step.waited = 0.0


@extra
def _collect_plant(world: World, into: Measured) -> bool:
    clock, sums = world.clock[0], into.by_step
    unit = clock.ticks_per_unit
    for job in world.jobs[clock.job_heads : clock.job_rows]:
        gates.count_outside(world, job)
        if job.in_wip:
            lives.catch_up(world, job)
        if job.timer != NONE:
            left = elapsed(world.timers[job.timer].time, clock.now)
            world.steps[job.step].overlap += job.tail - left
            job.tail = left
    for k, step in enumerate(world.steps):
        sums[ByStep.WIP_TIME.value, k] += step.wip_time / unit
        sums[ByStep.OUTSIDE_TIME.value, k] += step.outside_time / unit
        sums[ByStep.LOST_TIME.value, k] += step.lost_time / unit
        sums[ByStep.OVERLAP.value, k] += step.overlap / unit
        sums[ByStep.BATCHES.value, k] += step.batches
        sums[ByStep.ON_TIME.value, k] += step.on_time
        step.wip_time = step.outside_time = step.lost_time = step.overlap = 0.0
        step.batches = step.on_time = 0.0
    for r, resource in enumerate(world.plant.resources):
        resources.catch_up(world, resource)
        into.in_use[r] += resource.use_time / unit
        into.units[r] += resource.unit_time / unit
        resource.use_time = resource.unit_time = 0.0
    return True


@for_services
def _collect_services(world: World, into: Measured) -> None:
    clock, sums = world.clock[0], into.by_step
    unit = clock.ticks_per_unit
    for s, station in enumerate(world.stations):
        duty.catch_up(world, station)
        into.by_station[ByStation.ON_DUTY.value, s] += station.duty_time / unit
        into.by_station[ByStation.OVERTIME.value, s] += station.overtime / unit
        station.duty_time = station.overtime = 0.0
    for n, condition in enumerate(world.services.conditions):
        conditions.catch_up(world, condition)
        into.holds[n] += condition.time / unit
        condition.time = 0.0
    levels.judge_overdue(world, clock.now)
    table = world.services.levels
    for k, step in enumerate(world.steps):
        sums[ByStep.GAVE_UP.value, k] += step.gave_up
        sums[ByStep.ABANDONED.value, k] += step.abandoned
        sums[ByStep.PASSED_ON.value, k] += step.passed_on
        step.gave_up = step.abandoned = step.passed_on = 0.0
        if len(table) == 1:
            sums[ByStep.JUDGED.value, k] += table[0, k].judged
            sums[ByStep.PROMPT.value, k] += table[0, k].prompt
            table[0, k].judged = table[0, k].prompt = 0.0
