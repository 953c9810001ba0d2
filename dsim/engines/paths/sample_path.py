"""Sample paths of a semi-Markov process, and what is measured along them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dsim import interrupt
from dsim.engines.compiled import inline, kernel, records
from dsim.engines.instants import plus
from dsim.engines.random import STRIDE, Laws, draw, pack, scramble, split, uniform
from dsim.models.process import Process

UNITS = ("transitions", "horizon", "cycles")
_TRANSITIONS, _HORIZON, _CYCLES = range(3)
GOES_ON, TRAPPED = -1, -2
_SLICE = 1 << 14
CURSOR = records(
    state="i8",
    stream="u8",
    home="i8",
    unit="i8",
    left="f8",
    steps="i8",
    path="i8",
    time="f8",
    passed="c16",
    age="i8",
)
VISIT = records(state="i8", edge="i8", time="f8")


class Walkway(NamedTuple):
    """A process as kernels read it. State i has the edges from first[i] to first[i + 1]."""

    first: np.ndarray
    threshold: np.ndarray
    target: np.ndarray
    laws: Laws

    @staticmethod
    def of(process: Process) -> Walkway:
        """The tables of a process."""
        first = np.searchsorted(process.origin, np.arange(len(process.states) + 1))
        threshold = process.probability.value.copy()
        _accumulate(first, threshold)
        laws = pack(process.sojourns.blocks)
        laws = laws._replace(table=laws.table[process.sojourns.order])
        return Walkway(first, threshold, process.target.astype(np.int64), laws)


@kernel
def _accumulate(first: np.ndarray, threshold: np.ndarray) -> None:
    for i in range(len(first) - 1):
        for e in range(first[i] + 1, first[i + 1]):
            threshold[e] += threshold[e - 1]
        for e in range(first[i], first[i + 1]):
            threshold[e] /= threshold[first[i + 1] - 1]


@inline
def step(way: Walkway, state: int, word: Any) -> tuple[int, float]:
    """The edge that leaves a state, and the time spent before it."""
    u, e, size = uniform(word), way.first[state], way.first[state + 1] - way.first[state]
    while size > 1:
        half = size >> 1
        e += half * (u >= way.threshold[e + half - 1])
        size -= half
    return e, draw(way.laws, e, scramble(word))


class Path:
    """One replication, handed out in slices of visits."""

    def __init__(
        self, way: Walkway, key: np.uint64, replication: int, start: int, home: int = -1
    ) -> None:
        self.way, self._cursor = way, np.zeros(1, CURSOR)
        self.cursor = self._cursor[0]
        self.cursor["state"], self.cursor["home"] = start, home
        _seed(self._cursor, key, replication)
        self._visits = np.empty(_SLICE, VISIT)

    def visits(self, unit: str, length: float) -> Iterator[np.ndarray]:
        """Go on for a length. A horizon ends with the visit that crosses it."""
        self.cursor["unit"], self.cursor["left"] = UNITS.index(unit), length
        while self.cursor["left"] > 0:
            interrupt.check()
            yield self._visits[: _fill(self.way, self._cursor, self._visits)]

    def skip(self, unit: str, length: float) -> None:
        """Go on for a length, and measure nothing."""
        for _ in self.visits(unit, length):
            pass


@kernel
def _seed(cursor: np.ndarray, key: Any, replication: int) -> None:
    cursor[0].stream = split(key, replication)


@kernel
def _fill(way: Walkway, cursors: np.ndarray, visits: np.ndarray) -> int:
    cursor = cursors[0]
    state, stream, left, n = cursor.state, cursor.stream, cursor.left, 0
    while n < len(visits) and left > 0:
        stream += STRIDE
        e, time = step(way, state, scramble(stream))
        visits[n].state, visits[n].edge, visits[n].time = state, e, time
        state, n = way.target[e], n + 1
        if cursor.unit == _HORIZON:
            left -= time
        elif cursor.unit == _TRANSITIONS or state == cursor.home:
            left -= 1.0
    cursor.state, cursor.stream, cursor.left = state, stream, left
    cursor.steps += n
    return n


class Prices(NamedTuple):
    """M rewards, the first of which is time itself: rates by state, and lumps by edge."""

    rates: np.ndarray
    lumps: np.ndarray

    @staticmethod
    def of(process: Process) -> Prices:
        """Time and the process's cost."""
        rates = np.column_stack([np.ones(len(process.states)), process.cost.value])
        return Prices(rates, np.column_stack([np.zeros(len(process.origin)), process.lump.value]))


@inline
def earn(prices: Prices, visit: Any, totals: np.ndarray) -> None:
    """Add what a visit earns to the totals."""
    for m in range(len(totals)):
        totals[m] += visit.time * prices.rates[visit.state, m] + prices.lumps[visit.edge, m]


@kernel
def occupy(prices: Prices, visits: np.ndarray, totals: np.ndarray, stays: np.ndarray) -> None:
    """Add up the rewards, and in the rows of `stays` each state's time and number of visits."""
    for visit in visits:
        earn(prices, visit, totals)
        stays[0, visit.state] += visit.time
        stays[1, visit.state] += 1


def passages(
    way: Walkway,
    key: np.uint64,
    paths: range,
    start: int,
    ends: np.ndarray,
    times: np.ndarray,
    longest: float,
) -> tuple[np.ndarray | None, int]:
    """The sums over paths of 1, the time, whether it is within each time, and whether it ends in
    each goal; and the steps taken.

    ends[i] is the number of a goal from 0, or GOES_ON, or TRAPPED where no goal can be reached. The
    sums are None if a path is still going after `longest` steps.
    """
    cursors, sums = np.zeros(1, CURSOR), np.zeros(3 + len(times) + ends.max())
    cursor = cursors[0]
    cursor["path"], cursor["home"] = paths.start, start
    while cursor["path"] < paths.stop:
        interrupt.check()
        _passages(way, cursors, key, paths.stop, ends, times, sums)
        if cursor["age"] > longest:
            return None, int(cursor["steps"])
    return sums, int(cursor["steps"])


@kernel
def _passages(
    way: Walkway,
    cursors: np.ndarray,
    key: Any,
    last: int,
    ends: np.ndarray,
    times: np.ndarray,
    sums: np.ndarray,
) -> None:
    cursor = cursors[0]
    for _ in range(64 * _SLICE):
        if cursor.age == 0:
            cursor.state, cursor.stream, cursor.passed = cursor.home, split(key, cursor.path), 0j
        cursor.stream += STRIDE
        e, time = step(way, cursor.state, scramble(cursor.stream))
        cursor.state = way.target[e]
        cursor.passed = plus(cursor.passed, complex(time, 0.0))
        cursor.steps += 1
        cursor.age += 1
        if ends[cursor.state] != GOES_ON:
            time = math.inf
            if ends[cursor.state] != TRAPPED:
                time = cursor.passed.real
                sums[2 + len(times) + ends[cursor.state]] += 1
            sums[0] += 1
            sums[1] += time
            for t in range(len(times)):
                sums[2 + t] += time <= times[t] * (1 + 1e-12)
            cursor.age = 0
            cursor.path += 1
            if cursor.path == last:
                return
