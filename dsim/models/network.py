"""A multiclass queueing network: stations, the sources of jobs, and the steps that jobs take."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dsim.models import bounds, loads, traffic
from dsim.models.distributions import Distribution
from dsim.models.dual import Dual, concatenate, parameters_of, stack
from dsim.models.formulas import Condition
from dsim.models.parts import (
    FAMILY_RULES,
    InitialJobs,
    Region,
    Resource,
    Rule,
    Source,
    Station,
    Step,
    feature,
)
from dsim.models.timetable import Timetable, common_period


class Streams(NamedTuple):
    """The number of the random streams of each step, station, and source with arrivals."""

    steps: tuple[int, ...]
    stations: tuple[int, ...]
    sources: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Network:
    """The model behind every kind of queueing spec."""

    stations: tuple[Station, ...]
    classes: tuple[str, ...]
    sources: tuple[Source, ...]
    steps: tuple[Step, ...]
    resources: tuple[Resource, ...] = ()
    regions: tuple[Region, ...] = ()
    dues: tuple[Distribution | None, ...] = feature((), "`due` dates")
    """For each class, the time allowed; empty if no class has one."""
    initial: tuple[InitialJobs, ...] = feature((), "`initial_jobs`")
    conditions: tuple[Condition, ...] = feature((), "`conditions`")
    borrowed_streams: Streams | None = None
    """See `alignment`."""

    @property
    def streams(self) -> Streams:
        """By default they go by position, and a source by that of its first step."""
        entries = tuple(source.entries[0][0] for source in self.sources if source.arrival)
        own = Streams(tuple(range(len(self.steps))), tuple(range(len(self.stations))), entries)
        return self.borrowed_streams or own

    @property
    def population(self) -> int:
        """The number of jobs in closed classes."""
        return sum(source.population for source in self.sources)

    @property
    def arrivals(self) -> list[Distribution]:
        """The times between arrivals, for each source that has them."""
        return [source.arrival for source in self.sources if source.arrival is not None]

    @property
    def is_empty(self) -> bool:
        """Whether every class is switched off."""
        return not (self.is_open or self.population or self.initial)

    @property
    def is_open(self) -> bool:
        """Whether any jobs come from outside."""
        return any(source.is_open for source in self.sources)

    @property
    def is_saturated(self) -> bool:
        """Whether any class is."""
        return any(source.saturated for source in self.sources)

    @property
    def is_single_queue(self) -> bool:
        """Whether jobs arrive, are served once, and leave."""
        return len(self.steps) == 1 and bool(self.arrivals) and not self.steps[0].next

    @cached_property
    def is_clockwork(self) -> bool:
        """Whether nothing is left to chance."""
        laws = [law for _, law in self.distributions()]
        laws += [x.up for station in self.stations for x in station.failures]
        laws += filter(None, (*self.dues, *(source.group for source in self.sources)))
        has_choice = any(
            len(step.next) + bool(step.exit.value) > 1 and not step.in_turn for step in self.steps
        )
        has_choice |= any(Rule.RANDOM in station.rules for station in self.stations)
        return not (has_choice or any(law.variance for law in laws))

    @cached_property
    def is_bounded(self) -> bool:
        """Whether the number of jobs has an upper limit."""
        return bounds.is_bounded(self)

    @cached_property
    def reached(self) -> set[int]:
        """The steps that jobs come to from other steps."""
        return {to for step in self.steps for to in step.successors + step.detours}

    @cached_property
    def guests(self) -> set[int]:
        """The steps that stand for a pool other than the first, at which no job waits to start."""
        return {k for step in self.steps for k in step.pools}

    @cached_property
    def lodgers(self) -> list[int]:
        """The `guests` at stations with a line of their own, in whose wait they don't count."""
        return sorted(
            k for k in self.guests if not self.guests.issuperset(self.steps_at[self.station_of[k]])
        )

    @cached_property
    def timetables(self) -> list[Timetable]:
        """Those of the arrivals, the servers and the resources."""
        found = [source.rates for source in self.sources]
        found += [x.shifts for x in self.stations] + [x.shifts for x in self.resources]
        return [timetable for timetable in found if timetable]

    @cached_property
    def period(self) -> float:
        """The time after which all the timetables repeat; 0 if there are none."""
        return common_period(self.timetables)

    @cached_property
    def steps_at(self) -> list[list[int]]:
        """The steps of each station."""
        found: list[list[int]] = [[] for _ in self.stations]
        for k, step in enumerate(self.steps):
            found[step.station].append(k)
        return found

    @cached_property
    def station_of(self) -> np.ndarray:
        """The station of each step."""
        return np.array([step.station for step in self.steps])

    @cached_property
    def class_of(self) -> np.ndarray:
        """The class of each step."""
        return np.array([step.job_class for step in self.steps])

    @cached_property
    def source_of(self) -> np.ndarray:
        """The source of each step."""
        return np.array([step.source for step in self.steps])

    @cached_property
    def service_times(self) -> Dual:
        """The mean time in service at each step."""
        return stack([step.time if step.handling else step.service.mean for step in self.steps])

    @cached_property
    def costs(self) -> Dual:
        """The holding cost of each step."""
        return stack([step.cost for step in self.steps])

    @cached_property
    def visits(self) -> Dual:
        """Visits to each step per job of its source, if none is lost or takes a detour."""
        return traffic.visits(self)

    @cached_property
    def sure_visits(self) -> np.ndarray:
        """The services that a job is sure to get on average, whatever the queues are like."""
        return traffic.sure_visits(self)

    @cached_property
    def offered(self) -> Dual:
        """The jobs that arrive per unit time, for each source; 0 if it is closed or saturated."""
        rates = [
            (s.group.mean if s.group else 1) / s.arrival.mean if s.arrival else Dual(0.0)
            for s in self.sources
        ]
        return concatenate([rate.spread(1) for rate in rates])

    @cached_property
    def lossy(self) -> np.ndarray:
        """Which sources can lose a job, as it arrives or later."""
        outside = len(self.steps)
        at_entry = [s.is_open and self.can_lose(outside, s.entries[0][0]) for s in self.sources]
        return np.array(at_entry) | self.drops_inside

    @cached_property
    def drops_inside(self) -> np.ndarray:
        """Which sources can lose a job that has entered."""
        found = np.zeros(len(self.sources), bool)
        for k, step in enumerate(self.steps):
            found[step.source] |= any(self.can_lose(k, to) for to in step.successors)
            if step.on_abandon is not None:
                found[step.source] |= self.can_lose(k, step.on_abandon)
        return found

    @cached_property
    def abandons(self) -> np.ndarray:
        """Which sources have jobs that can run out of patience and leave."""
        found = np.zeros(len(self.sources), bool)
        for step in self.steps:
            found[step.source] |= step.patience is not None and step.on_abandon is None
        return found

    @cached_property
    def leaves_early(self) -> np.ndarray:
        """Which sources have jobs that count in wip and never complete."""
        return self.drops_inside | self.abandons

    def onward(self, k: int) -> list[int]:
        """The steps that a job can head for from one, served or not, in this round or the next."""
        step = self.steps[k]
        found = step.successors + ([] if step.on_abandon is None else [step.on_abandon])
        if step.exit.value and self.sources[step.source].population:
            found += [to for to, _ in self.sources[step.source].entries]
        return found

    def overflows(self, k: int) -> list[int]:
        """A step, and those that a job tries in turn while it finds their stations full."""
        tried = [k]
        while (to := self.steps[tried[-1]].if_full) is not None and to not in tried:
            tried.append(to)
        return tried

    def can_lose(self, k: int, to: int) -> bool:
        """Whether a job can be lost on its way between two steps. A step after the last stands for
        the outside.
        """
        goals = [self.steps[j] for j in self.overflows(to)]
        goal, regions = goals[-1], {r for step in goals for r in step.regions}
        station, source = self.stations[goal.station], self.sources[goal.source]
        if k == len(self.steps):
            is_limited = station.capacity < math.inf
            is_limited |= any(self.regions[r].drops for r in regions)
            return is_limited and source.arrival is not None
        origin = self.steps[k]
        held = () if origin.fork else origin.regions
        if any(self.regions[r].drops and r not in held for r in regions):
            return True
        return station.drops and source.is_open and self._can_find_full(origin, goal)

    def can_block(self, k: int, to: int) -> bool:
        """Whether a job can be held at one step for want of room at another."""
        goal = self.steps[self.overflows(to)[-1]]
        return not self.stations[goal.station].drops and self._can_find_full(self.steps[k], goal)

    def _can_find_full(self, origin: Step, goal: Step) -> bool:
        keeps_its_place = goal.station == origin.station and not origin.fork
        return self.stations[goal.station].capacity < math.inf and not keeps_its_place

    def can_fill(self, s: int) -> bool:
        """Whether a job can find a station full."""
        is_open = any(self.sources[self.steps[k].source].is_open for k in self.steps_at[s])
        is_open |= bool(self.initial) or self.has_forks
        return self.stations[s].capacity < (math.inf if is_open else self.population)

    @cached_property
    def has_forks(self) -> bool:
        """Whether any step makes copies of a job."""
        return any(step.fork for step in self.steps)

    def has_own_servers(self, s: int) -> bool:
        """Whether a station's servers differ by what they hold or last did. A job then can't move
        from one to another.
        """
        steps = [self.steps[k] for k in self.steps_at[s]]
        if any(x.batch or x.interval or x.same_server is not None for x in steps):
            return True
        return self.stations[s].keeps_job or self.has_families(s)

    def has_families(self, s: int) -> bool:
        """Whether it matters which family a station's servers last had."""
        has_setups = any(self.steps[k].setups for k in self.steps_at[s])
        return has_setups or not FAMILY_RULES.isdisjoint(self.stations[s].rules)

    def has_priorities(self, s: int) -> bool:
        """Whether some steps of a station go before others."""
        return s in self._ranked and self.stations[s].servers < math.inf

    def has_an_order(self, s: int) -> bool:
        """Whether a job can go before one that came earlier."""
        return bool(self.stations[s].rules or self.stations[s].newest_first or s in self._ranked)

    @cached_property
    def _ranked(self) -> set[int]:
        """The stations whose steps have more than one rank."""
        return {step.station for step in self.steps if step.rank}

    def loads(self, with_lossy: bool = False) -> np.ndarray:
        """Each station's work over its capacity for work; see `loads`."""
        return loads.of_stations(self, with_lossy)

    def initial_jobs(self) -> list[int]:
        """How many closed jobs each step holds at the start: where they are placed, and the
        others at the first steps that have room.
        """
        counts = [0] * len(self.steps)
        room = [station.capacity for station in self.stations]
        for k, jobs in (x for source in self.sources for x in source.placed):
            counts[k] += jobs
            room[self.steps[k].station] -= jobs
        closed = [c for c, source in enumerate(self.sources) if source.population]
        used = {c: np.flatnonzero((self.source_of == c) & (self.visits.value > 0)) for c in closed}
        space = {c: sum(room[s] for s in set(self.station_of[used[c]])) for c in closed}
        for c in sorted(closed, key=lambda c: space[c] - self.sources[c].population):
            left = self.sources[c].population - sum(jobs for _, jobs in self.sources[c].placed)
            for k in used[c].tolist():
                jobs = int(max(min(left, room[self.steps[k].station]), 0))
                counts[k] += jobs
                room[self.steps[k].station] -= jobs
                left -= jobs
        return counts

    def distributions(self) -> Iterator[tuple[str, Distribution]]:
        """Every distribution of a time that passes, with words that say where it is used."""
        for arrival in self.arrivals:
            yield "the time between arrivals", arrival
        for step in self.steps:
            name = self.stations[step.station].name
            yield f"service at {name}", step.service
            yield from ((f"handling at {name}", law) for law in step.handling)
            yield from ((f"a set-up at {name}", setup.time) for setup in step.setups)
            if step.interval:
                yield f"the interval at {name}", step.interval
            if step.patience:
                yield f"the patience at {name}", step.patience
            if step.batch and step.batch.max_wait:
                yield f"the longest wait for a batch at {name}", step.batch.max_wait
        for station in self.stations:
            for failure in station.failures:
                if not failure.by_jobs:
                    ups = filter(None, (failure.up, failure.first))
                    yield from ((f"the up time of {station.name}", law) for law in ups)
                yield f"the repair time of {station.name}", failure.repair

    @property
    def parameters(self) -> list[str]:
        """The parameters that move a time, a probability or a cost."""
        laws = [law for _, law in self.distributions()]
        laws += filter(None, (*self.dues, *(source.group for source in self.sources)))
        laws += [x.up for station in self.stations for x in station.failures if x.by_jobs]
        numbers = [x for law in laws for x in law.arguments]
        numbers += [p for source in self.sources for _, p in source.entries]
        numbers += [p for step in self.steps for _, p in step.next]
        numbers += [x for station in self.stations if station.speed for x in station.speed.numbers]
        numbers += [source.rates.values for source in self.sources if source.rates]
        return parameters_of(numbers + [step.cost for step in self.steps])
