"""Following replications from their start: the sums over each interval, and the state after it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from dsim.engines.compiled import extra, for_services, inline, kernel, records
from dsim.engines.events import loop, shares
from dsim.engines.events.loop import Stop
from dsim.engines.events.measuring import ByStation, ByStep, Measured, collect
from dsim.engines.events.services import duty, levels
from dsim.engines.events.ticks import in_ticks
from dsim.engines.events.world import NEVER, NONE, World

PATHS = records(next="i8", stop="i8", period="i8", is_running="?", events="i8")
"""The replications still to run, the interval that one is in, and the events of the ended ones."""


@kernel
def follow(
    world: World,
    start: loop.Start,
    key: Any,
    paths: np.ndarray,
    times: np.ndarray,
    during: Measured,
    at: Measured,
    events: int,
) -> Stop:
    """Run replications for some events. The sums have the times along their first axis, but for the
    histograms, which those `during` share.

    `times` has one more, until which the run goes on to judge the last arrivals' service level.
    """
    clock, todo = world.clock[0], paths[0]
    last_event = todo.events + (clock.events if todo.is_running else 0) + events
    while todo.next < todo.stop:
        if not todo.is_running:
            loop.reset(world, start, key, todo.next)
            todo.is_running, todo.period = True, 0
        n, limit = todo.period, last_event - todo.events
        is_last, until = n == len(times) - 1, complex(in_ticks(clock, times[n]), 0.0)
        levels.set_period(world, n)
        if is_last:  # look up now and then, since the target may be far longer than any wait
            limit = min(limit, clock.events + clock.job_rows) if levels.is_open(world, n) else 0
        stop = loop.advance(
            world, at.bins if is_last else during.bins, until, np.int64(NEVER), limit
        )
        if stop == Stop.NEEDS_ROOM or todo.events + clock.events >= last_event:
            return stop if stop == Stop.NEEDS_ROOM else Stop.LIMIT
        if stop == Stop.LIMIT and clock.events >= limit > 0:
            continue
        clock.now = until
        if is_last:
            levels.judge_overdue(world, complex(math.inf, 0.0))
            todo.next += 1
            todo.events += clock.events
            todo.is_running = False
        else:
            collect(world, _part(during, n))
            _glance(world, _part(at, n))
            todo.period += 1
    return Stop.PASSED


@inline
def _part(sums: Measured, n: int) -> Measured:
    return Measured(
        sums.time[n],
        sums.by_step[n],
        sums.by_station[n],
        sums.in_use[n],
        sums.units[n],
        sums.holds[n],
        sums.luck[n],
        sums.bins,
    )


@inline
def _glance(world: World, into: Measured) -> None:
    """Add the sums of one unit of time in the present state."""
    clock, sums = world.clock[0], into.by_step
    into.time[0] += 1
    has_plant = _glance_at_plant(world, into)
    _glance_at_services(world, into)
    for job in world.jobs[clock.job_heads : clock.job_rows]:
        if job.step == NONE:
            continue
        station = world.stations[world.steps[job.step].station]
        sums[ByStep.JOB_TIME.value, job.step] += 1
        if not has_plant:
            sums[ByStep.WIP_TIME.value, job.step] += 1
        if station.sharing and not job.is_blocked:
            sums[ByStep.BUSY_TIME.value, job.step] += station.serving / station.sharers
    for s, station in enumerate(world.stations):
        v = world.servers[station.busy_ring].next
        while v != station.busy_ring:
            job = world.jobs[world.servers[v].job]
            if not _glance_at_batch(world, job, sums):
                sums[ByStep.BUSY_TIME.value, job.step] += 1
            v = world.servers[v].next
        blocked = min(station.blocked, shares.working(world, station))
        into.by_station[ByStation.DOWN.value, s] += station.down - duty.down_off_duty(
            world, station
        )
        into.by_station[ByStation.BLOCKED.value, s] += blocked
        into.by_station[ByStation.SETUP.value, s] += station.setting_up


@extra
def _glance_at_plant(world: World, into: Measured) -> bool:
    clock, sums = world.clock[0], into.by_step
    for job in world.jobs[clock.job_heads : clock.job_rows]:
        if job.in_wip:
            sums[ByStep.WIP_TIME.value, job.first_step] += 1
        if job.is_outside:
            sums[ByStep.OUTSIDE_TIME.value, job.next_step] += 1
        if job.timer != NONE:
            sums[ByStep.OVERLAP.value, job.step] += 1
    for r, resource in enumerate(world.plant.resources):
        into.in_use[r] += resource.in_use
        into.units[r] += max(resource.units, resource.in_use)
    return True


@extra
def _glance_at_batch(world: World, job: Any, sums: np.ndarray) -> bool:
    part = 1 / job.batch_size
    while True:
        sums[ByStep.BUSY_TIME.value, job.step] += part
        sums[ByStep.OVERLAP.value, job.step] += 1 - part
        if job.mate == NONE:
            return True
        job = world.jobs[job.mate]


@for_services
def _glance_at_services(world: World, into: Measured) -> None:
    for s, station in enumerate(world.stations):
        if station.has_shifts:
            into.by_station[ByStation.ON_DUTY.value, s] += station.servers - station.off_duty
            into.by_station[ByStation.OVERTIME.value, s] += station.late - station.resting
    for n, condition in enumerate(world.services.conditions):
        into.holds[n] += 1 if condition.holds else 0
