"""Sample paths of a Markov network that need not return to any state, in blocks of events.

The kernel only measures: for each block, the time of each kind, the moves made, and each channel's
level times each of a few *coordinates*, summed over time. A coordinate is a linear function of the
counts that each move changes by a fixed amount, and the first is the constant 1. Rewards, control
variates and scores are all linear in these sums, so an event costs the same however many there are.

Sums are lazy. A count that changes by d at time t adds -d t to its sum, and its final value times
the block's time is added when the block ends. Holding times are drawn, so a block's score for a
move of rate r is exactly (times made) / r - (level summed over time).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dsim import interrupt, limits
from dsim.engines.compiled import inline, kernel, lowest_bit
from dsim.engines.deadlock import deadlock, knot
from dsim.engines.markov.live_state import (
    PLAIN,
    SHARED,
    WEARING,
    WORD,
    LiveState,
)
from dsim.engines.markov.rules import BLOCKED, CLOCK, JOB, UP, Rules
from dsim.engines.random import STRIDE, exponential, scramble, split, uniform
from dsim.errors import Untrusted

UNITS = ("transitions", "horizon", "customers")
STEPS, TIME, CUSTOMERS = range(3)
_SLICE, _SLICE_BYTES = 200_000, 2_000_000
"""The most events in one call of the kernel, and about the most that it writes."""
_FEWEST_BLOCKS = 16
_ONE = np.uint64(1)


class Blocks(NamedTuple):
    """A row for each block."""

    progress: np.ndarray
    """In each of UNITS."""
    first: np.ndarray
    """The coordinates at its start."""
    held: np.ndarray
    """Time x tokens, by kind."""
    made: np.ndarray
    """By move."""
    enabled: np.ndarray
    """Time x level x coordinate, by channel. A state that takes no time counts as a time of 1."""


class Coordinates(NamedTuple):
    """They are `origin + counts @ of_kinds`."""

    origin: np.ndarray
    of_kinds: np.ndarray

    @staticmethod
    def none(rules: Rules) -> Coordinates:
        """Only the constant."""
        return Coordinates(np.ones(1), np.zeros((len(rules.tables.kinds), 1)))


class _Sums(NamedTuple):
    """The block under way. Coordinate f is now `y[f]`, and has summed over time to `area[f]`."""

    y: np.ndarray
    area: np.ndarray
    held: np.ndarray
    enabled: np.ndarray


class BlockWalker:
    """Walks on from a state, in blocks of so many events."""

    def __init__(
        self, rules: Rules, state: LiveState, coordinates: Coordinates, block: int
    ) -> None:
        self.rules, self.state, self.block, self.events = rules, state.copied(), block, 0
        self._coordinates = coordinates
        self._changes = np.ascontiguousarray(rules.changes @ coordinates.of_kinds)
        size = len(coordinates.origin)
        shapes = [(len(UNITS),), (size,), (len(state.kinds),), (len(rules.tables.moves),)]
        widths = [*shapes, (len(state.channels), size)]
        rows = max(_SLICE_BYTES // (8 * sum(map(math.prod, widths))), _FEWEST_BLOCKS)
        self._blocks = Blocks._make(np.zeros((rows, *shape)) for shape in widths)

    def seed(self, key: np.uint64, replication: int) -> None:
        """Take the random numbers of a replication."""
        self.state.clock["stream"] = split(key, replication)

    def walk(self, unit: str, length: float) -> Iterator[Blocks]:
        """Blocks that make up a length; the last may be short. Each yield overwrites the last."""
        origin, of_kinds = self._coordinates
        goal, area = UNITS.index(unit), np.zeros(len(origin))
        rows = min(max(_SLICE // self.block, 1), len(self._blocks.first))
        while length > 0:
            interrupt.check()
            self._make_room(rows * self.block)
            out = Blocks._make(table[:rows] for table in self._blocks)
            y = origin + self.state.kinds["count"] @ of_kinds
            filled, length = _walk(
                self.state, self._changes, y, area, out, self.block, goal, float(length)
            )
            self._check(is_stuck=length > 0 and filled < rows)
            self.events += int(out.progress[:filled, STEPS].sum())
            yield Blocks._make(table[:filled] for table in out)

    def _make_room(self, events: int) -> None:
        """An event adds at most one job to the lines, and one more may pass through them."""
        used = int(self.state.clock[0]["cells"])
        if used + events + 2 > len(self.state.cells):
            self.state = self.state.copied(used + 2 * events + 2)

    def _check(self, is_stuck: bool) -> None:
        kinds, stations = self.state.kinds, self.state.stations
        blocked = kinds[(kinds["role"] == BLOCKED) & (kinds["count"] > 0)]
        if len(blocked) > 1:
            holders = np.minimum(self.rules.tables.stations["servers"], stations["present"])
            stalled = (holders > 0) & (holders <= stations["blocked"])
            waits = np.column_stack([blocked["station"], kinds["station"][blocked["becomes"]]])
            if knot(stalled, waits.astype(np.int64)):
                raise deadlock(self.rules.network, np.flatnonzero(stalled))
        if is_stuck:
            raise Untrusted("the network comes to a state that it never leaves; use simulation")
        if stations["waiting"].sum() > limits.JOBS:
            raise Untrusted(f"the queues hold over {limits.JOBS:,} jobs; use simulation")


@inline
def _draw(clock: Any) -> Any:
    clock.stream += STRIDE
    return scramble(clock.stream)


@inline
def _count(state: LiveState, sums: _Sums, k: int, change: int, time: float) -> None:
    state.kinds[k].count += change
    sums.held[k] -= change * time


@inline
def _activate(state: LiveState, k: int, change: int) -> None:
    kind, clock = state.kinds[k], state.clock[0]
    kind.active += change
    if not kind.is_dirty:
        kind.is_dirty, state.dirty[clock.dirty] = 1, k
        clock.dirty += 1


@inline
def _touch(state: LiveState, s: int) -> None:
    station, clock = state.stations[s], state.clock[0]
    if not station.is_touched:
        station.is_touched, state.touched[clock.touched] = 1, s
        clock.touched += 1


@inline
def _push(state: LiveState, n: int, k: int, is_first: bool) -> None:
    """Put a job of kind k at the tail of line n, or at its head."""
    clock, cells, line = state.clock[0], state.cells, state.lines[n]
    cell = clock.spare
    if cell:
        clock.spare = cells[cell].next
    else:
        cell = clock.cells
        clock.cells += 1
    cells[cell].kind = k
    if is_first:
        line.tail = line.tail if line.head else cell
        cells[cell].next, line.head = line.head, cell
    else:
        cells[line.tail if line.head else np.uint32(0)].next = cell
        line.head = line.head if line.head else cell
        cells[cell].next, line.tail = 0, cell
    state.words[n // WORD] |= _ONE << np.uint64(n % WORD)


@inline
def _pop(state: LiveState, n: int) -> Any:
    clock, line = state.clock[0], state.lines[n]
    cell = state.cells[line.head]
    line.head, cell.next, clock.spare = cell.next, clock.spare, line.head
    state.words[n // WORD] ^= np.uint64(line.head == 0) << np.uint64(n % WORD)
    return cell.kind


@inline
def _join(state: LiveState, sums: _Sums, k: int, time: float) -> None:
    """A job comes to its station, or stays there blocked."""
    kind = state.kinds[k]
    station = state.stations[kind.station]
    _count(state, sums, k, 1, time)
    _touch(state, kind.station)
    station.present += 1
    if kind.role == BLOCKED:
        station.blocked += 1
        station.free -= 1
    elif station.sharing:
        _activate(state, k, 1)
        return
    else:
        station.waiting += 1
    _push(state, kind.line, k, False)


@inline
def _first_line(state: LiveState, station: Any) -> Any:
    word = station.first_word
    while not state.words[word]:
        word = np.uint32(word + 1)
    return np.uint32(WORD * word + np.int64(lowest_bit(state.words[word])))


@inline
def _settle(state: LiveState, sums: _Sums, station: Any, time: float) -> None:
    """Take servers from the jobs that must yield them, and give them to those whose turn it is."""
    kinds, seats = state.kinds, state.seats
    while True:
        seat = np.uint32(station.first_seat + station.serving)
        if station.serving >= station.free and not station.sharing:
            is_short = station.serving > station.free
            if not (station.serving and (is_short or (station.preemptive and station.waiting))):
                return
            last = seats[seat - 1]
            if not is_short and _first_line(state, station) >= kinds[last].line:
                return
            _push(state, kinds[last].resumes, last, True)
            _activate(state, last, -1)
            station.serving -= 1
            station.waiting += 1
        elif station.waiting:
            line = _first_line(state, station)
            k = _pop(state, line)
            if kinds[k].becomes >= 0:
                _count(state, sums, k, -1, time)
                k = np.uint32(kinds[k].becomes)
                _count(state, sums, k, 1, time)
            if station.ordered:
                while (
                    seat > station.first_seat
                    and station.preemptive
                    and kinds[seats[seat - 1]].line > line
                ):
                    seats[seat] = seats[seat - 1]
                    seat = np.uint32(seat - 1)
                seats[seat] = k
            _activate(state, k, 1)
            station.serving += 1
            station.waiting -= 1
        elif station.turn >= 0 and station.present < min(
            station.free + station.blocked, station.capacity
        ):
            supply = kinds[station.turn]
            station.turn = supply.successor
            _join(state, sums, np.uint32(supply.becomes), time)
        else:
            return


@inline
def _level(state: LiveState, channel: Any, kind: Any) -> float:
    if channel.gate >= 0:
        gate = state.stations[channel.gate]
        if (gate.present >= gate.capacity) != (channel.when_full != 0):
            return 0.0
    if channel.law == PLAIN:
        return 1.0 * kind.active
    station = state.stations[kind.station]
    jobs, free = station.present - station.blocked, max(station.free, 0)
    if channel.law == SHARED:
        return kind.active * (free / jobs if free < jobs else 1.0)
    if channel.law == WEARING:
        return 1.0 * min(kind.active, free, jobs)
    return 1.0 * max(-station.free, 0)


@inline
def _refresh(state: LiveState, sums: _Sums, time: float) -> None:
    """Settle the stations that were touched, and bring the channels up to date."""
    clock, tree = state.clock[0], state.tree
    for n in range(clock.touched):
        station = state.stations[state.touched[n]]
        _settle(state, sums, station, time)
        station.is_touched = 0
        for w in range(station.first_watcher, station.last_watcher):
            _activate(state, state.watchers[w], 0)
    for n in range(clock.dirty):
        k = state.dirty[n]
        kind = state.kinds[k]
        kind.is_dirty = 0
        if kind.instant:
            if kind.active and not kind.is_pending:
                kind.is_pending, state.pending[clock.pending] = 1, k
                clock.pending += 1
            continue
        for c in range(kind.first_channel, kind.last_channel):
            channel = state.channels[c]
            level = _level(state, channel, kind)
            change = level - channel.level
            if change == 0:
                continue
            channel.level, row = level, sums.enabled[c]
            for f in range(len(row)):
                row[f] -= change * sums.area[f]
            node, rate = np.uint64(len(tree) // 2 + c), level * channel.rate
            while node:
                tree[node] = rate
                rate += tree[node ^ _ONE]
                node >>= _ONE
    clock.touched = clock.dirty = 0


@inline
def _pick_channel(tree: np.ndarray, u: float) -> Any:
    """Rounding must not lead to a branch whose rate is 0."""
    node, leaves = _ONE, np.uint64(len(tree) // 2)
    while node < leaves:
        node += node
        is_right = (u >= tree[node]) & (tree[node + _ONE] > 0)
        u -= tree[node] * is_right
        node += np.uint64(is_right)
    return np.uint32(node - leaves)


@inline
def _seat_of(state: LiveState, station: Any, k: int) -> Any:
    """That of one of the jobs of kind k in service, each as likely as any other."""
    seat, skipped = station.first_seat, 0
    if state.kinds[k].active > 1:
        skipped = int(uniform(_draw(state.clock[0])) * state.kinds[k].active)
    while state.seats[seat] != k or skipped:
        skipped -= state.seats[seat] == k
        seat = np.uint32(seat + 1)
    return seat


@inline
def _fire(state: LiveState, sums: _Sums, option: Any, time: float) -> None:
    """Make a move, and let blocked jobs pass on into the room that it leaves."""
    kinds, seats, k, job = state.kinds, state.seats, option.kind, option.job
    role, s = kinds[k].role, kinds[k].station
    station = state.stations[s]
    if role == JOB and station.ordered:
        seat = _seat_of(state, station, k)
        if option.ends:
            for later in range(seat + 1, station.first_seat + station.serving):
                seats[later - 1] = seats[later]
        else:
            seats[seat] = option.to
    if option.to != k:
        _count(state, sums, k, -1, time)
        _activate(state, k, -1)
        if option.to >= 0:
            _count(state, sums, np.uint32(option.to), 1, time)
            _activate(state, np.uint32(option.to), 1)
    leaves = role == JOB and option.ends != 0
    if leaves:
        station.present -= 1
        station.serving -= station.sharing == 0
        _touch(state, s)
    elif role != JOB and role != CLOCK:
        station.free += np.int64(kinds[option.to].role == UP) - np.int64(role == UP)
        _touch(state, s)
    while True:
        if job >= 0:
            _join(state, sums, np.uint32(job), time)
        is_awaited = leaves and state.lines[station.blocked_line].head != 0
        if not is_awaited or station.present >= station.capacity:
            return
        k = _pop(state, station.blocked_line)
        _count(state, sums, k, -1, time)
        _touch(state, kinds[k].station)
        station, job = state.stations[kinds[k].station], kinds[k].becomes
        station.present -= 1
        station.blocked -= 1
        station.free += 1


@kernel
def _walk(
    state: LiveState,
    changes: np.ndarray,
    y: np.ndarray,
    area: np.ndarray,
    out: Blocks,
    block: int,
    unit: int,
    length: float,
) -> tuple[int, float]:
    """Fill in blocks. Return how many, and what is left of the length."""
    clock, kinds, channels, tree = state.clock[0], state.kinds, state.channels, state.tree
    size = len(y)
    for b in range(len(out.first)):
        sums, made = _Sums(y, area, out.held[b], out.enabled[b]), out.made[b]
        for f in range(size):
            out.first[b, f], area[f] = y[f], 0.0
        for c in range(len(channels)):
            for f in range(size):
                sums.enabled[c, f] = 0.0
        for k in range(len(kinds)):
            sums.held[k] = 0.0
        for m in range(len(made)):
            made[m] = 0.0
        steps, time, customers, gone = 0, 0.0, 0, 0.0
        while steps < block and gone < length:
            _refresh(state, sums, time)
            hold = 0.0
            if clock.pending:
                clock.pending -= 1
                drawn = kinds[state.pending[clock.pending]]
                drawn.is_pending, c = 0, drawn.first_channel
                for f in range(size):
                    sums.enabled[c, f] += y[f] / channels[c].rate
            elif tree[1] > 0:
                hold = exponential(_draw(clock)) / tree[1]
                time += hold
                c = _pick_channel(tree, uniform(_draw(clock)) * tree[1])
            else:
                return b, length
            n = channels[c].first_option
            if n + 1 < channels[c].last_option:
                u = uniform(_draw(clock))
                while u >= state.options[n].threshold:
                    n = np.uint32(n + 1)
            option = state.options[n]
            _fire(state, sums, option, time)
            for f in range(size):
                area[f] += y[f] * hold
                y[f] += changes[option.move, f]
            made[option.move] += 1
            steps += 1
            customers += option.completes
            gone = time if unit == TIME else 1.0 * (steps if unit == STEPS else customers)
        for c in range(len(channels)):
            for f in range(size if channels[c].level else 0):
                sums.enabled[c, f] += channels[c].level * area[f]
        for k in range(len(kinds)):
            sums.held[k] += kinds[k].count * time
        out.progress[b, STEPS], out.progress[b, TIME] = steps, time
        out.progress[b, CUSTOMERS] = customers
        length -= gone
        if length <= 0:
            return b + 1, 0.0
    return len(out.first), length
