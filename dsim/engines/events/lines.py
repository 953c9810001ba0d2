"""Waiting lines: who is served next, and who goes before whom.

A line is a ring of jobs, known by its head. A FCFS station has one. Any other has a line for jobs
that a failure interrupted, then one for each rank, and last one that stays empty. A bit for each
line says whether it holds a job, so the cost doesn't grow with the ranks. The last line's bit is
always set, which ends the search for the best.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from dsim.engines.compiled import inline, lowest_bit
from dsim.engines.events import rings
from dsim.engines.events.world import Draft, World
from dsim.models import features
from dsim.models.network import Network

FEATURES = features.named("shared_station", "priorities", "newest_first")
CLOCK = {"visits": "i8"}
STATION = {
    "waiting": "u4",
    "first_line": "u4",
    "last_line": "u4",
    "best_line": "u4",
    "newest_first": "?",
}
STEP = {"line": "u4"}
JOB = {"line": "u4", "precedence": "i8"}
"""Under preemption a job interrupts one of higher `precedence`."""

_BITS = 32
"""The lines that one word of `occupied` covers."""


def lay_out(network: Network, draft: Draft) -> np.ndarray:
    """Fill in the lines, and return the table `occupied`."""
    last_lines = []
    for s, (row, steps) in enumerate(zip(draft.stations, network.steps_at)):
        ranks = np.array([network.steps[k].rank for k in steps], int)
        row["newest_first"] = network.stations[s].newest_first
        if network.has_priorities(s) or row["newest_first"]:
            first = draft.reserve("job_heads", ranks.max(initial=0) + 3)
            draft.steps["line"][steps] = first + 1 + ranks
            last_lines.append(first + ranks.max(initial=0) + 2)
        else:
            draft.steps["line"][steps] = first = draft.reserve("job_heads")
            last_lines.append(first)
        row["first_line"] = first
    draft.stations["last_line"] = draft.stations["best_line"] = last_lines
    occupied = np.zeros(last_lines[-1] // _BITS + 1, np.int64)
    for line in last_lines:
        occupied[line // _BITS] |= 1 << (line % _BITS)
    return occupied


@inline
def rank(world: World, step: Any, job: Any) -> None:
    """Give a job that has just come its line and its precedence."""
    job.line = job.precedence = step.line
    if world.stations[step.station].newest_first:
        world.clock[0].visits += 1
        job.precedence = -world.clock[0].visits


@inline
def join(world: World, station: Any, j: int) -> None:
    """Put a job that has just come in its line."""
    line = world.jobs[j].line
    if station.newest_first:
        rings.insert_after(world.jobs, line, j)
    else:
        rings.append(world.jobs, line, j)
    _count_in(world, station, line)


@inline
def put_back(world: World, station: Any, j: int) -> None:
    """Put an interrupted job first, but for any that would interrupt it."""
    job = world.jobs[j]
    if not station.preemptive:
        job.line = station.first_line
    before, after = job.line, world.jobs[job.line].next
    while (
        station.preemptive and after != job.line and world.jobs[after].precedence < job.precedence
    ):
        before, after = after, world.jobs[after].next
    rings.insert_after(world.jobs, before, j)
    _count_in(world, station, job.line)


@inline
def first(world: World, station: Any) -> int:
    """The job to serve next. One must be waiting."""
    return world.jobs[station.best_line].next


@inline
def leave(world: World, station: Any, j: int) -> None:
    """Take a job out of its line, wherever it stands."""
    rings.remove(world.jobs, j)
    station.waiting -= 1
    if station.first_line == station.last_line:
        return
    line, occupied = world.jobs[j].line, world.occupied
    occupied[line // _BITS] ^= np.int64(rings.is_empty(world.jobs, line)) << (line % _BITS)
    word = station.first_line // _BITS
    bits = occupied[word] & -(1 << (station.first_line % _BITS))
    while bits == 0:
        word += 1
        bits = occupied[word]
    station.best_line = word * _BITS + lowest_bit(bits)


@inline
def _count_in(world: World, station: Any, line: int) -> None:
    station.waiting += 1
    if station.first_line != station.last_line:
        world.occupied[line // _BITS] |= 1 << (line % _BITS)
        station.best_line = min(station.best_line, line)
