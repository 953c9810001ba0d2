"""The event loop: settle the agenda of this instant, then take the next timer."""

from __future__ import annotations

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from dsim.engines.compiled import inline, kernel, records
from dsim.engines.events import (
    agenda,
    arrivals,
    branching,
    calendar,
    jobs,
    luck,
    outages,
    rings,
    routing,
    servers,
    sharing,
)
from dsim.engines.events.calendar import Event
from dsim.engines.events.plant import (
    assembly,
    batches,
    dispatching,
    entries,
    lookahead,
    rules,
    tails,
)
from dsim.engines.events.services import assembly as services
from dsim.engines.events.services import conditions, leaving, speeds
from dsim.engines.events.ticks import in_ticks
from dsim.engines.events.world import NEVER, NONE, World, copy_rows
from dsim.engines.instants import is_before
from dsim.engines.random import restart, split

CLOCK = {
    "events": "i8",
    "is_passage": "?",
    "most_jobs": "i8",
    "floor": "i8",
    "is_off_floor": "?",
    "most_lost": "f8",
}
"""A passage ends when the jobs present or the lost ones pass their limit, or the jobs come to the
floor after being off it.
"""
PATHS = records(next="i8", stop="i8", is_running="?", events="i8")
"""The passages still to run, and the events of those that have ended."""


class Stop(IntEnum):
    """Why the loop returned. It can go on from any of them."""

    LIMIT = 0
    NEEDS_ROOM = 1
    NO_TIMER = 2
    PASSED = 3


class Stream(IntEnum):
    """The branches of a replication's random numbers."""

    SERVICE = 0
    ROUTING = 1
    OUTAGES = 2
    ARRIVALS = 3
    PLANT = 4
    PHASES = 5
    SERVICES = 6


class Start(NamedTuple):
    """These tables as every replication begins, so no field needs code to reset it."""

    clock: np.ndarray
    stations: np.ndarray
    steps: np.ndarray
    occupied: np.ndarray
    plant: Any


@kernel
def reset(world: World, start: Start, key: Any, replication: int) -> None:
    """Begin a replication."""
    copy_rows(start.clock, world.clock)
    copy_rows(start.stations, world.stations)
    copy_rows(start.steps, world.steps)
    copy_rows(start.occupied, world.occupied)
    rings.clear(world.jobs, world.clock[0].job_heads)
    rings.clear(world.servers, world.clock[0].server_heads)
    calendar.clear(world)
    luck.clear(world)
    stream = split(key, replication)
    restart(world.laws, split(stream, Stream.PHASES.value))
    routing.start(world, split(stream, Stream.SERVICE.value))
    branching.start(world, split(stream, Stream.ROUTING.value))
    sharing.start(world)
    servers.start(world)
    outages.start(world, split(stream, Stream.OUTAGES.value))
    assembly.start(world, start.plant, split(stream, Stream.PLANT.value))
    services.start(world, split(stream, Stream.SERVICES.value))
    arrivals.start(world, split(stream, Stream.ARRIVALS.value))


@kernel
def advance(world: World, bins: np.ndarray, until: complex, completed: int, events: int) -> Stop:
    """Run until the time, the count of completed jobs or the count of events reaches its limit."""
    clock = world.clock[0]
    moving = agenda.take_move(world)
    while True:
        while moving != NONE:
            if assembly.lacks_room(world):
                agenda.add_first_move(world, moving)
                return Stop.NEEDS_ROOM
            routing.move(world, moving, bins)
            moving = agenda.take_move(world)
        if not _find_work(world, bins) or assembly.lacks_room(world):
            return Stop.NEEDS_ROOM
        if leaving.has_made_room(world) or entries.feed(world):
            moving = agenda.take_move(world)
            continue
        if conditions.review(world) or (clock.is_passage and _has_passed(clock)):
            return Stop.PASSED
        if clock.completed >= completed or clock.events >= events:
            return Stop.LIMIT
        t = calendar.next_timer(world)
        if t == NONE:
            return Stop.NO_TIMER
        timer = world.timers[t]
        if is_before(until, timer.time):
            clock.now = until
            return Stop.LIMIT
        if timer.event == Event.ARRIVAL and not jobs.has_room(world):
            return Stop.NEEDS_ROOM
        clock.now = timer.time
        clock.events += 1
        if timer.event == Event.SERVICE_ENDS:
            calendar.stop_timer(world, t)
            lookahead.fetch(world)
            moving = servers.finish(world, timer.subject)
            if tails.begin(world, moving):
                moving = np.uint32(NONE)
            else:
                branching.choose_next(world, moving)
                batches.unload(world, moving)
        elif timer.event == Event.ARRIVAL:
            moving = arrivals.arrive(world, timer.subject)
        elif timer.event == Event.SHARE_ENDS:
            moving = sharing.finish(world, timer.subject)
            branching.choose_next(world, moving)
        elif assembly.ring(world, t) or services.ring(world, t, bins):
            moving = agenda.take_move(world)
        else:
            outages.turn(world, t)


@inline
def _has_passed(clock: Any) -> bool:
    wip = clock.jobs - clock.copies
    if wip == clock.floor:
        if clock.is_off_floor:
            return True
    else:
        clock.is_off_floor = True
    return wip > clock.most_jobs or clock.lost > clock.most_lost


@inline
def _find_work(world: World, bins: np.ndarray) -> bool:
    """Let each station that was called give out its servers. False if the tables must grow."""
    clock = world.clock[0]
    while clock.answered < clock.called:
        s = world.agenda[clock.answered]
        station = world.stations[s]
        if dispatching.runs_out_of_room(world, station, bins):
            return False
        speeds.adjust(world, station)
        if station.sharing:
            sharing.reshare(world, station)
        elif not (rules.governs(world, station) or servers.dispatch(world, s)):
            return False
        station.is_called = 0
        clock.answered += 1
    clock.answered = clock.called = 0
    return True


@kernel
def passages(
    world: World,
    start: Start,
    bins: np.ndarray,
    key: Any,
    paths: np.ndarray,
    times: np.ndarray,
    sums: np.ndarray,
    events: int,
) -> Stop:
    """Run paths for some events, and sum 1, the time, whether it is within each time, and whether
    each condition ended it.
    """
    clock, todo = world.clock[0], paths[0]
    last_event = todo.events + (clock.events if todo.is_running else 0) + events
    while todo.next < todo.stop:
        if not todo.is_running:
            reset(world, start, key, todo.next)
            todo.is_running = True
        stop = advance(world, bins, complex(np.inf, 0.0), np.int64(NEVER), last_event - todo.events)
        if stop != Stop.PASSED:
            return stop
        sums[0] += 1
        sums[1] += clock.now.real / clock.ticks_per_unit
        for t in range(len(times)):
            if not is_before(complex(in_ticks(clock, times[t]), 0.0), clock.now):
                sums[2 + t] += 1
        conditions.count_ending(world, sums[2 + len(times) :])
        todo.next += 1
        todo.events += clock.events
        todo.is_running = False
    return Stop.PASSED
