"""More ways for jobs to come: in groups, whenever a server is free, and at the start.

Of several jobs that come together, each brings the next as it moves. So one move never needs more
than one new record.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from dsim.engines.compiled import extra, inline, records
from dsim.engines.events import agenda, jobs, luck, shares
from dsim.engines.events.plant import gates, lives
from dsim.engines.events.ticks import in_ticks
from dsim.engines.events.world import NEVER, NONE, Draft, World
from dsim.engines.random import STRIDE, scramble, uniform
from dsim.models import features
from dsim.models.network import Network

FEATURES = features.named("group", "saturated", "initial")
STEP = {"group_law": "u4", "group_stream": "u8"}
JOB = {"followers": "i8"}
_FEED = records(last_turn="i8", step="u4")
_INITIAL = records(age="f8", due="f8", jobs="i8", step="u4", has_due="?")


def lay_out(network: Network, draft: Draft) -> tuple[np.ndarray, np.ndarray]:
    """Fill in the steps, and return the tables of saturated sources and of initial jobs."""
    draft.steps["group_law"] = NONE
    for source in network.sources:
        if source.group:
            draft.steps["group_law"][source.entries[0][0]] = draft.add_law(source.group)
    feeds = [(0, source.entries[0][0]) for source in network.sources if source.saturated]
    initial = [(x.age, x.due or 0.0, x.jobs, x.step, x.due is not None) for x in network.initial]
    return np.array(feeds, _FEED), np.array(initial, _INITIAL)


@inline
def start(world: World) -> None:
    """Begin a replication with the initial jobs."""
    clock = world.clock[0]
    for row in world.plant.initial:
        age = in_ticks(clock, row.age)
        clock.arrivals += row.jobs
        for _ in range(row.jobs):
            j = jobs.new_job(world, row.step)
            lives.begin(world, j)
            job = world.jobs[j]
            job.born = complex(-age, 0.0)
            job.due = complex(in_ticks(clock, row.due) if row.has_due else job.due.real - age, 0.0)
            agenda.add_move(world, j)


@extra
def arrive(world: World, k: int) -> bool:
    """An outside arrival to a step. A size that isn't whole is rounded by chance, so that its mean
    is kept.
    """
    step, size = world.steps[k], 1
    if step.group_law != NONE:
        step.group_stream += STRIDE + STRIDE
        drawn = luck.drawn(world, step.group_law, scramble(step.group_stream))
        size = int(min(drawn, NEVER))
        if uniform(scramble(step.group_stream - STRIDE)) < drawn - size:
            size += 1
    if size:
        _bring(world, k, size)
    return True


@extra
def bring_follower(world: World, job: Any) -> None:
    """A job is about to move."""
    if job.followers:
        _bring(world, job.next_step, job.followers)
        job.followers = 0


@extra
def feed(world: World) -> bool:
    """Let a saturated source send a job or a batch, if any can. They take turns."""
    feeds, chosen, size = world.plant.feeds, 0, 0
    for n, source in enumerate(feeds):
        if size == 0 or source.last_turn < feeds[chosen].last_turn:
            wanted = _wanted(world, world.steps[source.step])
            if wanted > 0:
                chosen, size = n, wanted
    if size == 0:
        return False
    _bring(world, feeds[chosen].step, size)
    feeds[chosen].last_turn = world.clock[0].arrivals
    return True


@inline
def _wanted(world: World, step: Any) -> int:
    """The jobs for a free server that no waiting job of this step will take, within the room."""
    station = world.stations[step.station]
    most, queued = 1, step.queued
    if step.load != NONE:
        most, queued = world.plant.loads[step.load].most, world.plant.loads[step.load].waiting
    if station.sharing:
        free = shares.working(world, station) - station.present
    else:
        free, v = station.servers - station.made, world.servers[station.idle_ring].next
        while v != station.idle_ring and free <= queued:
            free, v = free + 1, world.servers[v].next
    if free <= queued // most:
        return 0
    room = station.capacity - station.present
    return gates.room_in_regions(world, step, min(most - queued % most, room))


@inline
def _bring(world: World, k: int, size: int) -> None:
    j = jobs.new_job(world, k)
    lives.begin(world, j)
    world.jobs[j].is_arriving, world.jobs[j].followers = True, size - 1
    world.clock[0].arrivals += 1
    world.steps[k].offered += 1
    agenda.add_first_move(world, j)
