"""Driving the event loop from Python: in slices, with room for jobs and a watch for trouble."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dsim import interrupt, limits
from dsim.engines.deadlock import deadlock, knot
from dsim.engines.events import histogram, loop
from dsim.engines.events.world import NEVER, NONE, build_world
from dsim.errors import Untrusted, listing
from dsim.models.network import Network
from dsim.models.problem import Passage

_SLICE = 1_000_000


class Measured(NamedTuple):
    """Sums over the time that was measured."""

    totals: np.ndarray
    """Time, lost arrivals, and all arrivals."""
    by_step: np.ndarray
    """Rows: time x jobs, services, completions, and the cycle times of those."""
    busy: np.ndarray
    bins: np.ndarray


class Simulator:
    """One network, simulated one replication at a time."""

    def __init__(self, network: Network, passage: Passage | None = None) -> None:
        self.network = network
        self.world = build_world(network, passage)
        self.clock = self.world.clock[0]
        self.clock["lowest_bin"] = lowest_bin(network)
        self._unused = self.blank()

    def blank(self) -> Measured:
        """Sums of nothing."""
        by_step, busy = np.zeros((4, len(self.network.steps))), np.zeros(len(self.network.stations))
        return Measured(np.zeros(3), by_step, busy, np.zeros((histogram.BINS, 3)))

    def reset(self, key: np.uint64, replication: int) -> None:
        """Start a replication."""
        loop.reset(self.world, key, replication)

    def run(
        self, unit: str, length: float, into: Measured | None, most_events: float = math.inf
    ) -> None:
        """Go on for a `horizon`, or a number of `customers` or `transitions`; None discards the
        sums.
        """
        clock = self.clock
        until = float(clock["now"] + length) if unit == "horizon" else math.inf
        completed = int(clock["completed"] + length) if unit == "customers" else NEVER
        events = int(
            min(
                clock["events"] + min(length if unit == "transitions" else NEVER, most_events),
                NEVER,
            )
        )
        clock["measuring"] = into is not None
        sums = into or self._unused
        while length:
            slice_end = min(int(clock["events"]) + _SLICE, events)
            status = loop.advance(self.world, sums.bins, until, completed, slice_end)
            self._attend(status)
            if status == loop.REACHED and (clock["events"] < slice_end or slice_end == events):
                break
        loop.collect(self.world, sums.totals, sums.by_step, sums.busy)

    def passages(
        self, key: np.uint64, paths: range, times: np.ndarray, longest: float
    ) -> np.ndarray | None:
        """The sums of `loop.passages`; None if a path is still going after `longest`
        events.
        """
        clock, sums = self.clock, np.zeros(2 + len(times))
        clock["path"] = paths.start
        while clock["path"] < paths.stop:
            slice_end = int(clock["events"]) + _SLICE
            arguments = self._unused.bins, key, paths.stop, times, sums, slice_end
            self._attend(loop.passages(self.world, *arguments), deadlock_ends=False)
            if clock["running"] and clock["sequence"] > longest:
                return None
        return sums

    def backlog(self) -> np.ndarray:
        """The jobs waiting at each station with unlimited room."""
        stations = self.world.stations
        return (stations["present"] - stations["serving"]) * (stations["capacity"] == NEVER)

    def diverging(self) -> Untrusted:
        """The finding that the queues grow without bound."""
        backlog = self.backlog()
        names = listing(
            self.network.stations[s].name for s in np.flatnonzero(backlog >= backlog.max() / 10)
        )
        return Untrusted(
            f"diverging: the queues grow without bound ({backlog.sum():,} jobs wait at {names} by "
            f"time {self.clock['now']:.3g}), so the network is unstable and has no steady state; "
            "lower the load, or change the priorities or buffers"
        )

    def _attend(self, status: int, deadlock_ends: bool = True) -> None:
        interrupt.check()
        stations = self.world.stations
        if deadlock_ends and np.count_nonzero(stations["blocked"]) > 1:
            self._check_deadlock()
        if status == loop.NEEDS_ROOM:
            if self.clock["jobs"] > limits.JOBS:
                raise self.diverging()
            self.world = self.world.grown()

    def _check_deadlock(self) -> None:
        stations, owners = self.world.stations, self.world.owners
        waits = []
        for goal in np.flatnonzero(stations["first_held"] != NONE):
            j = stations[goal]["first_held"]
            while j != NONE:
                waits.append((self.network.station_of[owners[j]["at"]], goal))
                j = owners[j]["after"]
        blocked = stations["blocked"]
        stalled = (blocked > 0) & (blocked >= np.minimum(stations["servers"], stations["present"]))
        if knot(stalled, np.array(waits, np.int64)):
            raise deadlock(self.network, np.flatnonzero(stalled))


def lowest_bin(network: Network) -> int:
    """Where the histogram of cycle times starts."""
    return histogram.lowest_bin(float(network.service_times.value.max()))
