"""A FCFS line, with the derivative of every event time (infinitesimal perturbation analysis).

A stage keeps its servers' finish times in a heap. A job that arrives at time a takes the server
that is free first, at time d, and finishes at max(a, d) + s. Its derivative is that of a or of d,
plus that of s: the tandem paper's equation 3, one customer at a time. The d's come out in order,
and are the arrivals of the next stage. The time in the line is the sum of the stays at the stages,
which is the paper's equation 2. Times and their derivatives grow over a run, and only their
differences count, so both are kept as `instants`.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from dsim import interrupt
from dsim.engines.compiled import inline, kernel, records
from dsim.engines.instants import elapsed, is_before, plus
from dsim.engines.perturbation.path_slopes import Slopes, add_slopes, path_slopes
from dsim.engines.random import STRIDE, Laws, draw, pack, scramble, split
from dsim.models import features
from dsim.models.network import Network

FEATURES = features.named("network", "arrivals", "servers", "phase_type", "general_times")
_STAGE = records(first="i8", servers="i8", arrived="i8", stream="u8", cost="f8")
_WINDOW = records(
    warmup="i8",
    length="i8",
    batches="i8",
    key="u8",
    path="i8",
    last="i8",
    out="i8",
    fed="i8",
    now="c16",
    stream="u8",
)
_NO_JOB, _NEVER = complex(-1), complex(math.inf)
_TIE = 1e-13
"""Events coincide if they are closer than this share of a service."""
TOTAL, COST, END = range(3)
"""The rows of `Sums.line`: time in the line, its holding cost, and the last departure."""


class Sums(NamedTuple):
    """Sums over the measured customers, by batch."""

    line: np.ndarray
    """batches x 3 x (1 + P): a value, then its derivatives."""
    stages: np.ndarray
    """batches x 2 x stages: time waiting, and time in service."""
    ties: np.ndarray
    """For each parameter, how often two events with different derivatives coincided."""


class _Line(NamedTuple):
    window: np.ndarray
    stages: np.ndarray
    finish: np.ndarray
    """The heaps; _NO_JOB for a server that has had no job."""
    seat: np.ndarray
    """For each entry of a heap, its row of `carried`."""
    carried: np.ndarray
    source: np.ndarray
    """The derivatives of the latest arrival."""
    moving: np.ndarray
    """Those of the job that is passed to the next stage."""
    drawn: np.ndarray
    """Those of the latest time drawn."""
    laws: Laws
    slopes: Slopes


class Tandem:
    """A line whose steps are its stations in order."""

    def __init__(self, network: Network, parameters: tuple[str, ...]) -> None:
        self.network, self.parameters = network, parameters
        laws = [step.service for step in network.steps] + network.arrivals
        self.laws, self.slopes = pack([(1, law) for law in laws]), path_slopes(laws, parameters)

    def run(self, key: np.uint64, paths: range, warmup: int, length: int, batches: int) -> Sums:
        """Measure `length` customers on each path, after `warmup` others."""
        network, size = self.network, len(self.parameters)
        servers = np.array(
            [network.stations[step.station].servers for step in network.steps], float
        )
        # An infinite stage gets more servers than it uses; if a job ever waits there, more still.
        enough = 2 * network.offered.value[0] * network.service_times.value + 60
        while True:
            counts = np.minimum(
                np.where(np.isinf(servers), enough, servers), warmup + length
            ).astype(int)
            stages, window = np.zeros(len(counts), _STAGE), np.zeros(1, _WINDOW)
            stages["servers"], stages["first"] = counts, np.cumsum(counts) - counts
            stages["cost"] = network.costs.value
            window["warmup"], window["length"], window["batches"] = warmup, length, batches
            window["key"], window["path"], window["last"] = key, paths.start, paths.stop
            seats = counts.sum()
            line = _Line(
                window,
                stages,
                finish=np.zeros(seats, complex),
                seat=np.arange(seats),
                carried=np.zeros((seats, size), complex),
                source=np.zeros(size, complex),
                moving=np.zeros(size, complex),
                drawn=np.zeros(size),
                laws=self.laws,
                slopes=self.slopes,
            )
            sums = Sums(
                np.zeros((batches, 3, 1 + size)),
                np.zeros((batches, 2, len(counts))),
                np.zeros(size),
            )
            while window[0]["path"] < paths.stop:
                interrupt.check()
                _run(line, sums, 1 + 2_000_000 // (len(counts) * (4 + size)))
            if not sums.stages[:, 0, np.isinf(servers)].any():
                return sums
            enough *= 4


@inline
def _batch(window: Any, index: int) -> int:
    """The batch of the index-th arrival or departure; -1 if it isn't measured."""
    if not window.warmup <= index < window.warmup + window.length:
        return -1
    return 0 if window.batches == 1 else (index - window.warmup) * window.batches // window.length


@inline
def _draw(line: _Line, law: int, owner: Any) -> float:
    """A time from the owner's stream, with its derivatives in `drawn`."""
    owner.stream += STRIDE
    time = draw(line.laws, law, scramble(owner.stream))
    for p in range(len(line.drawn)):
        line.drawn[p] = 0.0
    add_slopes(line.slopes, law, time, line.drawn)
    return time


@kernel
def _run(line: _Line, sums: Sums, customers: int) -> None:
    window, source, moving = line.window[0], line.source, line.moving
    last, end = len(line.stages), window.warmup + window.length
    for _ in range(customers):
        if window.fed == 0:
            _begin(line)
        # From empty, exactly N customers come. In steady state more follow, and may overtake.
        time = _NEVER
        if window.warmup or window.fed < end:
            window.now = time = plus(window.now, complex(_draw(line, last, window), 0.0))
            for p in range(len(source)):
                moving[p] = source[p] = plus(source[p], complex(line.drawn[p], 0.0))
        window.fed += 1
        for s in range(last):
            if time != _NO_JOB:
                time = _serve(line, sums, s, time)
        if time != _NO_JOB:
            window.out += 1
        if window.out == end:
            ending = sums.line[window.batches - 1, END]
            ending[0] += time.real
            for p in range(len(moving)):
                ending[1 + p] += moving[p].real
            window.path += 1
            window.fed = window.out = 0
            if window.path == window.last:
                return


@inline
def _begin(line: _Line) -> None:
    window = line.window[0]
    window.now, window.stream = 0j, split(split(window.key, window.path), len(line.stages))
    for s in range(len(line.stages)):
        stage = line.stages[s]
        stage.arrived = 0
        stage.stream = split(split(window.key, window.path), s)
    for k in range(len(line.finish)):
        line.finish[k] = _NO_JOB
    for p in range(len(line.source)):
        line.source[p] = 0j


@inline
def _serve(line: _Line, sums: Sums, s: int, arrival: complex) -> complex:
    """Give a job to the first free server; return that server's last departure, with `moving`
    set.
    """
    stage, moving = line.stages[s], line.moving
    free, carried = line.finish[stage.first], line.carried[line.seat[stage.first]]
    if arrival == _NEVER:
        for p in range(len(moving)):
            moving[p] = carried[p]
        _replace_first(line, stage, _NEVER)
        return free
    batch = _batch(line.window[0], stage.arrived)
    stage.arrived += 1
    service, wait = _draw(line, s, stage), elapsed(free, arrival)
    tied = free != _NO_JOB and abs(wait) <= _TIE * service
    waits = wait > 0 and not tied
    for p in range(len(moving)):
        before, came = carried[p], moving[p]
        lead = elapsed(before, came)
        if tied and abs(lead) > 1e-9 * (abs(before.real) + abs(came.real)):
            sums.ties[p] += 1
        carried[p] = plus(before if waits else came, complex(line.drawn[p], 0.0))
        moving[p] = before
        if batch >= 0:
            slope = (lead if waits else 0.0) + line.drawn[p]
            sums.line[batch, TOTAL, 1 + p] += slope
            sums.line[batch, COST, 1 + p] += stage.cost * slope
    if batch >= 0:
        wait = wait if waits else 0.0
        sums.stages[batch, 0, s] += wait
        sums.stages[batch, 1, s] += service
        sums.line[batch, TOTAL, 0] += wait + service
        sums.line[batch, COST, 0] += stage.cost * (wait + service)
    _replace_first(line, stage, plus(free if waits else arrival, complex(service, 0.0)))
    return free


@inline
def _replace_first(line: _Line, stage: Any, done: complex) -> None:
    """Give the server at the top of a stage's heap a new finish time."""
    finish, seats, first = line.finish, line.seat, stage.first
    seat, k = seats[first], 0
    while 2 * k + 1 < stage.servers:
        child = 2 * k + 1
        if child + 1 < stage.servers and is_before(
            finish[first + child + 1], finish[first + child]
        ):
            child += 1
        if not is_before(finish[first + child], done):
            break
        finish[first + k], seats[first + k] = finish[first + child], seats[first + child]
        k = child
    finish[first + k], seats[first + k] = done, seat
