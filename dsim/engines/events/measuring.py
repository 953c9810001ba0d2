"""What a simulation adds up.

A job's time at a step is added when it leaves, and a server's when it stops. `collect` adds the
parts of those that are still going on.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from dsim.engines.compiled import inline, kernel
from dsim.engines.events import histogram, servers, sharing
from dsim.engines.events.world import NONE, World
from dsim.engines.instants import elapsed

CLOCK = {"since": "c16", "completed": "i8", "offered": "f8", "lost": "f8", "lowest_bin": "i8"}
STATION = {"busy_time": "f8"}
STEP = {"job_time": "f8", "served": "f8", "done": "f8", "cycle_time": "f8"}
JOB = {"counted_until": "c16"}

_WHOLE = 1e-13
"""A cycle time this close to whole ticks is a sum of fixed times."""


class Measured(NamedTuple):
    """Sums over the time that was measured, in the spec's unit."""

    totals: np.ndarray
    """Time, lost arrivals, and all arrivals."""
    by_step: np.ndarray
    """Rows: time x jobs, services, completions, and the cycle times of those."""
    busy: np.ndarray
    bins: np.ndarray
    """The histogram of cycle times."""


@inline
def count_stay(clock: Any, step: Any, job: Any) -> None:
    """Add the time that a job has spent at its step."""
    step.job_time += elapsed(clock.now, job.counted_until)
    job.counted_until = clock.now


@inline
def count_completion(clock: Any, step: Any, job: Any, bins: np.ndarray) -> None:
    """End a job's cycle. In a closed class the same record begins the next."""
    cycle_time = elapsed(clock.now, job.born)
    clock.completed += 1
    step.done += 1
    step.cycle_time += cycle_time
    is_atom = clock.has_fixed_times and abs(cycle_time - np.rint(cycle_time)) <= _WHOLE * cycle_time
    histogram.record(bins, clock.lowest_bin, cycle_time / clock.ticks_per_unit, is_atom)
    job.born = clock.now


@kernel
def collect(world: World, into: Measured) -> None:
    """Add what was measured since the last call to the sums, and start again from zero."""
    clock = world.clock[0]
    into.totals[0] += elapsed(clock.now, clock.since) / clock.ticks_per_unit
    into.totals[1] += clock.lost
    into.totals[2] += clock.offered
    clock.since, clock.lost, clock.offered = clock.now, 0.0, 0.0
    for job in world.jobs[clock.job_heads : clock.job_rows]:
        if job.step != NONE:
            count_stay(clock, world.steps[job.step], job)
    for k, step in enumerate(world.steps):
        into.by_step[0, k] += step.job_time / clock.ticks_per_unit
        into.by_step[1, k] += step.served
        into.by_step[2, k] += step.done
        into.by_step[3, k] += step.cycle_time / clock.ticks_per_unit
        step.job_time = step.served = step.done = step.cycle_time = 0.0
    for s, station in enumerate(world.stations):
        if station.sharing:
            sharing.catch_up(station, clock.now)
        else:
            servers.catch_up(world, station)
        into.busy[s] += station.busy_time / clock.ticks_per_unit
        station.busy_time = 0.0
