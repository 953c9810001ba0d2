"""Where jobs come from: outside arrivals, and the jobs that are there at the start."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsim.engines.compiled import inline, records
from dsim.engines.events import agenda
from dsim.engines.events.calendar import Event, Tier, new_timer, set_timer
from dsim.engines.events.jobs import new_job
from dsim.engines.events.plant import entries, lives
from dsim.engines.events.services import rates
from dsim.engines.events.ticks import draw_span
from dsim.engines.events.world import NONE, Draft, World
from dsim.engines.instants import plus
from dsim.engines.random import STRIDE, pass_over, split
from dsim.models import features
from dsim.models.network import Network

FEATURES = features.named("arrivals", "population", "classes")
CLOCK = {"arrivals": "i8"}
STEP = {"initial_jobs": "u4"}
_SOURCE = records(step="u4", law="u4", timer="u4", stream="u8", stream_number="u4")


def lay_out(network: Network, draft: Draft, open_jobs: int) -> np.ndarray:
    """Fill in the first jobs, and return the table of sources. `open_jobs` start at the first."""
    sources = [source for source in network.sources if source.arrival]
    table = np.zeros(len(sources), _SOURCE)
    table["step"] = [source.entries[0][0] for source in sources]
    table["stream_number"] = network.streams.sources
    table["law"] = [draft.add_law(law) for law in network.arrivals]
    draft.steps["initial_jobs"] = network.initial_jobs()
    if open_jobs:
        draft.steps["initial_jobs"][table["step"][0]] = open_jobs
    return table


@inline
def start(world: World, stream: Any) -> None:
    """Begin a replication, with a stream for each source."""
    for c, source in enumerate(world.sources):
        source.timer = new_timer(world, Event.ARRIVAL, c)
        source.stream = split(split(stream, source.stream_number), 0)
        _wind(world, source)
    for k, step in enumerate(world.steps):
        for _ in range(step.initial_jobs):
            j = new_job(world, k)
            lives.begin(world, j)
            agenda.add_move(world, j)


@inline
def arrive(world: World, c: int) -> Any:
    """An outside arrival: the job to move first, or NONE."""
    clock, source = world.clock[0], world.sources[c]
    step = world.steps[source.step]
    station = world.stations[step.station]
    _wind(world, source)
    if entries.arrive(world, source.step):
        return agenda.take_move(world)
    clock.arrivals += 1
    step.offered += 1
    if station.present < station.capacity:
        return new_job(world, source.step)
    clock.lost += 1
    step.lost += 1
    step.stream += STRIDE  # its service is passed over, to keep the points of a sweep in step
    pass_over(world.laws, step.law)
    return np.uint32(NONE)


@inline
def _wind(world: World, source: Any) -> None:
    gap = draw_span(world, source.law, source)
    stretched = rates.stretch(world, world.steps[source.step], gap.real)
    if stretched:
        gap = stretched + 0j
    set_timer(world, source.timer, plus(world.clock[0].now, gap), Tier.ARRIVAL)
