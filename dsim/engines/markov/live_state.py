"""One state of a Markov network, laid out so that a move costs the same however large it is.

The graph keeps a state as one list, which suits a path that comes back to the same states. A path
that never does needs the state in place: a count for each kind, and at each station the jobs in
service (its *seats*) and a first-in, first-out *line* for each rank. The kinds and moves are those
of `rules`, for the features in `scope.MARKOV_FEATURES`.

A *channel* is a group of moves that are always enabled equally often, which is its `level`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsim import limits
from dsim.engines.compiled import records
from dsim.engines.markov.rules import (
    BLOCKED,
    JOB,
    PHASE,
    STRANDED,
    SUPPLY,
    UNLIMITED,
    UP,
    Form,
    Rules,
)

PLAIN, SHARED, WEARING, STRANDING = range(4)
"""What a channel's level depends on, besides the active tokens of its kind."""
WORD = 64
"""A station's lines begin at a multiple of this, so that a word's bits say which hold jobs."""

_KIND = records(
    count="i8", active="i8", role="i4", becomes="i4", successor="i4", instant="i4", station="u4",
    line="u4", resumes="u4", first_channel="u4", last_channel="u4", is_dirty="i4",
    is_pending="i4",
)  # fmt: skip
"""A job is `active` while it has a server, and any other token always. It waits in its `line`, or
if it has lost its server at the head of the one where it `resumes`.
"""
_STATION = records(
    present="i8", blocked="i8", free="i8", serving="i8", waiting="i8", capacity="i8", sharing="i4",
    preemptive="i4", ordered="i4", turn="i4", first_word="u4", blocked_line="u4", first_seat="u4",
    first_watcher="u4", last_watcher="u4", is_touched="i4",
)  # fmt: skip
"""`turn` is the SUPPLY kind that enters next, or -1. Its `blocked_line` waits for room in it."""
_CHANNEL = records(
    level="f8", rate="f8", kind="u4", law="i4", gate="i4", when_full="i4", first_option="u4",
    last_option="u4",
)  # fmt: skip
"""One with a `gate` is open only while that station is full, or only while it has room."""
_OPTION = records(
    threshold="f8", move="u4", kind="u4", to="i4", job="i4", ends="i4", completes="i4"
)
_LINE = records(head="u4", tail="u4")
_CELL = records(kind="u4", next="u4")
"""A job in a line. Cell 0 stands for none."""
_CLOCK = records(stream="u8", cells="u4", spare="u4", touched="u4", dirty="u4", pending="u4")
"""The cells ever used, the first of those that are free again, and the sizes of three stacks."""


class LiveState(NamedTuple):
    """What the kernel reads and changes."""

    clock: np.ndarray
    kinds: np.ndarray
    stations: np.ndarray
    channels: np.ndarray
    options: np.ndarray
    """The moves, channel by channel."""
    watchers: np.ndarray
    """For each station, the kinds whose channels depend on its load."""
    lines: np.ndarray
    words: np.ndarray
    seats: np.ndarray
    """The kinds in service at each station where their order matters."""
    tree: np.ndarray
    """Sums of the channels' rates: entry k is that of 2k and 2k + 1."""
    touched: np.ndarray
    dirty: np.ndarray
    pending: np.ndarray
    """Stations to settle, kinds whose channels may have changed, and instant kinds to draw."""
    cells: np.ndarray

    def copied(self, room: int = 0) -> LiveState:
        """A copy with room for so many more jobs in its lines."""
        used = int(self.clock[0]["cells"])
        cells = np.zeros(used + room, _CELL)
        cells[:used] = self.cells[:used]
        return LiveState._make([*(table.copy() for table in self[:-1]), cells])


def channel_keys(rules: Rules) -> tuple[np.ndarray, np.ndarray]:
    """Rows of (kind, law, gate, when full) in order, and each move's row, or -1 if unused."""
    kinds, moves, stations = rules.tables.kinds, rules.tables.moves, rules.tables.stations
    mover, gate = kinds[moves["kind"]], moves["goal"][moves["usual"]]
    at = stations[mover["station"]]
    is_shared = (mover["role"] == JOB) & (at["sharing"] != 0) & (at["servers"] < UNLIMITED)
    laws = [moves["action"] == STRANDED, moves["wears"] != 0, is_shared]
    law = np.select(laws, [STRANDING, WEARING, SHARED], PLAIN)
    when_full = moves["form"] == Form.NO_ROOM
    is_made = (moves["form"] == Form.USUAL) | (when_full & (gate >= 0))
    keys = np.column_stack([moves["kind"], law, gate, when_full])
    keys, found = np.unique(keys[is_made], axis=0, return_inverse=True)
    channel_of = np.full(len(moves), -1)
    channel_of[is_made] = found.ravel()
    return keys, channel_of


def first_state(rules: Rules) -> LiveState:
    """The state in which a network starts. It has yet to settle."""
    kinds, stations = _kinds_and_stations(rules)
    channels, options = _channels(rules, kinds)
    watchers = _watchers(channels, kinds, stations)
    ordered = np.minimum(rules.tables.stations["servers"], limits.JOBS) * stations["ordered"]
    stations["first_seat"] = np.cumsum(ordered) - ordered
    lines = np.zeros(stations["blocked_line"][-1] + 1, _LINE)
    queued = (kinds["role"] == JOB) & (stations["sharing"][kinds["station"]] == 0)
    state = LiveState(
        np.zeros(1, _CLOCK),
        kinds,
        stations,
        channels,
        options,
        watchers,
        lines,
        np.zeros(len(lines) // WORD + 1, np.uint64),
        np.zeros(ordered.sum() + 1, np.uint32),
        np.zeros(2 << (len(channels) - 1).bit_length()),
        np.arange(len(stations), dtype=np.uint32),
        np.arange(len(kinds), dtype=np.uint32),
        np.zeros(len(kinds), np.uint32),
        np.zeros(1 + rules.start[:, 1] @ queued[rules.start[:, 0]], _CELL),
    )
    state.clock["cells"], state.clock["touched"], state.clock["dirty"] = (
        1,
        len(stations),
        len(kinds),
    )
    kinds["is_dirty"] = stations["is_touched"] = 1
    for k, count in rules.start.tolist():
        _place(state, k, count, queued[k])
    return state


def _kinds_and_stations(rules: Rules) -> tuple[np.ndarray, np.ndarray]:
    given, at = rules.tables.kinds, rules.tables.stations
    kinds, stations = np.zeros(len(given), _KIND), np.zeros(len(at), _STATION)
    for name in ("role", "becomes", "successor", "instant", "station"):
        kinds[name] = given[name]
    for name in ("capacity", "sharing", "preemptive", "ordered"):
        stations[name] = at[name]
    stations["free"], stations["turn"] = np.where(at["fails"], 0, at["servers"]), -1
    words = 0
    for s, station in enumerate(stations):
        own = np.flatnonzero((given["role"] == JOB) & (given["station"] == s))
        ranks, place = np.unique(given["rank"][own], return_inverse=True)
        station["first_word"] = words
        kinds["line"][own] = WORD * words + 1 + place
        kinds["resumes"][own] = kinds["line"][own] if station["preemptive"] else WORD * words
        words += len(ranks) // WORD + 1
    stations["blocked_line"] = WORD * words + np.arange(len(stations))
    blocked = given["role"] == BLOCKED
    kinds["line"][blocked] = stations["blocked_line"][given["station"][given["becomes"][blocked]]]
    return kinds, stations


def _channels(rules: Rules, kinds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    (keys, channel_of), moves = channel_keys(rules), rules.tables.moves
    channels = np.zeros(len(keys), _CHANNEL)
    for name, column in zip(("kind", "law", "gate", "when_full"), keys.T):
        channels[name] = column
    for name, side in (("first_channel", "left"), ("last_channel", "right")):
        kinds[name] = np.searchsorted(keys[:, 0], np.arange(len(kinds)), side)  # type: ignore[call-overload]
    made = np.flatnonzero((channel_of >= 0) & (moves["rate"] > 0))
    made = made[np.argsort(channel_of[made], kind="stable")]
    options = np.zeros(len(made), _OPTION)
    options["move"], options["ends"] = made, moves["action"][made] != PHASE
    for name in ("kind", "to", "job", "completes"):
        options[name] = moves[name][made]
    ends = np.searchsorted(channel_of[made], np.arange(len(keys) + 1))
    for channel, first, last in zip(channels, ends, ends[1:]):
        sums = np.cumsum(moves["rate"][made[first:last]])
        channel["first_option"], channel["last_option"] = first, last
        if last > first:
            channel["rate"], options["threshold"][first:last] = sums[-1], sums / sums[-1]
    return channels, options


def _watchers(channels: np.ndarray, kinds: np.ndarray, stations: np.ndarray) -> np.ndarray:
    """The kinds, by the stations that they watch."""
    own = channels["kind"][channels["law"] != PLAIN]
    gated = channels[channels["gate"] >= 0]
    pairs = [np.append(kinds["station"][own], gated["gate"]), np.append(own, gated["kind"])]
    watched, watchers = np.unique(np.array(pairs, np.int64), axis=1)
    ends = np.searchsorted(watched, np.arange(len(stations) + 1))
    stations["first_watcher"], stations["last_watcher"] = ends[:-1], ends[1:]
    return watchers.astype(np.uint32)


def _place(state: LiveState, k: int, count: int, is_queued: bool) -> None:
    kind = state.kinds[k]
    station = state.stations[kind["station"]]
    kind["count"] += count
    if kind["role"] == SUPPLY:
        station["turn"] = k
    elif kind["role"] == UP:
        station["free"] += count
    elif kind["role"] == JOB:
        station["present"] += count
    if not is_queued:
        kind["active"] += count
        return
    first, line = int(state.clock[0]["cells"]), state.lines[kind["line"]]
    state.cells["kind"][first : first + count] = k
    state.cells["next"][first : first + count - 1] = np.arange(first + 1, first + count)
    if line["head"]:
        state.cells["next"][line["tail"]] = first
    else:
        line["head"] = first
    line["tail"], state.clock["cells"] = first + count - 1, first + count
    state.words[kind["line"] // WORD] |= np.uint64(1 << int(kind["line"]) % WORD)
    station["waiting"] += count
