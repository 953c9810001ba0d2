"""A FCFS line, with the derivative of every event time (infinitesimal perturbation analysis).

A stage keeps its servers' finish times in a heap. A job that arrives at time a takes the server
that is free first, at time d, and finishes at max(a, d) + s. Its derivative is that of a or of d,
plus that of s: the tandem paper's equation 3, one customer at a time. The d's come out in order,
and are the arrivals of the next stage. As in the paper's equation 2, the k-th departure is set
against the k-th arrival, whoever overtook whom.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from dsim import interrupt
from dsim.engines.compiled import inline, kernel, records
from dsim.engines.perturbation.path_slopes import Slopes, add_slopes, path_slopes
from dsim.engines.random import STRIDE, Laws, draw, pack, scramble, split
from dsim.models import features
from dsim.models.network import Network

FEATURES = features.named("network", "arrivals", "servers", "phase_type", "general_times")
_STAGE = records(first="i8", servers="i8", arrived="i8", stream="u8", cost_step="f8")
_WINDOW = records(
    warmup="i8",
    length="i8",
    batches="i8",
    key="u8",
    path="i8",
    last="i8",
    out="i8",
    fed="i8",
    now="f8",
    stream="u8",
    last_cost="f8",
)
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
    """The heaps; -1 for a server that has had no job."""
    seat: np.ndarray
    """For each entry of a heap, its row of `carried`."""
    carried: np.ndarray
    source: np.ndarray
    moving: np.ndarray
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
            stages["cost_step"] = np.diff(costs := network.costs.value, prepend=0.0)
            window[0] = (
                warmup,
                length,
                batches,
                key,
                paths.start,
                paths.stop,
                0,
                0,
                0.0,
                0,
                costs[-1],
            )
            seats = counts.sum()
            vectors = np.zeros((seats, size)), np.zeros(size), np.zeros(size)
            line = _Line(
                window, stages, np.zeros(seats), np.arange(seats), *vectors, self.laws, self.slopes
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
def _add(row: np.ndarray, weight: float, time: float, slopes: np.ndarray) -> None:
    row[0] += weight * time
    for p in range(len(slopes)):
        row[1 + p] += weight * slopes[p]


@kernel
def _run(line: _Line, sums: Sums, customers: int) -> None:
    window, stages, source, moving = line.window[0], line.stages, line.source, line.moving
    last, end = len(stages), window.warmup + window.length
    for _ in range(customers):
        if window.fed == 0:
            _begin(line)
        # From empty, exactly N customers come. In steady state more follow, and may overtake.
        time = math.inf
        if window.warmup or window.fed < end:
            window.stream += STRIDE
            gap = draw(line.laws, last, scramble(window.stream))
            add_slopes(line.slopes, last, gap, source)
            window.now = time = window.now + gap
            for p in range(len(source)):
                moving[p] = source[p]
            batch = _batch(window, window.fed)
            if batch >= 0:
                _add(sums.line[batch, TOTAL], -1.0, time, source)
        window.fed += 1
        for s in range(last):
            if time >= 0:
                time = _serve(line, sums, s, time)
        if time >= 0:
            index = window.out
            window.out += 1
            batch = _batch(window, index)
            if batch >= 0:
                _add(sums.line[batch, TOTAL], 1.0, time, moving)
                _add(sums.line[batch, COST], window.last_cost, time, moving)
            if index == end - 1:
                _add(sums.line[batch, END], 1.0, time, moving)
                window.path += 1
                window.fed = window.out = 0
                if window.path == window.last:
                    return


@inline
def _begin(line: _Line) -> None:
    window = line.window[0]
    window.now, window.stream = 0.0, split(split(window.key, window.path), len(line.stages))
    for s in range(len(line.stages)):
        stage = line.stages[s]
        stage.arrived = 0
        stage.stream = split(split(window.key, window.path), s)
    for k in range(len(line.finish)):
        line.finish[k] = -1.0
    for p in range(len(line.source)):
        line.source[p] = 0.0


@inline
def _serve(line: _Line, sums: Sums, s: int, arrival: float) -> float:
    """Give a job to the first free server; return that server's last departure, with `moving`
    set.
    """
    stage, moving, finish, seats = line.stages[s], line.moving, line.finish, line.seat
    first = stage.first
    free, seat = finish[first], seats[first]
    carried = line.carried[seat]
    batch = _batch(line.window[0], stage.arrived) if arrival < math.inf else -1
    if stage.cost_step != 0 and batch >= 0:
        _add(sums.line[batch, COST], -stage.cost_step, arrival, moving)
    tied = free > 0 and abs(free - arrival) <= 1e-14 * free and arrival < math.inf
    for p in range(len(moving)):
        before, came = carried[p], moving[p]
        if tied and abs(before - came) > 1e-9 * (abs(before) + abs(came)):
            sums.ties[p] += 1
        carried[p], moving[p] = (before if free > arrival else came), before
    done = math.inf
    if arrival < math.inf:
        stage.stream += STRIDE
        service = draw(line.laws, s, scramble(stage.stream))
        add_slopes(line.slopes, s, service, carried)
        done = max(arrival, free) + service
        if batch >= 0:
            sums.stages[batch, 0, s] += max(free - arrival, 0.0)
            sums.stages[batch, 1, s] += service
        stage.arrived += 1
    k = 0
    while 2 * k + 1 < stage.servers:
        child = 2 * k + 1
        if child + 1 < stage.servers and finish[first + child + 1] < finish[first + child]:
            child += 1
        if done <= finish[first + child]:
            break
        finish[first + k], seats[first + k] = finish[first + child], seats[first + child]
        k = child
    finish[first + k], seats[first + k] = done, seat
    return free
