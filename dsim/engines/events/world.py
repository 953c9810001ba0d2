"""The tables and the state of an event simulation."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from dsim.engines.compiled import records
from dsim.engines.events.timers import TIMER
from dsim.engines.random import Laws, pack
from dsim.models import features
from dsim.models.distributions import Distribution
from dsim.models.network import Network
from dsim.models.problem import Passage

FEATURES = features.named(
    "network", "arrivals", "population", "classes", "routing", "shared_station", "priorities",
    "phase_type", "general_times", "servers", "capacity", "sharing", "preemptive", "failures",
)  # fmt: skip
JOB, SHARED, SERVER, SOURCE = range(4)
"""Who owns a timer. At one instant, completions go first, then failures and repairs, then
arrivals.
"""
NONE = 2**32 - 1
"""No index. Indices are unsigned, which spares the kernels the test for a negative one."""
NEVER = 2**62
WORD = 62
"""The waiting lines of a station that one word of `masks` covers."""

CLOCK = records(
    now="f8", since="f8", timers="u4", hole="?", sequence="i8", events="i8", completed="i8",
    jobs="i8", arrivals="i8", offered="f8", lost="f8", spare="u4", fresh="u4", fixed="i8",
    measuring="?", stop_wip="i8", stop_floor="i8",
    stop_on_loss="?", path="i8", running="?", lowest_bin="i8",
)  # fmt: skip
OWNER = records(
    role="u4", at="u4", slot="u4", before="u4", after="u4", goal="u4", completes="u4", law="u4",
    work="f8", due="f8", born="f8", stream="u8",
)  # fmt: skip
"""A job at a step, a sharing station, a server's failure clock, or a source."""
STATION = records(
    servers="i8", capacity="i8", up="i8", present="i8", serving="i8", waiting="i8", blocked="i8",
    sharing="u4", preemptive="u4", first_line="u4", first_mask="u4", last_served="u4",
    first_held="u4", last_held="u4", timer="u4", root="u4", speed="f8", virtual="f8", since="f8",
    busy="f8",
)  # fmt: skip
STEP = records(
    station="u4", line="u4", first_branch="u4", branches="u4", initial="i8", jobs="i8", since="f8",
    area="f8", served="f8", done="f8", cycle="f8", service_stream="u8", route_stream="u8",
)  # fmt: skip
BRANCH = records(threshold="f8", goal="u4", completes="u4")
LINE = records(first="u4", last="u4")


class World(NamedTuple):
    """Everything that the event kernel reads and writes."""

    clock: np.ndarray
    owners: np.ndarray
    heap: np.ndarray
    stations: np.ndarray
    steps: np.ndarray
    branches: np.ndarray
    lines: np.ndarray
    """A station's line 0 holds interrupted jobs that resume first; line r + 1 holds rank r."""
    masks: np.ndarray
    laws: Laws
    """The service of each step, then the times of the clocks."""

    def grown(self) -> World:
        """This world with twice the room for jobs."""
        owners, heap = (np.concatenate([x, np.zeros_like(x)]) for x in (self.owners, self.heap))
        return self._replace(owners=owners, heap=heap)


def build_world(network: Network, passage: Passage | None = None) -> World:
    """The tables of a network; `loop.reset` puts it in its first state."""
    laws = [step.service for step in network.steps]
    fixed = [(SOURCE, s.entries[0][0], _add(laws, s.arrival)) for s in network.sources if s.arrival]
    stations = np.zeros(len(network.stations), STATION)
    lines = masks = 0
    for s, (station, row) in enumerate(zip(network.stations, stations)):
        row["servers"], row["capacity"] = min(station.servers, NEVER), min(station.capacity, NEVER)
        row["sharing"] = station.sharing and station.servers < math.inf
        row["preemptive"] = station.preemptive
        row["first_line"], row["first_mask"], row["timer"] = lines, masks, len(fixed)
        count = 2 + max((network.steps[k].rank for k in network.steps_at[s]), default=0)
        lines, masks = lines + count, masks + 1 + count // WORD
        if row["sharing"]:
            fixed.append((SHARED, s, 0))
        if station.failures:
            fixed += [(SERVER, s, _add(laws, *station.failures))] * int(station.servers)
    steps, branches = _routes(network)
    if passage and passage.start:
        steps["initial"][fixed[0][1]] = passage.start
    owners = np.zeros(len(fixed) + int(steps["initial"].sum()) + 256, OWNER)
    for name, column in zip(("role", "at", "law"), zip(*fixed)):
        owners[name][: len(fixed)] = column
    clock = np.zeros(1, CLOCK)
    clock["fixed"] = len(fixed)
    clock["stop_wip"] = passage.wip if passage and passage.wip else NEVER
    clock["stop_floor"] = passage.floor if passage and passage.floor is not None else -1
    clock["stop_on_loss"] = passage is not None and passage.wip is None and passage.floor is None
    return World(
        clock,
        owners,
        np.zeros(len(owners) + 1, TIMER),
        stations,
        steps,
        branches,
        np.zeros(lines, LINE),
        np.zeros(masks, np.int64),
        pack([(1, law) for law in laws]),
    )


def _add(laws: list[Distribution], *more: Distribution) -> int:
    laws += more
    return len(laws) - len(more)


def _routes(network: Network) -> tuple[np.ndarray, np.ndarray]:
    steps = np.zeros(len(network.steps), STEP)
    steps["initial"] = network.initial_jobs()
    branches: list[tuple[Any, ...]] = []
    for step, row in zip(network.steps, steps):
        source = network.sources[step.source]
        restarts = [(NONE, 1.0)] if source.arrival else source.entries
        options = [(float(p), to, False) for to, p in step.next]
        options += [(float(step.exit) * float(p), to, True) for to, p in restarts]
        options = [option for option in options if option[0] > 0]
        thresholds = np.cumsum([option[0] for option in options])
        row["station"], row["line"] = step.station, step.rank + 1
        row["first_branch"], row["branches"] = len(branches), len(options)
        branches += [(x / thresholds[-1], *option[1:]) for x, option in zip(thresholds, options)]
    return steps, np.array(branches, BRANCH)
