"""Putting the mechanisms' fields and tables together into a world, and making it larger."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from dsim.engines.events import (
    agenda,
    arrivals,
    calendar,
    histogram,
    jobs,
    lines,
    loop,
    measuring,
    outages,
    rings,
    routing,
    servers,
    sharing,
    ticks,
)
from dsim.engines.events.world import NEVER, Draft, World
from dsim.engines.memory import require_memory
from dsim.engines.random import pack
from dsim.models import features
from dsim.models.network import Network
from dsim.models.problem import Passage

_MECHANISMS = (
    agenda, arrivals, calendar, jobs, lines, loop, measuring, outages, routing, servers, sharing,
    ticks,
)  # fmt: skip
"""Each may declare FEATURES, and fields of the CLOCK, a STATION, a STEP, a JOB and a SERVER."""
_SPARE_JOBS = 256
_BYTES_PER_FAILING_SERVER = 160
"""With its outage and its two timers."""
_LONGEST_WAIT = 2.0**40
"""The most that a gap or a repair widens the histogram, in units of the longest service."""


def _record(name: str, **fields: str) -> np.dtype:
    """The fields that the mechanisms declare under a name; the widest first, to leave no gaps."""
    declared = [*fields.items()]
    for mechanism in _MECHANISMS:
        declared += getattr(mechanism, name, {}).items()
    return np.dtype(sorted(declared, key=lambda x: -np.dtype(x[1]).itemsize), align=True)


FEATURES = features.named("network").union(*(getattr(x, "FEATURES", ()) for x in _MECHANISMS))
_CLOCK, _STATION, _STEP = _record("CLOCK"), _record("STATION"), _record("STEP")
_JOB, _SERVER = _record("JOB", **rings.LINKS), _record("SERVER", **rings.LINKS)


def build_world(network: Network, passage: Passage | None = None) -> tuple[World, loop.Start]:
    """The tables of a network, and the start that `loop.reset` gives them."""
    failing = sum(station.servers for station in network.stations if station.failures)
    require_memory(failing * _BYTES_PER_FAILING_SERVER, "the servers that fail", "use fewer")
    clocks = np.zeros(1, _CLOCK)
    clock = clocks[0]
    clock["job_heads"] = jobs.FIRST_FREE_HEAD
    stations, steps = np.zeros(len(network.stations), _STATION), np.zeros(len(network.steps), _STEP)
    draft = Draft(clock, stations, steps, [])
    branches = routing.lay_out(network, draft)
    occupied = lines.lay_out(network, draft)
    sources = arrivals.lay_out(network, draft, passage.start if passage else 0)
    outage_table = outages.lay_out(network, draft)
    server_count = servers.lay_out(network, draft)
    timers = server_count + len(sources) + len(outage_table) + sharing.lay_out(network, draft)
    leaves = calendar.leaves_for(timers)
    clock["job_rows"], clock["server_rows"] = clock["job_heads"], clock["server_heads"]
    fixed = ticks.fixed_times(network)
    clock["ticks_per_unit"], clock["has_fixed_times"] = ticks.ticks_per_unit(fixed), len(fixed) > 0
    clock["lowest_bin"] = histogram_scale(network).lowest
    if passage:
        _set_ending(clock, passage)
    world = World(
        clock=clocks.copy(),
        jobs=np.zeros(clock["job_heads"] + steps["initial_jobs"].sum() + _SPARE_JOBS, _JOB),
        servers=np.zeros(clock["server_heads"] + server_count, _SERVER),
        timers=np.zeros(leaves, calendar.TIMER),
        tournament=np.zeros(2 * leaves, np.uint64),
        stations=stations.copy(),
        steps=steps.copy(),
        branches=branches,
        sources=sources,
        outages=outage_table,
        occupied=occupied.copy(),
        agenda=np.zeros(len(network.stations) + 1, np.uint32),
        laws=pack([(1, law) for law in draft.laws]),
    )
    return world, loop.Start(clocks, stations, steps, occupied)


def _set_ending(clock: Any, passage: Passage) -> None:
    clock["is_passage"], clock["most_jobs"], clock["most_lost"] = True, NEVER, math.inf
    clock["floor"] = -1
    if passage.wip is not None:
        clock["most_jobs"] = passage.wip - 1
    elif passage.floor is not None:
        clock["floor"] = passage.floor
    else:
        clock["most_lost"] = 0


def histogram_scale(network: Network) -> histogram.Scale:
    """The bins for a network's cycle times."""
    means = [float(law.mean) for _, law in network.distributions()]
    work = network.service_times.value
    shortest = work[work > 0].min(initial=max(means))
    longest = min(max(means), float(work.max() or max(means)) * _LONGEST_WAIT)
    longest *= max(network.population, 1)
    has_atoms = any(len(law.atoms) for _, law in network.distributions())
    return histogram.Scale.around(shortest, longest, has_atoms)


def grown(world: World) -> World:
    """This world with twice the rows in each table that is full."""
    clock = world.clock[0]
    if clock["job_heads"] + clock["jobs"] == len(world.jobs):
        world = world._replace(jobs=_doubled(world.jobs))
    if clock["server_rows"] == len(world.servers):
        world = world._replace(servers=_doubled(world.servers))
    if clock["timers_made"] == len(world.timers):
        world = world._replace(timers=_doubled(world.timers), tournament=_doubled(world.tournament))
        calendar.rebuild(world)
    return world


def _doubled(table: np.ndarray) -> np.ndarray:
    larger = np.zeros(2 * len(table), table.dtype)
    larger[: len(table)] = table
    return larger
