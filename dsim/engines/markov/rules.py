"""A Markov or phase-type network as tables of kinds and moves.

A state is a list of runs: (kind, count). A kind is a phase of an arrival clock or of a job's
service at a step, the state of a server that can fail, or a job that waits to start or is blocked.
Runs are sorted by place, and at a station by the order of service. A move takes one token of a kind
away, and may add a token (`to`) and a job (`job`). One that `wears` is open only to the servers
that are processing.

A time that can start in several phases passes through an instant kind, in a state that takes no
time and whose rates are probabilities. So each move has one rate, and one outcome.

A saturated class has no move for its arrivals: they enter as a state settles. Its station has one
SUPPLY token, of the class whose turn it is. That `becomes` a job, and its `successor` is next.

A job with patience is of a kind that `waits` until it first starts, and only that kind can GIVE_UP.
A step that chooses has a move for each option. That of a round robin needs the TURN token of its
option, and passes it to the `successor`. That to the shortest queue needs the station at which it
`aim`s to have the fewest jobs among its rivals. Speeds are left to `speeds`.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dsim.engines.compiled import records
from dsim.engines.tally import Tally
from dsim.models.dual import Dual
from dsim.models.network import Network

CLOCK, SUPPLY, TURN, UP, DOWN, JOB, BLOCKED = range(7)
PHASE, FINISH, ARRIVE, GIVE_UP, STRANDED = range(5)
"""A STRANDED move has a rate of 0, and only measures: it is enabled once for each blocked job of a
station beyond its working servers.
"""
UNLIMITED = 2**40


class Form(IntEnum):
    """How a move turns out. Its other forms follow the usual one in the table, in this order."""

    USUAL = 0
    ELSEWHERE = 1
    """The stations before were full, and the job takes a step `if_full`. There may be several."""
    NO_ROOM = 2
    """The next station is full: a job that arrives is lost, and one that finishes is blocked,
    unless that station drops it.
    """
    CUT = 3
    """An arrival is turned away by the cap on open jobs."""


KIND = records(
    role="i4", place="i4", station="i4", step="i4", rank="i4", is_open="i4", waits="i4",
    instant="i4", becomes="i4", successor="i4", first_move="i4", last_move="i4", feature="i4",
    phase="i4", impatient="i4",
)  # fmt: skip
MOVE = records(
    rate="f8", action="i4", kind="i4", to="i4", job="i4", goal="i4", form="i4", completes="i4",
    loses="i4", wears="i4", ends="i4", usual="i4", serves="i4", abandons="i4", turn="i4", aim="i4",
    first_rival="i4", last_rival="i4",
)  # fmt: skip
"""`usual` is the move of which it is a form. Those that mark a job as one that a server `serves`
are enabled once in all for each such job.
"""
STATION = records(
    servers="i8",
    capacity="i8",
    sharing="i4",
    preemptive="i4",
    ordered="i4",
    fails="i4",
    chosen="i4",
    stranded="i4",
    off_duty="i8",
)
"""`stranded` is the station's STRANDED move, or -1. Servers that are `off_duty` start no job, but
finish those that have started.
"""


class Tables(NamedTuple):
    """What the kernels read."""

    kinds: np.ndarray
    moves: np.ndarray
    stations: np.ndarray
    rivals: np.ndarray
    """The stations of each choice of the shortest queue, one choice after another."""
    max_jobs: int
    ends_at_cap: bool
    """Whether a job that `max_jobs` would keep out ends a passage instead."""
    min_jobs: int
    """A passage ends when the open jobs come to this from above or below."""
    settles: bool
    """Whether a move can let another job enter, start or pass on."""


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
        kinds, tally = self.tables.kinds, self.tally
        role, station = kinds["role"], kinds["station"]
        return (
            _pick(kinds["step"], role >= JOB, len(self.network.steps)) @ tally.per_job
            + self._at_stations(tally.down, station, role == DOWN)
            + self._at_stations(tally.blocked, station, role == BLOCKED)
        )

    @cached_property
    def per_move(self) -> Any:
        """What each move adds to the tally per unit time while it is enabled once."""
        moves, tally = self.tables.moves, self.tally
        mover = self.tables.kinds[moves["kind"]]
        step, steps = mover["step"], len(self.network.steps)
        arrives = (moves["action"] == ARRIVE) | self._ends_supplied_job
        rate = moves["rate"]
        return (
            _pick(step, moves["serves"], steps) @ tally.per_server
            + _pick(step, rate * (moves["action"] == FINISH), steps) @ tally.per_service
            + _pick(step, rate * moves["completes"], steps) @ tally.per_completion
            + _pick(step, rate * arrives, steps) @ tally.per_arrival
            + _pick(step, rate * moves["loses"], steps) @ tally.per_loss
            + _pick(step, rate * (moves["action"] == GIVE_UP), steps) @ tally.per_giving_up
            + _pick(step, rate * moves["abandons"], steps) @ tally.per_abandonment
            - self._at_stations(tally.blocked, mover["station"], moves["action"] == STRANDED)
        )

    @cached_property
    def per_kind_ahead(self) -> Any:
        """By how much the counts of `per_move` are ahead of time, for a token of each kind.

        A blocked job has not yet left its station, nor completed. A job of a saturated class has
        already arrived. Neither matters in the long run.
        """
        kinds, moves, tally = self.tables.kinds, self.tables.moves, self.tally
        step, steps = kinds["step"], len(self.network.steps)
        is_blocked, moves = kinds["role"] == BLOCKED, moves[moves["job"] >= 0]
        entering, completing = (
            np.bincount(moves["job"], moves["rate"] * x, len(kinds))
            for x in (1, moves["completes"])
        )
        completes = is_blocked * completing / np.where(entering > 0, entering, 1.0)
        is_saturated = np.array([source.saturated for source in self.network.sources])
        is_supplied = (kinds["role"] >= JOB) & is_saturated[self.network.source_of[step]]
        return (
            _pick(step, is_blocked, steps) @ tally.per_service
            + _pick(step, completes, steps) @ tally.per_completion
            - _pick(step, is_supplied, steps) @ tally.per_arrival
        )

    @cached_property
    def _ends_supplied_job(self) -> np.ndarray:
        """Which moves take a job of a saturated class away. As many enter in the long run,
        so its arrivals are counted by these.
        """
        moves, network = self.tables.moves, self.network
        is_saturated = np.array([source.saturated for source in network.sources])
        source = network.source_of[self.tables.kinds["step"][moves["kind"]]]
        return is_saturated[source] & (moves["completes"] + moves["loses"] + moves["abandons"] > 0)

    @cached_property
    def changes(self) -> Any:
        """By move and kind, the tokens that a move adds before the state settles."""
        moves, kinds = self.tables.moves, len(self.tables.kinds)
        to, job, mover = (_pick(moves[x], moves[x] >= 0, kinds) for x in ("to", "job", "kind"))
        return to + job - mover

    def _at_stations(self, part: slice, stations: np.ndarray, counted: np.ndarray) -> Any:
        """A 1 in each counted row, at its station in a part of the tally, if that part is kept."""
        return _pick(part.start + stations, counted & (part.stop > part.start), self.tally.size)

    def arrivals(self, form: Form) -> np.ndarray:
        """Which moves are arrivals that turn out in some way."""
        moves = self.tables.moves
        return (moves["action"] == ARRIVE) & (moves["form"] == form)

    def reward(self, name: str) -> tuple[Dual, np.ndarray]:
        """One of `tally.needed_rates`: per token of each kind and unit time, and per move made."""
        kinds, moves = self.tables.kinds, self.tables.moves
        is_job = 1.0 * (kinds["role"] >= JOB)
        if name in ("wip", "cost"):
            price = self.network.costs[kinds["step"]] if name == "cost" else Dual(1.0)
            return price * is_job, np.zeros(len(moves))
        counted = {
            "lost": moves["loses"],
            "abandoned": moves["abandons"],
            "supplied": self._ends_supplied_job,
            "cut": self.arrivals(Form.CUT),
            "recycled": moves["completes"] * (1 - kinds["is_open"][moves["kind"]]),
        }
        return Dual(0 * is_job), 1.0 * counted[name]


def _pick(columns: np.ndarray, values: np.ndarray, width: int) -> Any:
    """A matrix with at most one entry in each row."""
    rows = np.flatnonzero(values)
    return sparse.csr_array((1.0 * values[rows], (rows, columns[rows])), shape=(len(values), width))
