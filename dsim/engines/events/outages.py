"""Servers that fail and are repaired. An outage is one cause of that, at one server.

A server has one outage at a time. Another that falls due meanwhile waits its turn, and so does a
planned one until the server has no job.

Unless servers keep their jobs, the job on one that fails goes on at an idle one. If there is none,
the last job in service gives up its server and waits. A blocked job needs a server too, and if none
is left it is stranded on the failed one, until another is free.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from dsim.engines.compiled import extra, for_services, inline, records
from dsim.engines.events import agenda, rings, servers, shares
from dsim.engines.events.calendar import Event, Tier, new_timer, set_timer, stop_timer
from dsim.engines.events.plant import crews, pauses, wear
from dsim.engines.events.servers import State
from dsim.engines.events.services import duty
from dsim.engines.events.ticks import draw_number, draw_span, in_ticks
from dsim.engines.events.world import NONE, Draft, World
from dsim.engines.instants import is_before, plus
from dsim.engines.random import split
from dsim.models import features
from dsim.models.network import Network

FEATURES = features.named("failures")
STATION = {"stranded_ring": "u4"}
SERVER = {"first_outage": "u4", "end_outage": "u4", "outage": "u4", "due": "i8"}
"""A server's outages have consecutive rows. `due` counts those that wait their turn."""
_OUTAGE = records(
    since="c16", stream="u8", due="i8", first_share="f8", station="u4", number="u4", cause="u4",
    up_law="u4", first_law="u4", repair_law="u4", server="u4", timer="u4", is_periodic="?",
    is_planned="?", **wear.OUTAGE, **crews.OUTAGE,
)  # fmt: skip
"""`number` counts the servers of a station, and `cause` its failures."""


def lay_out(network: Network, draft: Draft) -> np.ndarray:
    """Fill in the stations, and return the table of outages."""
    tables = [np.zeros(0, _OUTAGE)]
    for s, (station, row) in enumerate(zip(network.stations, draft.stations)):
        row["stranded_ring"] = draft.reserve("server_heads")
        if not station.failures:
            continue
        count = int(station.servers)
        table = np.zeros((count, len(station.failures)), _OUTAGE)
        for cause, (failure, own) in enumerate(zip(station.failures, table.T)):
            own["station"], own["number"], own["cause"] = s, np.arange(count), cause
            own["up_law"] = draft.add_law(failure.up)
            own["first_law"] = draft.add_law(failure.first or failure.up)
            own["repair_law"] = draft.add_law(failure.repair)
            own["first_share"] = np.arange(1, count + 1) / count if failure.staggered else 1.0
            own["is_periodic"] = failure.periodic
            own["is_planned"] = failure.planned or failure.by_jobs
            own["by_busy"], own["by_jobs"] = failure.by_busy, failure.by_jobs
            own["first_need"], own["end_need"] = draft.add_needs(failure.crew)
        tables.append(table.ravel())
    return np.concatenate(tables, dtype=_OUTAGE)


@inline
def start(world: World, stream: Any) -> None:
    """Begin a replication, with a stream for each outage."""
    for o, outage in enumerate(world.outages):
        outage.server = world.stations[outage.station].first_server + outage.number
        of_station = split(stream, world.stations[outage.station].stream_number)
        outage.stream = split(of_station, outage.number)
        server = world.servers[outage.server]
        if outage.cause == 0:
            server.first_outage, server.outage = o, NONE
        else:
            outage.stream = split(outage.stream, outage.cause)
        server.end_outage, outage.due = o + 1, 0
        if not outage.by_jobs:
            outage.timer = new_timer(world, Event.OUTAGE_DUE, o)
        first = outage.first_share * draw_number(world, outage.first_law, outage)
        if not wear.start(world, server, outage, first):
            span = complex(in_ticks(world.clock[0], first), 0.0)
            set_timer(world, outage.timer, span, Tier.OUTAGE)


@inline
def turn(world: World, t: int) -> None:
    """An outage falls due, a repair ends, or a server is free for an outage that waits."""
    timer = world.timers[t]
    stop_timer(world, t)
    if timer.event == Event.OUTAGE_DUE:
        o, v = timer.subject, world.outages[timer.subject].server
        wear.fall_due(world, world.outages[o])
        is_wound = world.outages[o].is_periodic
    else:
        o, v = world.servers[timer.subject].outage, timer.subject
        world.servers[v].outage = NONE
        is_wound = o != NONE and not world.outages[o].is_periodic
        if o != NONE:
            crews.dismiss(world, world.outages[o])
    if is_wound and not wear.renew(world, world.outages[o]):
        outage = world.outages[o]
        time = plus(world.clock[0].now, draw_span(world, outage.up_law, outage))
        set_timer(world, outage.timer, time, Tier.OUTAGE)
    if world.servers[v].outage == NONE:
        _review(world, v)


@inline
def release(world: World, station: Any, v: int) -> None:
    """A server has no job any more. An outage has the first claim on it, then a stranded job."""
    _let_go(world, station, v)
    if _is_claimed(world, v):
        return
    if duty.takes_off(world, station, v):
        world.servers[v].state = State.IDLE.value
        return
    if station.down == 0:
        servers.make_idle(world, station, v)
    elif world.servers[v].is_down:
        rings.remove(world.servers, v)
        world.servers[v].state = State.IDLE.value
    elif rings.is_empty(world.servers, station.stranded_ring):
        servers.make_idle(world, station, v)
    else:
        stranded = world.servers[station.stranded_ring].next
        rings.remove(world.servers, stranded)
        _move_job(world, stranded, v)
        _let_go(world, station, stranded)


@for_services
def _let_go(world: World, station: Any, v: int) -> None:
    """A server has lost its job, so it works no overtime."""
    if world.servers[v].works_late:
        shares.catch_up(world, station)
        duty.end_overtime(world, station, world.servers[v])


@extra
def _is_claimed(world: World, v: int) -> bool:
    """A timer begins the outage at this same instant, which keeps that code in one place."""
    server = world.servers[v]
    if server.due == 0 or server.is_down:
        return False
    server.state = State.IDLE.value
    rings.isolate(world.servers, v)
    servers.wind(world, server, Event.SERVER_TURNS, 0j, Tier.OUTAGE)
    return True


@inline
def _review(world: World, v: int) -> None:
    """Begin a server's next outage if one may begin, and otherwise let it work."""
    server = world.servers[v]
    station = world.stations[server.station]
    agenda.call(world, server.station)
    server.outage = _next_outage(world, server)
    if server.outage == NONE:
        if server.is_down:
            _repair(world, station, v)
        return
    outage = world.outages[server.outage]
    outage.due -= 1
    server.due -= 1
    if not server.is_down:
        _fail(world, station, v)
        if server.state == State.IDLE:
            _let_go(world, station, v)
    if not crews.request(world, server.outage):
        crews.begin_repair(world, outage)


@inline
def _next_outage(world: World, server: Any) -> Any:
    """Of those that may begin, the one that has been due longest."""
    found = np.uint32(NONE)
    for o in range(server.first_outage, server.end_outage):
        outage = world.outages[o]
        if outage.due == 0 or (outage.is_planned and server.state != State.IDLE):
            continue
        if found == NONE or is_before(outage.since, world.outages[found].since):
            found = np.uint32(o)
    return found


@inline
def _fail(world: World, station: Any, v: int) -> None:
    table = world.servers
    shares.set_down(world, station, table[v], True)
    if pauses.pause(world, station, v):
        return
    if table[v].state == State.IDLE:
        rings.remove(table, v)
        return
    to = table[station.idle_ring].next
    if to != station.idle_ring:
        rings.remove(table, to)
    elif not rings.is_empty(table, station.busy_ring):
        to = table[station.busy_ring].previous
        servers.interrupt(world, station, to)
    else:
        rings.append(table, station.stranded_ring, v)
        return
    if to != v:
        _hand_over(world, v, to)


@inline
def _repair(world: World, station: Any, v: int) -> None:
    shares.set_down(world, station, world.servers[v], False)
    if world.servers[v].state == State.HOLDING:
        rings.remove(world.servers, v)
    elif not pauses.resume(world, station, v):
        release(world, station, v)


@inline
def _hand_over(world: World, v: int, to: int) -> None:
    """Move a job to a free server. A busy one's place in the ring and its timer go along."""
    failed, other = world.servers[v], world.servers[to]
    if failed.state == State.BUSY:
        rings.insert_after(world.servers, v, to)
        rings.remove(world.servers, v)
        wear.stop(world, failed)
        failed.timer, other.timer = other.timer, failed.timer
        world.timers[failed.timer].subject, world.timers[other.timer].subject = v, to
        wear.resume(world, other)
    _move_job(world, v, to)


@inline
def _move_job(world: World, v: int, to: int) -> None:
    failed, other = world.servers[v], world.servers[to]
    other.job, other.state, failed.state = failed.job, failed.state, State.IDLE.value
    other.precedence = failed.precedence
    world.jobs[other.job].server = to
