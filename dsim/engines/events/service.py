"""Who is served at a station of an event simulation.

A station with u working servers and b blocked jobs serves the first u - b of its other jobs. Those
in service form a list whose last is the first to lose its server. Under processor sharing all jobs
advance one virtual clock, and sit in a skew heap by the virtual time at which they finish.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from dsim.engines.compiled import inline
from dsim.engines.events.timers import cancel, schedule
from dsim.engines.events.world import JOB, NONE, WORD, World
from dsim.engines.random import STRIDE, draw, scramble


@inline
def account(station: Any, now: float) -> None:
    """Bring a station's busy time and virtual clock up to now."""
    elapsed = now - station.since
    station.busy += station.serving * elapsed
    station.virtual += station.speed * elapsed
    station.since = now


@inline
def count(step: Any, now: float, change: int) -> None:
    """Change the number of jobs at a step."""
    step.area += step.jobs * (now - step.since)
    step.since = now
    step.jobs += change


@inline
def join(world: World, j: int, k: int) -> int:
    """Put job j in line for step k, and return the station; `dispatch` must follow."""
    job, step, now = world.owners[j], world.steps[k], world.clock[0].now
    station = world.stations[step.station]
    step.service_stream += STRIDE
    job.at, job.work = k, draw(world.laws, k, scramble(step.service_stream))
    count(step, now, 1)
    station.present += 1
    station.waiting += 1
    job.before = job.after = NONE
    if station.sharing:
        account(station, now)
        job.work += station.virtual
        station.root = _meld(world.owners, station.root, j)
        return step.station
    line = world.lines[station.first_line + step.line]
    if line.first == NONE:
        line.first = j
        _flip(world, station, step.line)
    else:
        world.owners[line.last].after = j
    line.last = j
    return step.station


@inline
def finish(world: World, station: Any, j: int) -> int:
    """Take the job whose service ends off its server, and return it. j is the timer's owner."""
    account(station, world.clock[0].now)
    if not station.sharing:
        _unlink(world.owners, station, j)
        return j
    j = station.root
    station.root = _meld(world.owners, world.owners[j].before, world.owners[j].after)
    station.waiting -= 1
    return j


@inline
def dispatch(world: World, station: Any) -> None:
    """Give the working servers to the jobs that should have them."""
    owners, clock = world.owners, world.clock[0]
    free = max(station.up - station.blocked, 0)
    account(station, clock.now)
    if station.sharing:
        _share(world, station, free)
        return
    while station.waiting or station.serving > free:
        best = _best_line(world, station) if station.waiting else 0
        if station.serving >= free:
            if station.serving == free:
                if not station.preemptive or free == 0:
                    return
                last = owners[station.last_served]
                if world.steps[last.at].line <= best or last.due <= clock.now:
                    return
            _interrupt(world, station)
            if station.serving >= free:
                continue
        line = world.lines[station.first_line + best]
        j = line.first
        line.first = owners[j].after
        if line.first == NONE:
            _flip(world, station, best)
        station.waiting -= 1
        _link(world, station, j, best)
        schedule(world.heap, owners, clock, j, clock.now + owners[j].work, JOB)


@inline
def _share(world: World, station: Any, free: int) -> None:
    owners, clock = world.owners, world.clock[0]
    if owners[station.timer].slot != NONE:
        cancel(world.heap, owners, clock, station.timer)
    station.serving = min(station.waiting, free)
    station.speed = station.serving / max(station.waiting, 1)
    if station.waiting == 0:
        station.virtual = 0.0
    elif free:
        left = max(owners[station.root].work - station.virtual, 0.0) / station.speed
        schedule(world.heap, owners, clock, station.timer, clock.now + left, JOB)


@inline
def _interrupt(world: World, station: Any) -> None:
    """Send the last job in service to the front of its line, with the work it has left."""
    j, clock = station.last_served, world.clock[0]
    job = world.owners[j]
    job.work = job.due - clock.now
    cancel(world.heap, world.owners, clock, j)
    _unlink(world.owners, station, j)
    number = world.steps[job.at].line if station.preemptive else 0
    line = world.lines[station.first_line + number]
    if line.first == NONE:
        line.last = j
        _flip(world, station, number)
    job.after, line.first = line.first, j
    station.waiting += 1


@inline
def _link(world: World, station: Any, j: int, line: int) -> None:
    """Add a job to those in service: at the end, or under preemption in order of rank."""
    owners = world.owners
    before, after = station.last_served, NONE
    while station.preemptive and before != NONE and world.steps[owners[before].at].line > line:
        before, after = owners[before].before, before
    owners[j].before, owners[j].after = before, after
    if before != NONE:
        owners[before].after = j
    if after != NONE:
        owners[after].before = j
    else:
        station.last_served = j
    station.serving += 1


@inline
def _unlink(owners: np.ndarray, station: Any, j: int) -> None:
    before, after = owners[j].before, owners[j].after
    if before != NONE:
        owners[before].after = after
    if after != NONE:
        owners[after].before = before
    else:
        station.last_served = before
    station.serving -= 1


@inline
def _flip(world: World, station: Any, line: int) -> None:
    """Mark a line as having become empty, or as no longer empty."""
    word = np.uint64(line) // np.uint64(WORD)
    world.masks[station.first_mask + np.int64(word)] ^= 1 << (line - np.int64(word) * WORD)


@inline
def _best_line(world: World, station: Any) -> Any:
    word = 0
    while world.masks[station.first_mask + word] == 0:
        word += 1
    bits = world.masks[station.first_mask + word]
    return word * WORD + (np.float64(bits & -bits).view(np.int64) >> 52) - 1023


@inline
def _meld(owners: np.ndarray, a: int, b: int) -> int:
    """Join two skew heaps, whose children are the `before` and `after` of each job."""
    root = parent = NONE
    while a != NONE:
        if b != NONE and owners[b].work < owners[a].work:
            a, b = b, a
        if parent == NONE:
            root = a
        else:
            owners[parent].before = a
        if b == NONE:
            return root
        parent, a = a, owners[a].after
        owners[parent].after = owners[parent].before
    if parent == NONE:
        return b
    owners[parent].before = b
    return root
