"""Driving the event loop from Python: in slices, with room to grow and a watch for trouble."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from dsim import interrupt, limits
from dsim.engines.deadlock import deadlock, knot
from dsim.engines.events import following, loop, luck
from dsim.engines.events.build import Kernel, build_world, grown
from dsim.engines.events.loop import Stop
from dsim.engines.events.measuring import ByStation, ByStep, Measured, collect
from dsim.engines.events.plant import stalls
from dsim.engines.events.spreads import Spreads
from dsim.engines.events.ticks import in_ticks
from dsim.engines.events.world import NEVER
from dsim.engines.instants import plus
from dsim.errors import Untrusted, listing
from dsim.models.network import Network
from dsim.models.problem import Passage

_SLICE = 1_000_000
"""The events between two looks at whether the run should stop."""
_SEARCH_AFTER, _SEARCH_GROWTH = 400, 8
"""A plant is searched for a deadlock after so many events for each step, and then whenever the
events have grown by this factor.
"""


class Simulator:
    """One network, simulated one replication at a time."""

    def __init__(
        self,
        network: Network,
        passage: Passage | None = None,
        least: Kernel = Kernel.PLAIN,
        periods: int = 1,
    ) -> None:
        self.network = network
        self.world, self._start, self.laws = build_world(network, passage, least, periods)
        self._endings = len(passage.endings) if passage else 0
        self.clock = self.world.clock.view(np.recarray)[0]
        self.spreads = Spreads(network)
        self.events = 0
        """Over all replications."""
        self._unused = self.blank()
        self._can_stall = bool(self.world.plant) and stalls.can_stall(network)
        self._next_search = self._first_search = _SEARCH_AFTER * len(network.steps)

    @property
    def now(self) -> float:
        """The time, in the spec's unit."""
        return float(self.clock.now.real / self.clock.ticks_per_unit)

    def blank(self, *leading: int) -> Measured:
        """Sums of nothing. All but the histograms may have a leading axis."""
        network = self.network
        return Measured(
            np.zeros((*leading, 1)),
            np.zeros((*leading, len(ByStep), len(network.steps))),
            np.zeros((*leading, len(ByStation), len(network.stations))),
            np.zeros((*leading, len(network.resources))),
            np.zeros((*leading, len(network.resources))),
            np.zeros((*leading, len(network.conditions))),
            np.zeros((*leading, len(luck.Weight), len(self.laws) + len(self.world.branches))),
            np.zeros(self.spreads.shape),
        )

    def reset(self, key: np.uint64, replication: int) -> None:
        """Start a replication."""
        loop.reset(self.world, self._start, key, replication)
        self._next_search = self._first_search

    def run(self, unit: str, length: float, into: Measured | None) -> None:
        """Go on for a `horizon`, or some `customers` or `transitions`. None discards the sums."""
        if not length:
            return
        clock, sums = self.clock, into or self._unused
        first_event = int(clock.events)
        until, completed, events = complex(math.inf), NEVER, NEVER
        if unit == "horizon":
            until = plus(complex(clock.now), complex(in_ticks(clock, length)))
        elif unit == "customers":
            completed = int(clock.completed) + int(length)
        else:
            events = first_event + int(length)
        while True:
            slice_end = min(int(clock.events) + _SLICE, events)
            stop = loop.advance(self.world, sums.bins, until, completed, slice_end)
            if stop != Stop.NEEDS_ROOM:
                self._check_deadlock()
            if stop == Stop.NO_TIMER and clock.jobs == 0 and unit == "horizon":
                clock.now = until
                break
            self._attend(stop)
            if stop == Stop.LIMIT and (clock.events < slice_end or slice_end == events):
                break
        collect(self.world, sums)
        self.events += int(clock.events) - first_event

    def try_out(self, time: float, events: int) -> float:
        """Run a new replication up to a time or for some events, and say how far it came. Whatever
        would stop a real run only cuts this one short.
        """
        until = complex(in_ticks(self.clock, time))
        while True:
            stop = loop.advance(self.world, self._unused.bins, until, NEVER, events)
            if stop != Stop.NEEDS_ROOM or self.clock.jobs > limits.JOBS:
                self.events += int(self.clock.events)
                return time if stop == Stop.NO_TIMER else self.now
            self.world = grown(self.world)

    def passages(
        self, key: np.uint64, paths: range, times: np.ndarray, longest: float
    ) -> np.ndarray | None:
        """The sums of `loop.passages`; None if a path is still going after `longest` events."""
        todo, sums = np.zeros(1, loop.PATHS), np.zeros(2 + len(times) + self._endings)
        todo["next"], todo["stop"] = paths.start, paths.stop
        while True:
            stop = loop.passages(
                self.world, self._start, self._unused.bins, key, todo, times, sums, _SLICE
            )
            self._attend(stop)
            if stop == Stop.PASSED:
                self.events += int(todo[0]["events"])
                return sums
            if self.clock.events > longest:
                return None

    def follow(
        self, key: np.uint64, paths: range, times: Sequence[float]
    ) -> tuple[Measured, Measured]:
        """The sums during each interval, and at its end. It needs a period more than `times`."""
        todo, during, at = (
            np.zeros(1, following.PATHS),
            self.blank(len(times)),
            self.blank(len(times)),
        )
        todo["next"], todo["stop"] = paths.start, paths.stop
        longest = max(station.within or 0.0 for station in self.network.stations)
        ends = np.array([*times, times[-1] + longest])
        while True:
            stop = following.follow(self.world, self._start, key, todo, ends, during, at, _SLICE)
            self._attend(stop)
            if stop == Stop.PASSED:
                break
        self.events += int(todo[0]["events"])
        if self.world.services and len(levels := self.world.services.levels) > 1:
            during.by_step[:, ByStep.JUDGED] = levels["judged"][:-1]
            during.by_step[:, ByStep.PROMPT] = levels["prompt"][:-1]
            levels[:] = 0
        return during, at

    def backlog(self) -> np.ndarray:
        """The jobs waiting at each station with unlimited room, or outside any station for it.
        Where jobs may come back to try again, so do those among infinitely many servers.
        """
        stations, clock = self.world.stations, self.clock
        jobs = np.where(stations["capacity"] == NEVER, stations["present"] - stations["serving"], 0)
        if not self.world.plant:
            return jobs
        if any(step.detours for step in self.network.steps):
            jobs = np.where(stations["servers"] == NEVER, stations["present"], jobs)
        outside = self.world.jobs[clock.job_heads : clock.job_rows]
        goals = self.network.station_of[outside["next_step"][outside["is_outside"]]]
        return jobs + np.bincount(goals, minlength=len(jobs))

    def diverging(self) -> Untrusted:
        """The finding that the queues grow without bound."""
        backlog = self.backlog()
        stations = np.flatnonzero(backlog >= backlog.max() / 10).tolist()
        names = listing(self.network.stations[s].name for s in stations)
        place = "at or for" if self.network.regions else "at"
        for where, law in self.network.distributions():
            if law.tail_index <= 2:
                return Untrusted(
                    f"diverging: {backlog.sum():,} jobs wait {place} {names} by time "
                    f"{self.now:.3g}. The network may be unstable, or only look so, since {where} "
                    f"is Pareto with shape {law.tail_index:.10g}; lower the load, or raise "
                    "the shape"
                )
        return Untrusted(
            f"diverging: the queues grow without bound ({backlog.sum():,} jobs wait {place} "
            f"{names} by time {self.now:.3g}), so the network is unstable and has no steady "
            f"state; lower the load, or {_other_remedies(self.network, stations)}"
        )

    def _attend(self, stop: Stop) -> None:
        interrupt.check()
        if stop == Stop.NO_TIMER:
            self.search_for_deadlock()
            if not (self.clock.jobs or self.network.arrivals):
                raise Untrusted(
                    "every job has left and no more come, so there is no steady state; give "
                    "warmup: 0 and a horizon"
                )
            raise Untrusted(
                "the simulated time is past the largest number; write the times in a longer unit"
            )
        if stop == Stop.NEEDS_ROOM:
            if self.clock.jobs > limits.JOBS:
                raise Untrusted(
                    f"{self.diverging()}. A simulation holds at most {limits.JOBS:,} jobs, so "
                    "one from the start must be shorter"
                )
            self.world = grown(self.world)

    def search_for_deadlock(self) -> None:
        """Raise Untrusted if jobs of a plant are stuck for good. It takes too long to do often."""
        self._next_search = max(_SEARCH_GROWTH * int(self.clock.events), self._first_search)
        if self._can_stall and (finding := stalls.find(self.network, self.world)):
            raise finding

    def _check_deadlock(self) -> None:
        if self.world.plant:
            if self.clock.events >= self._next_search:
                self.search_for_deadlock()
            return
        stations, jobs = self.world.stations, self.world.jobs
        blocked = stations["holding"]
        if np.count_nonzero(blocked) < 2:
            return
        waits = []
        for goal, head in enumerate(stations["blocked_ring"]):
            j = jobs[head]["next"]
            while j != head:
                waits.append((self.network.station_of[jobs[j]["step"]], goal))
                j = jobs[j]["next"]
        stalled = (blocked > 0) & (blocked >= np.minimum(stations["servers"], stations["present"]))
        if knot(stalled, np.array(waits, np.int64)):
            raise deadlock(self.network, np.flatnonzero(stalled))


def _other_remedies(network: Network, stations: list[int]) -> str:
    """For what takes up the time of some stations, beyond their work."""
    steps = [network.steps[k] for s in stations for k in network.steps_at[s]]
    used = {r for step in steps for r in step.needs}
    used |= {r for s in stations for x in network.stations[s].failures for r in x.crew}
    regions = {network.regions[r].name for step in steps for r in step.regions}
    remedies = {
        "make set-ups rarer, as by `same_family`": any(step.setups for step in steps),
        f"add more of {listing(network.resources[r].name for r in sorted(used))}": used,
        f"raise the `jobs` of the region {listing(sorted(regions))}": regions,
    }
    found = [words for words, applies in remedies.items() if applies]
    return ", or ".join(found) or "change the priorities or buffers"
