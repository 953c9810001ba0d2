"""The factory's mechanisms as one: their tables, their start, and their timers."""

from __future__ import annotations

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from dsim.engines.compiled import extra
from dsim.engines.events import agenda, rings
from dsim.engines.events.calendar import Event, stop_timer
from dsim.engines.events.plant import (
    batches,
    bindings,
    crews,
    dispatching,
    entries,
    forks,
    gates,
    handling,
    lives,
    lookahead,
    pauses,
    resources,
    rules,
    setups,
    tails,
    wear,
)
from dsim.engines.events.world import Draft, World, copy_rows
from dsim.engines.random import split
from dsim.models.network import Network

MECHANISMS = (
    batches, bindings, crews, dispatching, entries, forks, gates, handling, lives, lookahead,
    pauses, resources, rules, setups, tails, wear,
)  # fmt: skip


class Plant(NamedTuple):
    """The tables of these mechanisms."""

    resources: np.ndarray
    needs: np.ndarray
    requests: np.ndarray
    changes: np.ndarray
    loads: np.ndarray
    listed: np.ndarray
    bindings: np.ndarray
    """A row for each row of the jobs."""
    regions: np.ndarray
    copies: np.ndarray
    feeds: np.ndarray
    initial: np.ndarray


class PlantStart(NamedTuple):
    """These tables as every replication begins."""

    resources: np.ndarray
    loads: np.ndarray
    regions: np.ndarray
    feeds: np.ndarray


class _Stream(IntEnum):
    SETUPS = 0
    HANDLING = 1
    DUES = 2
    GROUPS = 3
    LOTS = 4


def lay_out(network: Network, draft: Draft, outages: int) -> tuple[Plant, PlantStart]:
    """Fill in the draft, and return the tables. `bindings` has no rows yet."""
    for mechanism in (dispatching, handling, lives, pauses):
        mechanism.lay_out(network, draft)
    feeds, initial = entries.lay_out(network, draft)
    plant = Plant(
        resources=resources.lay_out(network, draft),
        needs=np.array(draft.needs, np.uint32),
        requests=np.zeros(len(network.stations) + outages, crews.REQUEST),
        changes=setups.lay_out(network, draft),
        loads=batches.lay_out(network, draft),
        listed=rules.lay_out(network, draft),
        bindings=np.zeros((0, bindings.lay_out(network, draft)), np.uint32),
        regions=gates.lay_out(network, draft),
        copies=forks.lay_out(network, draft),
        feeds=feeds,
        initial=initial,
    )
    return plant, PlantStart(*(getattr(plant, name).copy() for name in PlantStart._fields))


@extra
def start(world: World, tables: PlantStart, stream: Any) -> None:
    """Begin a replication, before any job is made."""
    plant = world.plant
    copy_rows(tables.resources, plant.resources)
    copy_rows(tables.loads, plant.loads)
    copy_rows(tables.regions, plant.regions)
    copy_rows(tables.feeds, plant.feeds)
    rings.clear(plant.requests, len(world.stations))
    for step in world.steps:
        own = split(stream, step.stream_number)
        step.setup_stream = split(own, _Stream.SETUPS.value)
        step.handling_stream = split(own, _Stream.HANDLING.value)
        step.due_stream = split(own, _Stream.DUES.value)
        step.group_stream = split(own, _Stream.GROUPS.value)
    for station in world.stations:
        station.lot_stream = split(split(stream, station.stream_number), _Stream.LOTS.value)
    batches.start(world)
    entries.start(world)


@extra
def lacks_room(world: World) -> bool:
    """Whether one move or event could overflow the jobs or the timers."""
    clock = world.clock[0]
    if clock.job_heads + clock.jobs + clock.headroom >= len(world.jobs):
        return True
    return clock.timers_made == len(world.timers)


@extra
def ring(world: World, t: int) -> bool:
    """Act on a timer, if it is one of these mechanisms'."""
    timer = world.timers[t]
    if timer.event == Event.TAIL_ENDS:
        tails.end(world, timer.subject)
    elif timer.event == Event.SETUP_ENDS:
        pauses.end_setup(world, timer.subject)
    elif timer.event == Event.BATCH_DUE:
        stop_timer(world, t)
        agenda.call(world, timer.subject)
    else:
        return False
    return True
