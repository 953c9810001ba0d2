"""The steps of a route, and the builder that every kind of network spec fills."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import Field

from dsim import limits
from dsim.errors import Key, brief, listing, suggestion
from dsim.models.dual import Dual, total
from dsim.models.network import Branch, Network, Source, Station, Step
from dsim.spec.networks.stations import StationSpec, never_comes
from dsim.spec.values.distributions import DistributionSpec
from dsim.spec.values.fields import Cell, Name, Section
from dsim.spec.values.scope import PROBABILITY, SUM_ROUNDING, SUM_TOLERANCE, Scope


class VisitSpec(Section):
    """Service at a station."""

    station: Name
    service: DistributionSpec
    priority: Cell | None = Field(default=None, description="Lower goes first")
    cost: Cell = Field(default=1.0, description="Per job and unit time")


class StepSpec(VisitSpec):
    """One step of a route."""

    name: Name | None = Field(default=None, description="Default: the step's position, from 1")
    next: dict[str, Cell] | None = Field(
        default=None, description="Step: probability; the rest completes"
    )


@dataclass
class _Draft:
    step: Step
    priority: float | None
    key: Key


class NetworkBuilder:
    """Collects stations, routes and sources, then ranks the steps and checks the whole."""

    def __init__(self, scope: Scope, discipline: str = "fcfs", preemptive: bool = False) -> None:
        self.scope = scope
        self.discipline, self.preemptive = discipline, preemptive
        self.stations: list[Station] = []
        self.disciplines: list[str] = []
        self.positions: dict[str, int] = {}
        self.classes: list[str] = []
        self.sources: list[Source] = []
        self.drafts: list[_Draft] = []

    def add_station(self, name: str, spec: StationSpec | None, key: Key) -> None:
        """Add a station; None takes the defaults."""
        spec = spec or StationSpec()
        discipline = spec.discipline or self.discipline
        preemptive = self.preemptive if spec.preemptive is None else spec.preemptive
        station = spec.station(name, discipline, preemptive, self.scope, key)
        self.scope.fail(
            f"duplicate station {name!r}; rename one", (*key, "name"), name in self.positions
        )
        self.positions[name] = len(self.stations)
        self.stations.append(station)
        self.disciplines.append(discipline)

    def add_visited(
        self, visited: Sequence[str], specs: Mapping[str, StationSpec | None], key: Key
    ) -> None:
        """Add the stations that routes name, with any settings given under `stations`."""
        names = dict.fromkeys(visited)
        for name in names:
            self.add_station(name, specs.get(name), (*key, name))
        for name in specs:
            if name not in names:
                problem = f"no step visits {brief(name)}; {suggestion(name, names)}"
                self.scope.fail(problem, (*key, name))

    def add_route(
        self,
        name: str,
        route: Sequence[tuple[StepSpec, Key]],
        priority: float | None = None,
        before_each: tuple[VisitSpec, Key] | None = None,
        closed: bool = False,
    ) -> int:
        """Add a class to the source that comes next, and return its first step."""
        first, stride = len(self.drafts), 2 if before_each else 1
        positions: dict[str, int] = {}
        for k, (spec, key) in enumerate(route):
            label = spec.name or str(k + 1)
            self.scope.fail(f"duplicate step {label!r}; rename one", key, label in positions)
            positions[label] = first + stride * k
        numbered = {str(k + 1): first + stride * k for k in range(len(route))} | positions
        for k, (spec, key) in enumerate(route):
            label = spec.name or str(k + 1)
            if before_each:
                onward = [(len(self.drafts) + 1, Dual(1.0))]
                self._add_step(f"{label} (transport)", *before_each, priority, onward)
            branches = [(len(self.drafts) + 1, Dual(1.0))] if k + 1 < len(route) else []
            if spec.next is not None:
                branches = self._branches(spec.next, numbered, (*key, "next"))
            self._add_step(label, spec, key, priority, branches)
        self.classes.append(name)
        self._check_endings(first, closed)
        return first

    def add_open_class(self, name: str, arrival: DistributionSpec, key: Key, *route: Any) -> None:
        """Add a class with outside arrivals; the remaining arguments go to `add_route`."""
        entries = ((self.add_route(name, *route), Dual(1.0)),)
        if never_comes(arrival, self.scope, key):
            self.sources.append(Source(None, 0, entries))
        else:
            self.sources.append(Source(arrival.build(self.scope, key, positive=True), 0, entries))

    def add_population(self, size: Cell, key: Key, entries: Sequence[Branch]) -> None:
        """Close the routes added since the last source with a fixed number of jobs."""
        mine = [draft.step for draft in self.drafts if draft.step.source == len(self.sources)]
        instant = all(step.service.mean.value == 0 for step in mine)
        self.scope.fail("these jobs would circle in no time; give a step a time", key, instant)
        population = int(self.scope.whole(size, key, 0, limits.POPULATION))
        self.sources.append(Source(None, population, tuple(entries)))

    def finish(self) -> Network:
        """The network."""
        ranks = self._ranks()
        steps = tuple(replace(d.step, rank=rank) for d, rank in zip(self.drafts, ranks))
        network = Network(tuple(self.stations), tuple(self.classes), tuple(self.sources), steps)
        if idle := [x.name for x, steps in zip(network.stations, network.steps_at) if not steps]:
            self.scope.warnings.append(
                f"no step visits station {listing(idle)}, so its wait is null"
            )
        closed = network.population and not self.scope.mistakes
        if closed and sum(network.initial_jobs()) < network.population:
            problem = "the stations have no room for all the closed jobs; raise a capacity"
            self.scope.fail(problem, ("network",))
        return network

    def _add_step(
        self, name: str, spec: VisitSpec, key: Key, priority: float | None, onward: list[Branch]
    ) -> None:
        scope = self.scope
        if spec.station not in self.positions:
            remedy = suggestion(spec.station, self.positions)
            scope.fail(f"unknown station {brief(spec.station)}; {remedy}", (*key, "station"))
        if spec.priority is not None:
            priority = float(scope.fixed(spec.priority, (*key, "priority")))
        left = 1 - total(p for _, p in onward)
        if abs(left.value) <= SUM_ROUNDING:
            left = Dual(0.0, {p: x for p, x in left.slopes.items() if abs(x) > SUM_ROUNDING})
        elif left.value <= SUM_TOLERANCE and len(onward) > 1 and not left.slopes:
            scope.warnings.append(
                f"the next of step {name} sums to {1 - left.value:g}, and the rest completes the "
                "job; if it should sum to 1, write fractions such as 1/3"
            )
        step = Step(
            name=name,
            station=self.positions.get(spec.station, 0),
            job_class=len(self.classes),
            source=len(self.sources),
            service=spec.service.build(scope, (*key, "service")),
            rank=0,
            cost=scope.number(spec.cost, (*key, "cost")),
            next=tuple(branch for branch in onward if branch[1].nonzero()),
            exit=left,
        )
        self.drafts.append(_Draft(step, priority, key))

    def _branches(
        self, cells: Mapping[str, Cell], steps: Mapping[str, int], key: Key
    ) -> list[Branch]:
        targets, shares = [], []
        for name, cell in cells.items():
            if name in steps:
                targets.append(steps[name])
                shares.append(self.scope.number(cell, (*key, name), PROBABILITY))
            else:
                remedy = suggestion(name, steps)
                self.scope.fail(f"unknown step {brief(name)}; {remedy}", (*key, name))
        if total(shares).value > 1 + SUM_ROUNDING:
            shares = self.scope.probabilities(shares, key, "the probabilities of a step's next")
        return list(zip(targets, shares))

    def _check_endings(self, first: int, closed: bool) -> None:
        """Every job must be able to complete, and every step should be reachable."""
        drafts = self.drafts[first:]
        if closed and not any(draft.step.exit.value for draft in drafts):
            self.scope.warnings.append(
                f"no step completes a job of {self.classes[-1]}, so a return to its first step "
                "counts as a completion"
            )
            for draft in drafts:
                back = total(p for to, p in draft.step.next if to == first)
                onward = tuple(branch for branch in draft.step.next if branch[0] != first)
                draft.step = replace(draft.step, next=onward, exit=back)
        links = [(k, to - first) for k, d in enumerate(drafts) for to, p in d.step.next if p.value]
        ends = [k for k, draft in enumerate(drafts) if draft.step.exit.value]
        if stuck := set(range(len(drafts))) - _reach(ends, [(b, a) for a, b in links]):
            problem = "a job at this step can never complete; let some `next` sum to less than 1"
            self.scope.fail(problem, drafts[min(stuck)].key)
        if unseen := set(range(len(drafts))) - _reach([0], links):
            names = listing(drafts[k].step.name for k in sorted(unseen))
            self.scope.warnings.append(f"no job of {self.classes[-1]} reaches step {names}")

    def _ranks(self) -> list[int]:
        ranks = [0] * len(self.drafts)
        steps_at: list[list[int]] = [[] for _ in self.stations]
        for k, draft in enumerate(self.drafts):
            steps_at[draft.step.station].append(k)
        for station, discipline, steps in zip(self.stations, self.disciplines, steps_at):
            given = [self.drafts[k].priority for k in steps]
            order: Sequence[Any] = [0] * len(steps)
            if discipline in ("fbfs", "lbfs"):
                order = steps if discipline == "fbfs" else [-k for k in steps]
            elif discipline == "priority" and None not in given:
                order = given
            elif discipline == "priority" and len(steps) > 1:
                problem = f"{station.name} serves by priority; give this step or its class one"
                self.scope.fail(problem, self.drafts[steps[given.index(None)]].key)
            for k, rank in zip(steps, np.unique(order, return_inverse=True)[1]):
                ranks[k] = int(rank)
        if "priority" not in self.disciplines and any(d.priority is not None for d in self.drafts):
            self.scope.warnings.append(
                "priority has no effect: no station has discipline: priority"
            )
        if any(s.preemptive for s in self.stations) and set(self.disciplines) <= {"fcfs", "ps"}:
            self.scope.warnings.append("preemptive has no effect under fcfs or ps")
        return ranks


def _reach(starts: Sequence[int], links: Sequence[tuple[int, int]]) -> set[int]:
    onward: dict[int, list[int]] = {}
    for origin, target in links:
        onward.setdefault(origin, []).append(target)
    seen, todo = set(starts), list(starts)
    while todo:
        fresh = [k for k in onward.get(todo.pop(), ()) if k not in seen]
        seen.update(fresh)
        todo += fresh
    return seen
