"""The builder that every kind of network spec fills."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dsim import limits
from dsim.errors import Key, brief, suggestion
from dsim.models import levers
from dsim.models.distributions import Distribution, Family
from dsim.models.dual import Dual, total
from dsim.models.formulas import Speed
from dsim.models.network import Network
from dsim.models.parts import (
    ANY_FAMILY,
    Branch,
    Option,
    Source,
    Step,
)
from dsim.models.scaling import quicker
from dsim.spec.networks import conflicts, disciplines, finishing, reachability
from dsim.spec.networks.disciplines import Discipline
from dsim.spec.networks.failures import never_comes
from dsim.spec.networks.layout import NETWORK, Draft, Layout, Place
from dsim.spec.networks.resources import build_resource, needed
from dsim.spec.networks.routes import Linker, Node, Route, Transport
from dsim.spec.networks.shared_keys import Arrival, ClassKeys, NetworkKeys, TimedArrivalSpec
from dsim.spec.networks.speeds import build_speed
from dsim.spec.networks.stations import StationSpec
from dsim.spec.networks.steps import StepSpec
from dsim.spec.values.fields import Cell
from dsim.spec.values.scope import Scope
from dsim.spec.values.times import Time, build_time


class NetworkBuilder(Layout):
    """Collects stations, routes and sources, then ranks the steps and checks the whole.

    `discipline` and `preemptive` are for the stations that have none of their own.
    """

    def __init__(
        self,
        scope: Scope,
        keys: NetworkKeys | None = None,
        discipline: Discipline = "fcfs",
        preemptive: bool = False,
    ) -> None:
        super().__init__(scope, keys or NetworkKeys())
        self.discipline, self.preemptive = discipline, preemptive
        self.resources = [
            build_resource(name, x, scope, (*NETWORK, "resources", name))
            for name, x in self.keys.resources.items()
        ]
        self.most_jobs = math.inf
        """A bound on the jobs at any station, which a closed network sets before it adds those."""
        self.source_keys: list[Key] = []
        self.families: dict[str | int, int] = {}
        self._times: dict[int, Distribution] = {}

    def add_station(self, name: str, spec: StationSpec | None, key: Key) -> None:
        """Add a station; None takes the defaults."""
        scope, spec = self.scope, spec or StationSpec()
        words = disciplines.words_of(spec.discipline or self.discipline)
        rules = disciplines.rules_of(
            words, scope, (*(key if spec.discipline else NETWORK), "discipline")
        )
        station = replace(
            spec.station(name, self.resources, scope, key),
            sharing="ps" in words,
            preemptive=self.preemptive if spec.preemptive is None else spec.preemptive,
        )
        if name in self.positions:
            scope.fail(f"duplicate station {name!r}; rename one", (*key, "name"))
        self.positions[name] = len(self.places)
        batch = spec.batch.build(scope, (*key, "batch")) if spec.batch else None
        speed = build_speed(
            spec.speed, min(station.capacity, self.most_jobs), scope, (*key, "speed")
        )
        if isinstance(speed, Speed):
            station, speed = replace(station, speed=speed, keeps_speed=spec.keeps_speed), None
        if scope.speeds is not None:
            lever = levers.speed(name)
            speed = Dual(1 + scope.speeds.get(lever, 0.0), {lever: 1.0}) * (speed or 1.0)
        handling = tuple(quicker(law, speed) for law in spec.handling(scope, key))
        self.places.append(Place(station, spec, key, rules, batch, handling, speed))

    def add_visited(
        self, visited: Sequence[str], specs: Mapping[str, StationSpec | None], key: Key
    ) -> None:
        """Add the stations that routes name, with any settings given under `stations`."""
        names = dict.fromkeys(visited)
        if self.keys.transport and self.keys.transport.station in specs:
            names[self.keys.transport.station] = None
        for name in names:
            self.add_station(name, specs.get(name), (*key, name))
        for name in specs:
            if name not in names:
                problem = f"no step visits {brief(name)}; {suggestion(name, names)}"
                self.scope.fail(problem, (*key, name))

    def add_route(
        self,
        name: str,
        route: Route,
        priority: float | None = None,
        closed: bool = False,
        due: tuple[Time | None, Key] = (None, ()),
    ) -> int:
        """Add a class to the source that comes next, and return its first step."""
        first = len(self.drafts)
        linker = Linker(route, first, self.scope)
        nodes = linker.nodes(self._transport(), enters_by_transport=closed)
        for node in nodes:
            self._add_step(node, priority)
        self.classes[name] = {label: linker.places[row] for label, row in linker.rows.items()}
        self.dues.append(None if due[0] is None else build_time(due[0], self.scope, due[1]))
        if closed and not any(node.exit.value for node in nodes):
            self._complete_on_return(name, first, linker.places[0])
        entry = first if closed else linker.places[0]
        steps = [draft.step for draft in self.drafts[first:]]
        reachability.check(name, steps, [node.key for node in nodes], first, entry, self.scope)
        return entry

    def add_open_class(
        self,
        name: str,
        arrival: Arrival,
        keys: ClassKeys,
        key: Key,
        route: Route,
        priority: float | None = None,
    ) -> None:
        """Add a class whose jobs come from outside. `key` is where its keys are."""
        first = self.add_route(name, route, priority, due=(keys.due, (*key, "due")))
        source, at = Source(None, 0, ((first, Dual(1.0)),)), (*key, "arrival")
        if isinstance(arrival, str):
            problem = "a saturated class sends a job whenever a server is free, so has no groups"
            self.scope.fail(problem, (*key, "group"), keys.group is not None)
            source = replace(source, saturated=True)
        elif isinstance(arrival, TimedArrivalSpec):
            source = self._timed(source, arrival, (*at, "rate"))
            source = replace(source, group=self._group(keys.group, (*key, "group")))
        elif not never_comes(arrival, self.scope, at):
            law = arrival.build_arrivals(self.scope, at)
            source = replace(source, arrival=law, group=self._group(keys.group, (*key, "group")))
        self.sources.append(source)
        self.source_keys.append(at)

    def add_population(self, size: Cell, key: Key, entries: Sequence[Branch]) -> None:
        """Close the routes added since the last source with a fixed number of jobs."""
        mine = [draft.step for draft in self.drafts if draft.step.source == len(self.sources)]
        instant = all(step.time.value == 0 for step in mine)
        self.scope.fail("these jobs would circle in no time; give a step a time", key, instant)
        population = int(self.scope.whole(size, key, 0, limits.POPULATION))
        self.sources.append(Source(None, population, tuple(entries)))
        self.source_keys.append(key)

    def finish(self) -> Network:
        """The network."""
        for place in self.places:
            finishing.set_up(self, place)
            finishing.rank(self, place)
            finishing.drop_idle_detours(self, place)
        regions = finishing.regions(self)
        initial = [
            finishing.initial(self, spec, k) for k, spec in enumerate(self.keys.initial_jobs)
        ]
        network = Network(
            stations=tuple(place.station for place in self.places),
            classes=tuple(self.classes),
            sources=tuple(self.sources),
            steps=tuple(draft.step for draft in self.drafts),
            resources=tuple(self.resources),
            regions=regions,
            dues=tuple(self.dues) if any(self.dues) else (),
            initial=tuple(jobs for jobs in initial if jobs and jobs.jobs),
        )
        finishing.warn_of_idle_keys(self, network)
        if not self.scope.mistakes:
            keys = conflicts.Keys(
                [place.key for place in self.places],
                [draft.node.key for draft in self.drafts],
                self.source_keys,
            )
            conflicts.check(network, keys, self.scope)
        return network

    def _timed(self, source: Source, arrival: TimedArrivalSpec, key: Key) -> Source:
        rates = arrival.rate.build(self.scope, key)
        if not rates.most:
            self.scope.rough.update(rates.values.slopes)
            return source
        is_constant = not any(
            np.ptp(x) for x in (rates.values.value, *rates.values.slopes.values())
        )
        law = Distribution(Family.EXPONENTIAL, (1 / rates.mean,))
        return replace(source, arrival=law, rates=None if is_constant else rates)

    def _transport(self) -> Transport | None:
        """Its station is added when it is first needed, to come after the others."""
        spec, key = self.keys.transport, (*NETWORK, "transport")
        if spec is None:
            return None
        if spec.station not in self.positions:
            self.add_station(spec.station, StationSpec(servers="infinite"), key)
        for k, name in enumerate(spec.except_):
            self.position(name, (*key, "except", k))
        own = {name: getattr(spec, name) for name in ("station", "service", "priority", "cost")}
        return Transport(StepSpec.model_construct(**own), key, spec.except_)

    def _add_step(self, node: Node, priority: float | None) -> None:
        scope, spec, key = self.scope, node.spec, node.key
        own = key if node.pool is None else (*key, "pools", node.pool)
        s = self.position(spec.station, (*own, "station"))
        if spec.priority is not None:
            priority = float(scope.fixed(spec.priority, (*key, "priority")))
        if id(spec.service) not in self._times:  # every transport has the same
            self._times[id(spec.service)] = spec.service.build(scope, (*own, "service"))
        batch = spec.batch.build(scope, (*key, "batch")) if spec.batch else self.places[s].batch
        family = self.families.setdefault(spec.family or len(self.drafts), len(self.families))
        if spec.suits_any_family:
            problem = "with `setup: none` a step has no family, so it can't have one or a batch"
            scope.fail(problem, (*key, "setup"), bool(spec.family or batch))
            family = ANY_FAMILY
        interval = None
        if spec.interval is not None:
            interval = build_time(spec.interval, scope, (*key, "interval"))
            interval = quicker(interval, self.places[s].speed)
        patience = None
        if spec.patience is not None and not never_comes(spec.patience, scope, (*key, "patience")):
            patience = build_time(spec.patience, scope, (*key, "patience"))
        options = tuple(Option(to, self.positions.get(name, 0)) for to, name in node.choices)
        if len({option.step for option in options}) < 2:
            options = ()
        is_in_turn = bool(spec.choose and spec.choose.round_robin)
        step = Step(
            name=node.name,
            station=s,
            job_class=len(self.classes),
            source=len(self.sources),
            service=quicker(self._times[id(spec.service)], self.places[s].speed),
            rank=0,
            cost=scope.number(spec.cost, (*key, "cost")),
            next=tuple(node.next),
            exit=node.exit,
            family=family,
            batch=batch,
            needs=needed(spec.needs, self.resources, scope, (*key, "needs")),
            handling=self.places[s].handling,
            interval=interval,
            same_server=node.same_server,
            fork=node.fork,
            patience=patience,
            on_abandon=node.on_abandon if patience else None,
            if_full=node.if_full,
            pools=node.pools,
            shortest=() if is_in_turn else options,
            in_turn=options if is_in_turn else (),
        )
        if spec.station in self.positions:
            self.places[s].steps.append(len(self.drafts))
        self.drafts.append(Draft(step, node, priority))

    def _complete_on_return(self, name: str, *firsts: int) -> None:
        self.scope.warnings.append(
            f"no step completes a job of {name}, so a return to its first step counts as a "
            "completion"
        )
        for k, draft in enumerate(self.drafts[firsts[0] :], firsts[0]):
            if draft.node.leads_to is None:
                back = total(p for to, p in draft.step.next if to in firsts)
                onward = tuple(branch for branch in draft.step.next if branch[0] not in firsts)
                shortest, in_turn = (
                    tuple(x._replace(completes=x.step in firsts) for x in options)
                    for options in (draft.step.shortest, draft.step.in_turn)
                )
                self.change(k, next=onward, exit=back, shortest=shortest, in_turn=in_turn)

    def _group(self, group: Time | None, key: Key) -> Distribution | None:
        if group is None:
            return None
        if isinstance(group, float | str):
            group = float(self.scope.whole(group, key, 1, limits.POPULATION))
        law = build_time(group, self.scope, key, positive=True)
        problem = f"a group may average at most {limits.POPULATION:,} jobs"
        self.scope.fail(problem, key, law.mean.value > limits.POPULATION)
        is_single = law.family == Family.DETERMINISTIC and law.mean.value == 1
        return None if is_single and not law.mean.slopes else law
