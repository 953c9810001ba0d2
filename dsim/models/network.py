"""A multiclass queueing network: stations, the sources of jobs, and the steps that jobs take."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dsim.models.distributions import Distribution
from dsim.models.dual import Dual, concatenate, parameters_of, stack

Branch = tuple[int, Dual]
"""A step and the probability of going to it."""


def feature(default: Any, words: str) -> Any:
    """Declare a field to be a feature, which a method must support unless it has its default.

    The feature takes the field's name. `words` complete "station A has ...". See `features`.
    """
    return field(default=default, metadata={"feature": words})


class Failures(NamedTuple):
    """Each server's time until it fails, and its time under repair."""

    up: Distribution
    repair: Distribution


@dataclass(frozen=True)
class Station:
    """Servers with a waiting room. `servers` and `capacity` may be infinite."""

    name: str
    servers: float = feature(1, "several `servers`")
    capacity: float = feature(math.inf, "a `capacity` that can fill up")
    sharing: bool = feature(False, "`discipline: ps`")
    newest_first: bool = feature(False, "`discipline: lcfs`")
    preemptive: bool = feature(False, "`preemptive` service")
    failures: Failures | None = feature(None, "`failures`")

    @property
    def availability(self) -> float:
        """The share of time that a server works."""
        if self.failures is None:
            return 1.0
        up, repair = self.failures
        return float(up.mean / (up.mean + repair.mean))


@dataclass(frozen=True)
class Step:
    """One visit to a station. A lower rank is served first, and equal ranks in arrival order."""

    name: str
    station: int
    job_class: int
    source: int
    service: Distribution
    rank: int
    cost: Dual
    next: tuple[Branch, ...]
    exit: Dual


@dataclass(frozen=True)
class Source:
    """Outside arrivals, or a fixed population in which a new job replaces each finished one.

    A class that is switched off has no arrivals and a population of 0.
    """

    arrival: Distribution | None
    population: int
    entries: tuple[Branch, ...]


@dataclass(frozen=True, eq=False)
class Network:
    """The model behind every kind of queueing spec."""

    stations: tuple[Station, ...]
    classes: tuple[str, ...]
    sources: tuple[Source, ...]
    steps: tuple[Step, ...]

    @property
    def population(self) -> int:
        """The number of jobs in closed classes."""
        return sum(source.population for source in self.sources)

    @property
    def arrivals(self) -> list[Distribution]:
        """The times between arrivals, for each open source."""
        return [source.arrival for source in self.sources if source.arrival is not None]

    @property
    def is_empty(self) -> bool:
        """Whether every class is switched off."""
        return not self.arrivals and not self.population

    @property
    def is_single_queue(self) -> bool:
        """Whether jobs arrive, are served once, and leave."""
        return len(self.steps) == 1 and bool(self.arrivals) and not self.steps[0].next

    @property
    def is_bounded(self) -> bool:
        """Whether the number of jobs has an upper limit."""
        return all(
            self.sources[step.source].arrival is None
            or self.stations[step.station].capacity < math.inf
            for step in self.steps
        )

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
    def source_of(self) -> np.ndarray:
        """The source of each step."""
        return np.array([step.source for step in self.steps])

    @cached_property
    def service_times(self) -> Dual:
        """The mean service time of each step."""
        return stack([step.service.mean for step in self.steps])

    @cached_property
    def costs(self) -> Dual:
        """The holding cost of each step."""
        return stack([step.cost for step in self.steps])

    @cached_property
    def visits(self) -> Dual:
        """Visits to each step per job of its source: the solution of the traffic equations."""
        from scipy.sparse import coo_array, eye_array
        from scipy.sparse.linalg import splu

        size = len(self.steps)
        links = [(k, to, p) for k, step in enumerate(self.steps) for to, p in step.next]
        links += [(size, to, p) for source in self.sources for to, p in source.entries]
        origin, target = np.array([link[:2] for link in links]).T
        share = stack([link[2] for link in links])
        routing = coo_array((share.value, (target, origin)), shape=(size + 1, size + 1))
        factors = splu((eye_array(size + 1) - routing).tocsc())
        visits = factors.solve(np.eye(1, size + 1, size)[0])
        slopes = {
            p: factors.solve(np.bincount(target, share.slope(p) * visits[origin], size + 1))
            for p in share.slopes
        }
        return Dual(visits, slopes)[:size]

    @cached_property
    def offered(self) -> Dual:
        """The arrival rate of each source; 0 for a closed one."""
        rates = [1 / s.arrival.mean if s.arrival else Dual(0.0) for s in self.sources]
        return concatenate([rate.spread(1) for rate in rates])

    @cached_property
    def lossy(self) -> np.ndarray:
        """Which sources can lose an arrival."""
        entered = [self.stations[self.steps[s.entries[0][0]].station] for s in self.sources]
        return np.array(
            [bool(s.arrival) and at.capacity < math.inf for s, at in zip(self.sources, entered)]
        )

    def can_fill(self, s: int) -> bool:
        """Whether a job can find a station full."""
        is_open = any(self.sources[self.steps[k].source].arrival for k in self.steps_at[s])
        return self.stations[s].capacity < (math.inf if is_open else self.population)

    def has_priorities(self, s: int) -> bool:
        """Whether some steps of a station go before others."""
        ranked = any(self.steps[k].rank for k in self.steps_at[s])
        return ranked and self.stations[s].servers < math.inf

    def loads(self, with_lossy: bool = False) -> np.ndarray:
        """Each station's work over its capacity for work, from arrivals that are never lost."""
        rates = self.offered.value if with_lossy else np.where(self.lossy, 0.0, self.offered.value)
        work = rates[self.source_of] * self.visits.value * self.service_times.value
        supply = [station.servers * station.availability for station in self.stations]
        return np.bincount(self.station_of, work, len(self.stations)) / supply

    def initial_jobs(self) -> list[int]:
        """How many closed jobs each step holds at the start: the first steps that have room."""
        counts = [0] * len(self.steps)
        room = [station.capacity for station in self.stations]
        closed = [c for c, source in enumerate(self.sources) if source.population]
        used = {c: np.flatnonzero((self.source_of == c) & (self.visits.value > 0)) for c in closed}
        space = {c: sum(room[s] for s in set(self.station_of[used[c]])) for c in closed}
        for c in sorted(closed, key=lambda c: space[c] - self.sources[c].population):
            left = self.sources[c].population
            for k in used[c]:
                counts[k] = int(min(left, room[self.steps[k].station]))
                room[self.steps[k].station] -= counts[k]
                left -= counts[k]
        return counts

    def distributions(self) -> Iterator[tuple[str, Distribution]]:
        """Every distribution, with words that say where it is used."""
        for arrival in self.arrivals:
            yield "the time between arrivals", arrival
        for step in self.steps:
            yield f"service at {self.stations[step.station].name}", step.service
        for station in self.stations:
            if station.failures:
                yield f"the up time of {station.name}", station.failures.up
                yield f"the repair time of {station.name}", station.failures.repair

    @property
    def parameters(self) -> list[str]:
        """The parameters that move a time, a probability or a cost."""
        numbers = [x for _, law in self.distributions() for x in law.arguments]
        numbers += [p for source in self.sources for _, p in source.entries]
        numbers += [p for step in self.steps for _, p in step.next]
        return parameters_of(numbers + [step.cost for step in self.steps])
