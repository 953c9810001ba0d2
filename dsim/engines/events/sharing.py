"""Processor sharing: n jobs on c servers each run at min(1, c / n).

The jobs advance one virtual clock, and sit in a skew heap by the virtual time at which they end.
No job has a server of its own, so the station has the one timer.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from dsim.engines.compiled import inline
from dsim.engines.events.calendar import Event, Tier, new_timer, set_timer, stop_timer
from dsim.engines.events.world import NONE, Draft, World
from dsim.engines.instants import elapsed, is_before, plus
from dsim.models import features
from dsim.models.network import Network

FEATURES = features.named("sharing")
STATION = {
    "sharing": "?", "sharers": "u4", "soonest": "u4", "share_timer": "u4", "speed": "f8",
    "virtual": "c16", "virtual_since": "c16",
}  # fmt: skip
JOB = {"left_child": "u4", "right_child": "u4", "virtual_end": "c16"}

_ROUNDING = 1e-13
"""The error, as a share of a job's time, that speeds such as 1/3 leave in its end."""


def lay_out(network: Network, draft: Draft) -> int:
    """Fill in the stations, and return the timers that they need."""
    draft.stations["sharing"] = [x.sharing and x.servers < math.inf for x in network.stations]
    draft.stations["soonest"] = NONE
    return int(draft.stations["sharing"].sum())


@inline
def start(world: World) -> None:
    """Begin a replication."""
    for s, station in enumerate(world.stations):
        if station.sharing:
            station.share_timer = new_timer(world, Event.SHARE_ENDS, s)


@inline
def join(world: World, station: Any, j: int) -> None:
    """Give a job that has just come its share."""
    job = world.jobs[j]
    catch_up(station, world.clock[0].now)
    job.virtual_end = plus(station.virtual, job.work)
    job.left_child = job.right_child = NONE
    station.soonest = _meld(world.jobs, station.soonest, j)
    station.sharers += 1


@inline
def finish(world: World, s: int) -> int:
    """End the service of the job with least work left, and return it."""
    station = world.stations[s]
    j = station.soonest
    job = world.jobs[j]
    now = world.clock[0].now
    station.busy_time += station.serving * elapsed(now, station.virtual_since)
    station.virtual, station.virtual_since = job.virtual_end, now
    station.soonest = _meld(world.jobs, job.left_child, job.right_child)
    station.sharers -= 1
    return j


@inline
def reshare(world: World, station: Any) -> None:
    """Divide the servers that work and hold no blocked job, and set the next end of a service."""
    clock = world.clock[0]
    catch_up(station, clock.now)
    serving = max(min(station.servers - station.down - station.holding, station.sharers), 0)
    station.serving = serving
    if station.sharers == 0:
        station.virtual = 0j
    if serving == 0:
        station.speed = 0.0
        stop_timer(world, station.share_timer)
        return
    station.speed = serving / station.sharers
    job = world.jobs[station.soonest]
    left = max(elapsed(job.virtual_end, station.virtual), 0.0) * (station.sharers / serving)
    end = plus(clock.now, complex(left, 0.0))
    if clock.has_fixed_times:
        tick = complex(np.rint(end.real), 0.0)
        is_on_tick = abs(elapsed(end, tick)) <= _ROUNDING * job.work.real / station.speed
        if is_on_tick and not is_before(tick, clock.now):
            end = tick
    set_timer(world, station.share_timer, end, Tier.COMPLETION)


@inline
def catch_up(station: Any, now: complex) -> None:
    """Bring a station's virtual clock and busy time up to now."""
    span = elapsed(now, station.virtual_since)
    if span > 0:
        station.busy_time += station.serving * span
        station.virtual = plus(station.virtual, complex(station.speed * span, 0.0))
        station.virtual_since = now


@inline
def _meld(jobs: np.ndarray, a: int, b: int) -> int:
    """Join two skew heaps: merge their right spines, and swap the children along the way."""
    root: Any = np.uint32(NONE)
    parent = root
    while a != NONE and b != NONE:
        if is_before(jobs[b].virtual_end, jobs[a].virtual_end):
            a, b = b, a
        if parent == NONE:
            root = a
        else:
            jobs[parent].left_child = a
        parent, a = a, jobs[a].right_child
        jobs[parent].right_child = jobs[parent].left_child
    rest = b if a == NONE else a
    if parent == NONE:
        return rest
    jobs[parent].left_child = rest
    return root
