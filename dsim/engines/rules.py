"""A Markov or phase-type network as tables of kinds and moves.

A state is a list of runs: (kind, count). A kind is a phase of an arrival clock, of a server's up or
repair time, or of a job's service at a step; or a job that waits to start, or is blocked. Runs are
sorted by place, and at a station by the order of service. A move takes one token of a kind away,
and may add a token (`to`) and a job (`job`).

A time that can start in several phases passes through an instant kind, in a state that takes no
time and whose rates are probabilities. So each move has one rate, and one outcome.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dsim.engines.compiled import records
from dsim.engines.tally import LOST, OFFERED, Tally
from dsim.models.distributions import Distribution, Phases
from dsim.models.dual import Dual, stack
from dsim.models.network import Network
from dsim.models.problem import Passage

CLOCK, UP, DOWN, JOB, BLOCKED = range(5)
PHASE, FINISH, ARRIVE = range(3)
# A FINISH is followed in the table by its blocked form, and an ARRIVE by its lost and cut forms.
UNLIMITED = 2**40

_KIND = records(
    role="i4", place="i4", station="i4", step="i4", rank="i4", is_open="i4", waits="i4",
    instant="i4", becomes="i4", first_move="i4", last_move="i4", feature="i4", phase="i4",
)  # fmt: skip
_MOVE = records(
    rate="f8", action="i4", kind="i4", to="i4", job="i4", goal="i4", form="i4", completes="i4",
    ends="i4",
)  # fmt: skip
_STATION = records(
    servers="i8",
    capacity="i8",
    sharing="i4",
    preemptive="i4",
    ordered="i4",
    fails="i4",
    chosen="i4",
)


class Tables(NamedTuple):
    """What the kernels read."""

    kinds: np.ndarray
    moves: np.ndarray
    stations: np.ndarray
    max_jobs: int
    settles: bool
    """Whether a move can let another job start or pass on."""


def markov_obstacle(network: Network) -> str | None:
    """Why the network has no Markov chain, if it has none."""
    for where, law in network.distributions():
        if law.phases is None:
            return f"{where} is {law.family.name.lower()}, not exponential or phase-type"
    return None


def phases_of(law: Distribution | None) -> Phases:
    """The phases of a distribution that is known to have them."""
    assert law is not None and law.phases is not None
    return law.phases


@dataclass(frozen=True, eq=False)
class Rules:
    """The tables of one network, with the rates' derivatives and what each kind and move
    counts as.
    """

    network: Network
    tables: Tables
    rates: Dual
    start: np.ndarray
    """The first state, as (kind, count) rows."""

    @cached_property
    def tally(self) -> Tally:
        """The layout of the measurements."""
        return Tally(self.network)

    @cached_property
    def per_kind(self) -> Any:
        """What a token of each kind adds to the tally per unit time."""
        kinds = self.tables.kinds
        return (
            _pick(kinds["step"], kinds["role"] >= JOB, len(self.network.steps)) @ self.tally.per_job
        )

    @cached_property
    def per_move(self) -> Any:
        """What each move adds to the tally per unit time while it is enabled once."""
        moves, tally = self.tables.moves, self.tally
        mover = self.tables.kinds[moves["kind"]]
        step, steps = mover["step"], len(self.network.steps)
        # A job in service has all of its kind's moves enabled, so the first of them marks it.
        first = np.arange(len(moves)) - moves["form"] == mover["first_move"]
        serving = first & (mover["role"] == JOB) & (mover["instant"] == 0)
        arrives = moves["action"] == ARRIVE
        rate = moves["rate"]
        return (
            _pick(step, serving, steps) @ tally.per_server
            + _pick(step, rate * (moves["action"] == FINISH), steps) @ tally.per_service
            + _pick(step, rate * moves["completes"], steps) @ tally.per_completion
            + _pick(np.full(len(moves), OFFERED), rate * arrives, tally.size)
            + _pick(np.full(len(moves), LOST), rate * arrives * (moves["form"] == 1), tally.size)
        )

    def reward(self, name: str) -> tuple[Dual, np.ndarray]:
        """One of `tally.needed_rates`: per token of each kind and unit time, and per move made."""
        kinds, moves = self.tables.kinds, self.tables.moves
        is_job = 1.0 * (kinds["role"] >= JOB)
        if name in ("wip", "cost"):
            price = self.network.costs[kinds["step"]] if name == "cost" else Dual(1.0)
            return price * is_job, np.zeros(len(moves))
        if name in ("lost", "cut"):
            form = 1 if name == "lost" else 2
            return Dual(0 * is_job), 1.0 * ((moves["action"] == ARRIVE) & (moves["form"] == form))
        return Dual(0 * is_job), 1.0 * moves["completes"] * (1 - kinds["is_open"][moves["kind"]])


def _pick(columns: np.ndarray, values: np.ndarray, width: int) -> Any:
    """A matrix with at most one entry in each row."""
    rows = np.flatnonzero(values)
    return sparse.csr_array((1.0 * values[rows], (rows, columns[rows])), shape=(len(values), width))


def build_rules(
    network: Network,
    max_jobs: int | None = None,
    passage: Passage | None = None,
    chosen: tuple[int, ...] = (),
) -> Rules:
    """The rules of a network.

    With `max_jobs` open jobs present, an arrival is cut from the chain. At a `chosen` station every
    step is offered service, for a scheduler to choose among.
    """
    if passage and passage.wip:
        max_jobs = passage.wip - 1 - network.population
    builder = _Builder(network, chosen)
    kinds, moves = _table(builder.kinds, _KIND), _table(builder.moves, _MOVE)
    rates = stack(builder.rates)
    moves["rate"] = rates.value
    if passage:
        moves["ends"] = (moves["action"] == ARRIVE) & (moves["form"] == (2 if passage.wip else 1))
    settles = bool((kinds["becomes"] >= 0).any())
    limit = UNLIMITED if max_jobs is None else max_jobs
    tables = Tables(kinds, moves, builder.stations, limit, settles)
    return Rules(network, tables, rates, builder.first_state(passage.start if passage else 0))


def _table(rows: list[dict[str, Any]], dtype: np.dtype) -> np.ndarray:
    return np.array([tuple(row.get(name, 0) for name in dtype.names or ()) for row in rows], dtype)


class _Builder:
    """Numbers the kinds, then lists each kind's moves."""

    def __init__(self, network: Network, chosen: tuple[int, ...]) -> None:
        self.network = network
        self.ranked = {step.station for step in network.steps if step.rank}
        self.stations = np.array(
            [self._station(s, s in chosen) for s in range(len(network.stations))], _STATION
        )
        self.kinds: list[dict[str, Any]] = []
        self.outgoing: list[list[tuple[Dual, list[dict[str, Any]]]]] = []
        self.features = 0
        self.blocked: dict[tuple[int, int], int] = {}
        self.clocks: list[tuple[int, int]] = []
        served = [self._add_step(k) for k in range(len(network.steps))]
        self.entry = [entry for entry, _ in served]
        for k, (_, exits) in enumerate(served):
            self._add_finishes(k, exits)
        for source in network.sources:
            if source.arrival:
                self._add_arrivals(source.arrival, source.entries[0][0])
        for s, station in enumerate(network.stations):
            if station.up:
                self._add_failures(s)
        self.moves: list[dict[str, Any]] = []
        self.rates: list[Dual] = []
        for kind, outgoing in enumerate(self.outgoing):
            self.kinds[kind]["first_move"] = len(self.moves)
            for rate, forms in outgoing:
                blank = {"kind": kind, "to": -1, "job": -1, "goal": -1}
                self.moves += [blank | move | {"form": form} for form, move in enumerate(forms)]
                self.rates += [rate] * len(forms)
            self.kinds[kind]["last_move"] = len(self.moves)

    def first_state(self, open_jobs: int) -> np.ndarray:
        counts = self.network.initial_jobs()
        if open_jobs:
            counts[next(s.entries[0][0] for s in self.network.sources if s.arrival)] = open_jobs
        return np.array(
            self.clocks + [(self.entry[k], n) for k, n in enumerate(counts) if n], np.int64
        )

    def _station(self, s: int, chosen: bool) -> tuple[Any, ...]:
        station = self.network.stations[s]
        sharing = station.sharing or math.isinf(station.servers)
        preemptive = station.preemptive and s in self.ranked and not sharing
        # Where a job can lose its server, the order of those in service is part of the state.
        ordered = not sharing and (preemptive or station.up is not None or station.servers == 1)
        sizes = (min(station.servers, UNLIMITED), min(station.capacity, UNLIMITED))
        return *sizes, sharing, preemptive, ordered, station.up is not None, chosen

    def _kind(self, counted: bool = True, **fields: Any) -> int:
        defaults = {"becomes": -1, "place": 2 * len(self.stations) + len(self.kinds)}
        self.kinds.append(defaults | {"feature": self.features if counted else -1} | fields)
        self.features += counted and "feature" not in fields
        self.outgoing.append([])
        return len(self.kinds) - 1

    def _add_time(
        self, law: Distribution | None, waits: bool, **fields: Any
    ) -> tuple[int, list[tuple[int, Dual]]]:
        """Add the kinds of a time. Return the kind it begins as, and its exits."""
        phases = phases_of(law)
        counted = fields["role"] not in (
            CLOCK,
            UP,
        )  # these are implied by the others of their group
        kinds = [self._kind(counted or p > 0, phase=p, **fields) for p in range(phases.size)]
        for p, q, rate in phases.moves:
            self.outgoing[kinds[p]].append((rate, [{"action": PHASE, "to": kinds[q]}]))
        entry = kinds[phases.entries[0][0]]
        if len(phases.entries) > 1:
            entry = self._kind(waits=True, instant=True, **fields)
            self.outgoing[entry] = [
                (x, [{"action": PHASE, "to": kinds[p]}]) for p, x in phases.entries
            ]
        elif waits:
            entry = self._kind(
                waits=True, becomes=entry, feature=self.kinds[entry]["feature"], **fields
            )
        return entry, [(kinds[p], rate) for p, rate in phases.exits]

    def _job_fields(self, k: int) -> dict[str, Any]:
        step = self.network.steps[k]
        is_open = self.network.sources[step.source].arrival is not None
        return {"station": step.station, "step": k, "rank": step.rank, "is_open": is_open}

    def _add_step(self, k: int) -> tuple[int, list[tuple[int, Dual]]]:
        step = self.network.steps[k]
        at = self.stations[step.station]
        ranked = step.station in self.ranked
        # Waiting differs from having started only where starting changes a job's position.
        waits = not (at["sharing"] or at["preemptive"] or (at["ordered"] and not ranked))
        return self._add_time(
            step.service, waits, role=JOB, place=step.station, **self._job_fields(k)
        )

    def _add_finishes(self, k: int, exits: list[tuple[int, Dual]]) -> None:
        step = self.network.steps[k]
        source = self.network.sources[step.source]
        branches = [(to, p, False) for to, p in step.next]
        if step.exit.nonzero():
            restarts = [(-1, Dual(1.0))] if source.arrival else source.entries
            branches += [(to, step.exit * p, True) for to, p in restarts]
        for to, chance, completes in branches:
            move = {
                "action": FINISH,
                "completes": completes,
                "job": self.entry[to] if to >= 0 else -1,
            }
            forms = [move]
            goal = self.network.steps[to].station if to >= 0 else step.station
            if goal != step.station and self.stations[goal]["capacity"] < UNLIMITED:
                if (k, to) not in self.blocked:
                    self.blocked[k, to] = self._kind(
                        role=BLOCKED,
                        place=len(self.stations) + goal,
                        becomes=self.entry[to],
                        feature=self.kinds[self.entry[to]]["feature"],
                        **self._job_fields(k),
                    )
                forms = [move | {"goal": goal}, move | {"job": self.blocked[k, to]}]
            for kind, rate in exits:
                self.outgoing[kind].append((rate * chance, forms))

    def _add_arrivals(self, law: Distribution, k: int) -> None:
        entry, exits = self._add_time(law, False, role=CLOCK, step=k)
        tick = {"action": ARRIVE, "to": entry}
        forms = [tick | {"job": self.entry[k], "goal": self.network.steps[k].station}, tick, tick]
        for kind, rate in exits:
            self.outgoing[kind].append((rate, forms))
        self.clocks.append((entry, 1))

    def _add_failures(self, s: int) -> None:
        station = self.network.stations[s]
        up, failures = self._add_time(station.up, False, role=UP, station=s)
        down, repairs = self._add_time(station.repair, False, role=DOWN, station=s)
        for exits, to in ((failures, down), (repairs, up)):
            for kind, rate in exits:
                self.outgoing[kind].append((rate, [{"action": PHASE, "to": to}]))
        self.clocks.append((up, int(station.servers)))
