"""A job's move to its next step. It is blocked while that station is full."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsim.engines.compiled import inline
from dsim.engines.events import agenda, jobs, lines, outages, rings, servers, shares, sharing
from dsim.engines.events.measuring import count_completion, end_stay
from dsim.engines.events.plant import batches, entries, forks, gates, handling, lives, rules
from dsim.engines.events.services import choices, levels, pace, patience
from dsim.engines.events.ticks import draw_span
from dsim.engines.events.world import NEVER, NONE, Draft, World
from dsim.engines.random import split
from dsim.models import features
from dsim.models.network import Network

FEATURES = features.named("capacity", "phase_type", "general_times", "trace", "modulation")
STATION = {"capacity": "i8", "present": "u4", "blocked_ring": "u4", "stream_number": "u4"}
"""`blocked_ring` has the jobs elsewhere that wait for room here, the longest blocked first."""
STEP = {"station": "u4", "law": "u4", "stream": "u8", "stream_number": "u4"}


def lay_out(network: Network, draft: Draft) -> None:
    """Fill in the steps and the capacities."""
    for station, row in zip(network.stations, draft.stations):
        row["capacity"] = min(station.capacity, NEVER)
        row["blocked_ring"] = draft.reserve("job_heads")
    draft.stations["stream_number"] = network.streams.stations
    draft.steps["stream_number"] = network.streams.steps
    draft.steps["station"] = network.station_of
    draft.steps["law"] = [draft.add_law(step.service) for step in network.steps]


@inline
def start(world: World, stream: Any) -> None:
    """Begin a replication, with a stream for each step's service."""
    for step in world.steps:
        step.stream = split(stream, step.stream_number)


@inline
def move(world: World, j: int, bins: np.ndarray) -> None:
    """Take a job from its step, if it is at one, to its next, unless it is blocked."""
    job = world.jobs[j]
    entries.bring_follower(world, job)
    gates.count_outside(world, job)
    choices.steer(world, job)
    if forks.holds_back(world, j):
        return
    origin = np.uint32(NONE) if job.step == NONE else world.steps[job.step].station
    if _finds_no_room(world, origin, job.next_step):
        if choices.diverts(world, j):
            return
        if not gates.turns_away(world, job):
            _block(world, origin, j)
            return
    if origin != NONE:
        _leave(world, j, bins)
        offer_room(world, origin, job.next_step)
    forks.count_placed(world, job)
    if not gates.stops(world, j):
        if job.next_step != NONE:
            _enter(world, j)
        elif not forks.keeps(world, j):
            lives.end(world, job)
            jobs.retire(world, j)
    if origin != NONE:
        agenda.call_if_needed(world, origin)


@inline
def _finds_no_room(world: World, origin: int, k: int) -> bool:
    if k == NONE:
        return False
    goal = world.steps[k].station
    return world.stations[goal].present >= world.stations[goal].capacity and goal != origin


@inline
def _block(world: World, origin: int, j: int) -> None:
    """A job that was offered room, and finds it taken, keeps its turn."""
    job = world.jobs[j]
    head = world.stations[world.steps[job.next_step].station].blocked_ring
    if job.is_blocked:
        rings.insert_after(world.jobs, head, j)
    else:
        rings.append(world.jobs, head, j)
    if origin == NONE:
        gates.wait_for_room(world, job)
    elif not job.is_blocked:
        shares.set_blocked(world, world.stations[origin], job, True)
        agenda.call(world, origin)


@inline
def _leave(world: World, j: int, bins: np.ndarray) -> None:
    job = world.jobs[j]
    clock, step = world.clock[0], world.steps[job.step]
    station = world.stations[step.station]
    end_stay(clock, step, job, bins)
    step.served += 1
    station.present -= 1
    station.holding -= 1
    if job.is_blocked:
        shares.set_blocked(world, station, job, False)
    if not (station.sharing or handling.has_left(world, job) or batches.leaves_others(world, job)):
        outages.release(world, station, job.server)
    if job.completes:
        count_completion(clock, step, job, bins)
        lives.complete(world, j)


@inline
def _enter(world: World, j: int) -> None:
    job = world.jobs[j]
    step = world.steps[job.next_step]
    station = world.stations[step.station]
    job.step, job.work = job.next_step, draw_span(world, step.law, step)
    handling.add_to(world, step, job)
    station.present += 1
    choices.settle(world, job)
    levels.arrive(world, station, job)
    pace.arrive(world, station, job)
    patience.begin(world, step, j)
    if station.sharing:
        sharing.join(world, station, j)
    elif not rules.join(world, station, j):
        lines.rank(world, step, job)
        if not agenda.has_moves(world) and servers.start_at_once(world, station, j):
            return
        lines.join(world, station, j)
        if not servers.may_start(world, station, job):
            return
    agenda.call(world, step.station)


@inline
def offer_room(world: World, s: int, next_step: int) -> None:
    """A job's room goes to the one that has been blocked longest, unless it stays for its next
    step.
    """
    head = world.stations[s].blocked_ring
    j = world.jobs[head].next
    if j != head and (next_step == NONE or world.steps[next_step].station != s):
        rings.remove(world.jobs, j)
        agenda.add_first_move(world, j)
