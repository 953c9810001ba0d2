"""Putting the mechanisms' fields and tables together into a world, and making it larger."""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import IntEnum
from itertools import accumulate
from types import ModuleType
from typing import Any

import numpy as np

from dsim.engines.events import (
    agenda,
    arrivals,
    branching,
    calendar,
    heaps,
    jobs,
    lines,
    loop,
    luck,
    measuring,
    outages,
    rings,
    routing,
    servers,
    shares,
    sharing,
    spreads,
    ticks,
)
from dsim.engines.events.plant import assembly
from dsim.engines.events.services import assembly as services
from dsim.engines.events.world import NEVER, Draft, World
from dsim.engines.memory import require_memory
from dsim.models import features
from dsim.models.distributions import Distribution
from dsim.models.network import Network
from dsim.models.problem import Passage

_MECHANISMS = (
    agenda, arrivals, branching, calendar, heaps, jobs, lines, loop, measuring, outages, routing,
    servers, shares, sharing, spreads, ticks,
)  # fmt: skip
"""Each may declare FEATURES, and fields of the CLOCK, a STATION, a STEP, a JOB, a SERVER and a
TIMER. So may those of the plant and the services, and the values of a BLANK_JOB that are not 0.
"""
_SPARE_JOBS = 256
_BYTES_PER_SERVER, _BYTES_PER_OUTAGE = 200, 200
"""With their timers."""


def _declared(mechanisms: Sequence[ModuleType], name: str) -> list[Any]:
    return [item for x in mechanisms for item in getattr(x, name, {}).items()]


def _table(mechanisms: Sequence[ModuleType], name: str, rows: int, **fields: str) -> np.ndarray:
    """Zeros, in the fields that are declared under a name; the widest first, to leave no gaps."""
    declared = [*fields.items(), *_declared(mechanisms, name)]
    declared.sort(key=lambda field: -np.dtype(field[1]).itemsize)
    return np.zeros(rows, np.dtype(declared, align=True))


def _features(mechanisms: Sequence[ModuleType]) -> frozenset[str]:
    return features.named("network").union(*(getattr(x, "FEATURES", ()) for x in mechanisms))


class Kernel(IntEnum):
    """Each is compiled apart, and has the mechanisms of those before it."""

    PLAIN = 0
    PLANT = 1
    SERVICES = 2


_OF_KERNEL = list(accumulate((_MECHANISMS, assembly.MECHANISMS, services.MECHANISMS)))
FEATURES = _features(_OF_KERNEL[-1])


def build_world(
    network: Network, passage: Passage | None = None, least: Kernel = Kernel.PLAIN, periods: int = 1
) -> tuple[World, loop.Start, list[Distribution]]:
    """The tables of a network, the start that `loop.reset` gives them and the laws in their order,
    for the first kernel from `least` that can run it. Service levels are counted in so many
    `periods`.
    """
    used = {use.feature for use in features.uses(network)}
    kernel = next(x for x in Kernel if x >= least and used <= _features(_OF_KERNEL[x]))
    mechanisms = _OF_KERNEL[kernel]
    sizes = [_BYTES_PER_SERVER + _BYTES_PER_OUTAGE * len(x.failures) for x in network.stations]
    needed = float(np.dot(sizes, servers.made_at_start(network)))
    require_memory(needed, "the servers that fail or differ", "use fewer")
    clocks = _table(mechanisms, "CLOCK", 1)
    stations = _table(mechanisms, "STATION", len(network.stations))
    steps = _table(mechanisms, "STEP", len(network.steps))
    clock = clocks[0]
    clock["job_heads"] = jobs.FIRST_FREE_HEAD
    fixed = ticks.fixed_times(network)
    clock["ticks_per_unit"], clock["has_fixed_times"] = ticks.ticks_per_unit(fixed), len(fixed) > 0
    if passage:
        _set_ending(clock, passage)
    draft = Draft(clock, stations, steps, {}, [])
    routing.lay_out(network, draft)
    branches = branching.lay_out(network, draft)
    occupied = lines.lay_out(network, draft)
    sources = arrivals.lay_out(network, draft, passage.start if passage else 0)
    outage_table = outages.lay_out(network, draft)
    server_count = servers.lay_out(network, draft)
    timers = server_count + len(sources) + sharing.lay_out(network, draft)
    timers += int(np.count_nonzero(~outage_table["by_jobs"]))
    plant = plant_start = service_tables = None
    if kernel >= Kernel.PLANT:
        plant, plant_start = assembly.lay_out(network, draft, len(outage_table))
        timers += len(plant.loads)
    if kernel >= Kernel.SERVICES:
        service_tables = services.lay_out(
            network, draft, passage.states if passage else (), periods
        )
        timers += len(service_tables.shifts)
    leaves = calendar.leaves_for(timers)
    clock["job_rows"], clock["server_rows"] = clock["job_heads"], clock["server_heads"]
    spreads.lay_out(network, draft)
    first_jobs = steps["initial_jobs"].sum() + sum(x.jobs for x in network.initial)
    job_rows = int(clock["job_heads"] + first_jobs + _SPARE_JOBS)
    job_table = _table(mechanisms, "JOB", job_rows, **rings.LINKS)
    for name, value in _declared(mechanisms, "BLANK_JOB"):
        job_table[name][jobs.BLANK] = value
    world = World(
        clock=clocks.copy(),
        jobs=job_table,
        servers=_table(mechanisms, "SERVER", clock["server_heads"] + server_count, **rings.LINKS),
        timers=_table(mechanisms, "TIMER", leaves),
        tournament=np.zeros(2 * leaves, np.uint64),
        stations=stations.copy(),
        steps=steps.copy(),
        branches=branches,
        sources=sources,
        outages=outage_table,
        occupied=occupied.copy(),
        agenda=np.zeros(len(network.stations) + 1, np.uint32),
        laws=luck.packed(draft.laws),
        services=service_tables,
        plant=plant and plant._replace(bindings=_longer(plant.bindings, job_rows)),
    )
    return world, loop.Start(clocks, stations, steps, occupied, plant_start), list(draft.laws)


def _set_ending(clock: Any, passage: Passage) -> None:
    clock["is_passage"], clock["most_jobs"], clock["most_lost"] = True, NEVER, math.inf
    clock["floor"] = -1
    if passage.wip is not None:
        clock["most_jobs"] = passage.wip - 1
    elif passage.floor is not None:
        clock["floor"] = passage.floor
    elif not passage.states:
        clock["most_lost"] = 0


def grown(world: World) -> World:
    """This world with twice the rows in each table that is full."""
    clock = world.clock[0]
    if clock["job_heads"] + clock["jobs"] + clock["headroom"] >= len(world.jobs):
        rows, plant = 2 * len(world.jobs), world.plant
        plant = plant and plant._replace(bindings=_longer(plant.bindings, rows))
        world = world._replace(jobs=_longer(world.jobs, rows), plant=plant)
    if clock["server_rows"] == len(world.servers):
        world = world._replace(servers=_longer(world.servers, 2 * len(world.servers)))
    if clock["timers_made"] == len(world.timers):
        rows = 2 * len(world.timers)
        world = world._replace(
            timers=_longer(world.timers, rows), tournament=_longer(world.tournament, 2 * rows)
        )
        calendar.rebuild(world)
    return world


def _longer(table: np.ndarray, rows: int) -> np.ndarray:
    larger = np.zeros((rows, *table.shape[1:]), table.dtype)
    larger[: len(table)] = table
    return larger
