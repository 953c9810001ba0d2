"""The event loop that simulates any network."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsim.engines.compiled import inline, kernel
from dsim.engines.events.histogram import record
from dsim.engines.events.service import account, count, dispatch, finish, join
from dsim.engines.events.timers import close_hole, schedule
from dsim.engines.events.world import JOB, NEVER, NONE, SERVER, SOURCE, World
from dsim.engines.random import STRIDE, draw, scramble, split, uniform

REACHED, NEEDS_ROOM, SILENT, PASSED = range(4)
"""Why the loop stopped: a limit, no room for a job, no timer left, or the end of a passage."""


@kernel
def reset(world: World, key: Any, replication: int) -> None:
    """Start a replication, with a stream for each step's service and routing and for each clock."""
    clock, owners, stream = world.clock[0], world.owners, split(key, replication)
    clock.now = clock.since = clock.offered = clock.lost = 0.0
    clock.timers = clock.sequence = clock.completed = clock.jobs = clock.arrivals = 0
    clock.hole, clock.spare, clock.fresh = False, NONE, clock.fixed
    for station in world.stations:
        station.up = station.servers
        station.present = station.serving = station.waiting = station.blocked = 0
        station.last_served = station.first_held = station.root = NONE
        station.speed = station.virtual = station.since = station.busy = 0.0
    for line in world.lines:
        line.first = NONE
    for word in range(len(world.masks)):
        world.masks[word] = 0
    server = 0
    for j in range(clock.fixed):
        owner = owners[j]
        owner.slot, owner.goal = NONE, 0
        if owner.role >= SERVER:
            same = j > 0 and owners[j - 1].role == SERVER and owners[j - 1].at == owner.at
            server = server + 1 if same else 0
            owner.stream = split(split(split(stream, owner.role), owner.at), server)
            _wind(world, j)
    for k in range(len(world.steps)):
        step = world.steps[k]
        step.service_stream, step.route_stream = (
            split(split(stream, 0), k),
            split(split(stream, 1), k),
        )
        step.jobs = 0
        step.since = step.area = step.served = step.done = step.cycle = 0.0
        for _ in range(step.initial):
            join(world, _new_job(world), k)
    for station in world.stations:
        dispatch(world, station)


@kernel
def advance(world: World, bins: np.ndarray, until: float, completed: int, events: int) -> int:
    """Run until the time, the count of completed jobs or the count of events reaches its limit."""
    clock, owners, heap, stations = world.clock[0], world.owners, world.heap, world.stations
    moving = NONE
    while True:
        left = entered = NONE
        if moving == NONE:
            close_hole(heap, owners, clock)
            if not clock.stop_floor < clock.jobs < clock.stop_wip or (
                clock.stop_on_loss and clock.lost > 0
            ):
                return PASSED
            if clock.completed >= completed or clock.events >= events:
                return REACHED
            if clock.timers == 0:
                return SILENT
            if heap[0].time > until:
                clock.now = until
                return REACHED
            if clock.spare == NONE and clock.fresh == len(owners):
                return NEEDS_ROOM
            j = heap[0].owner
            owner = owners[j]
            clock.now, clock.hole, owner.slot = heap[0].time, True, NONE
            clock.events += 1
            if owner.role == SOURCE:
                moving = _arrive(world, j)
            elif owner.role == SERVER:
                left = owner.at
                owner.goal = 1 - owner.goal
                stations[left].up += 1 - 2 * owner.goal
                _wind(world, j)
            else:
                left = world.steps[owner.at].station if owner.role == JOB else owner.at
                moving = _route(world, finish(world, stations[left], j), left)
        if moving != NONE:
            j, job = moving, owners[moving]
            left, moving = _leave(world, bins, job), NONE
            if job.goal == NONE:
                job.after, clock.spare = clock.spare, j
                clock.jobs -= 1
            else:
                entered = join(world, j, job.goal)
            if entered == left:
                left = NONE
            elif left != NONE and stations[left].first_held != NONE:
                # The room goes to the job blocked longest, before the station picks its next job.
                moving = stations[left].first_held
                stations[left].first_held = owners[moving].after
                stations[world.steps[owners[moving].at].station].blocked -= 1
                left = NONE
        for s in (np.int64(entered), np.int64(left)):
            if s != NONE:
                dispatch(world, stations[s])


@inline
def _wind(world: World, j: int) -> None:
    """Set the next arrival, failure or repair of a clock; `goal` is 1 while a server is down."""
    owner, clock = world.owners[j], world.clock[0]
    owner.stream += STRIDE
    delay = draw(world.laws, owner.law + owner.goal, scramble(owner.stream))
    schedule(world.heap, world.owners, clock, j, clock.now + delay, np.int64(owner.role))


@inline
def _new_job(world: World) -> int:
    clock = world.clock[0]
    j = clock.spare
    if j == NONE:
        j = clock.fresh
        clock.fresh += 1
    else:
        clock.spare = world.owners[j].after
    world.owners[j].at, world.owners[j].born = NONE, clock.now
    clock.jobs += 1
    return j


@inline
def _arrive(world: World, j: int) -> int:
    """An outside arrival; return the new job, unless it is lost."""
    clock, k = world.clock[0], world.owners[j].at
    station = world.stations[world.steps[k].station]
    _wind(world, j)
    clock.arrivals += 1
    clock.offered += 1
    if station.present >= station.capacity:
        clock.lost += 1
        # The lost job's service time is passed over, to keep the stream in step across a sweep.
        world.steps[k].service_stream += STRIDE
        return NONE
    job = _new_job(world)
    world.owners[job].goal = k
    return job


@inline
def _route(world: World, j: int, s: int) -> int:
    """Choose where a served job goes; return it, unless it is blocked."""
    job = world.owners[j]
    step = world.steps[job.at]
    b = step.first_branch
    if step.branches > 1:
        step.route_stream += STRIDE
        u = uniform(scramble(step.route_stream))
        while u >= world.branches[b].threshold:
            b += 1
    job.goal, job.completes = world.branches[b].goal, world.branches[b].completes
    if job.goal == NONE or world.steps[job.goal].station == s:
        return j
    goal = world.stations[world.steps[job.goal].station]
    if goal.present < goal.capacity:
        return j
    if goal.first_held == NONE:
        goal.first_held = j
    else:
        world.owners[goal.last_held].after = j
    goal.last_held, job.after = j, NONE
    world.stations[s].blocked += 1
    return NONE


@inline
def _leave(world: World, bins: np.ndarray, job: Any) -> int:
    """Take a job away from its step, if it has one, and return the station."""
    if job.at == NONE:
        return NONE
    clock, step = world.clock[0], world.steps[job.at]
    count(step, clock.now, -1)
    step.served += 1
    world.stations[step.station].present -= 1
    if job.completes:
        clock.completed += 1
        step.done += 1
        step.cycle += clock.now - job.born
        if clock.measuring:
            record(bins, clock.lowest_bin, clock.now - job.born)
        job.born = clock.now
    return step.station


@kernel
def collect(world: World, totals: np.ndarray, by_step: np.ndarray, busy: np.ndarray) -> None:
    """Add what was measured since the last call to the sums, and start again from zero."""
    clock = world.clock[0]
    totals[0] += clock.now - clock.since
    totals[1] += clock.lost
    totals[2] += clock.offered
    clock.since, clock.lost, clock.offered = clock.now, 0.0, 0.0
    for k in range(len(world.steps)):
        step = world.steps[k]
        count(step, clock.now, 0)
        for row, amount in enumerate((step.area, step.served, step.done, step.cycle)):
            by_step[row, k] += amount
        step.area = step.served = step.done = step.cycle = 0.0
    for s in range(len(world.stations)):
        account(world.stations[s], clock.now)
        busy[s] += world.stations[s].busy
        world.stations[s].busy = 0.0


@kernel
def passages(
    world: World,
    bins: np.ndarray,
    key: Any,
    last: int,
    times: np.ndarray,
    sums: np.ndarray,
    events: int,
) -> int:
    """Run paths up to number `last`, and sum 1, the time, and whether it is within each time."""
    clock = world.clock[0]
    while clock.path < last:
        if not clock.running:
            reset(world, key, clock.path)
            clock.running = True
        status = advance(world, bins, np.inf, np.int64(NEVER), events)
        if status != PASSED:
            return status
        sums[0] += 1
        sums[1] += clock.now
        for t in range(len(times)):
            sums[2 + t] += clock.now <= times[t]
        clock.path += 1
        clock.running = False
    return PASSED
