"""Sample paths of a network's jump chain, in cycles that start from one state.

Each visit to a state x counts for its mean holding time 1 / L(x), or for a sampled one if
`sampled` is set. Time is summed by node; when a batch ends the nodes are turned into sums by kind
and by move, so a step costs the same however many metrics there are.

For gradients the kernel carries the score z of the cycle so far (the re-entrant paper's equations
12 and 13) and adds up reward times z (its equation 11). With r the rate of the move that is made,

    on entering x:  z -= dL(x) / L(x);   scored += reward(x) z;   on leaving:  z += dr / r.

The first term covers both the chance of the move and the mean holding time.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dsim import interrupt
from dsim.engines.compiled import inline, kernel, records
from dsim.engines.deadlock import deadlock
from dsim.engines.markov.graph import FULL, TOO_LONG, Graph, choose, follow
from dsim.engines.markov.graph_cache import Cache
from dsim.engines.markov.rules import Rules, Tables
from dsim.engines.random import STRIDE, exponential, scramble, split, uniform

UNITS = ("cycles", "transitions", "horizon", "customers")
CYCLES, STEPS, TIME, CUSTOMERS = range(4)
_DONE, _PAUSED = range(2)
_SLICE = 400_000

_CURSOR = records(
    node="i8", home="i8", described="i8", key="u8", stream="u8", cycle="i8", age="i8", squares="f8",
    unit="i8", sampled="i8",
)  # fmt: skip


class Scoring(NamedTuple):
    """What the gradient needs: M rewards, P parameters, and F features after the constant one."""

    slopes: np.ndarray
    """moves x P: dr."""
    scores: np.ndarray
    """moves x P: dr / r."""
    per_kind: np.ndarray
    """M x kinds."""
    per_move: np.ndarray
    """M x moves x (F + 1): what an enabled move earns, as a linear function of the features."""
    feature: np.ndarray
    """Each kind's feature; 0 for none."""

    @staticmethod
    def none(rules: Rules) -> Scoring:
        """No gradients and no features."""
        moves, kinds = len(rules.tables.moves), len(rules.tables.kinds)
        empty = np.zeros((moves, 0))
        return Scoring(
            empty, empty, np.zeros((0, kinds)), np.zeros((0, moves, 1)), np.zeros(kinds, int)
        )


class Sums(NamedTuple):
    """What a batch adds up."""

    progress: np.ndarray
    """In each of UNITS."""
    held: np.ndarray
    """Time x tokens, by kind."""
    enabled: np.ndarray
    """Holding time x times enabled x feature, by move."""
    scored: np.ndarray
    """(1 + M) x P: z times the time, then times each reward."""


class _Scratch(NamedTuple):
    cursor: np.ndarray
    notes: np.ndarray
    """For each node: dL / L, then each reward per visit."""
    z: np.ndarray
    y: np.ndarray


class Walker(Cache):
    """Walks from `home`, a state from `Graph.state`, or with None from the first state."""

    def __init__(
        self,
        rules: Rules,
        home: np.ndarray | None,
        scoring: Scoring | None = None,
        sampled: bool = False,
        cycles: bool = True,
    ) -> None:
        self.scoring = scoring or Scoring.none(rules)
        parameters, (rewards, _, features) = (
            self.scoring.slopes.shape[1],
            self.scoring.per_move.shape,
        )
        super().__init__(rules, 8 * (parameters + rewards), start_small=cycles)
        notes = np.zeros((len(self.graph.nodes), parameters + rewards))
        self.scratch = _Scratch(
            np.zeros(1, _CURSOR), notes, np.zeros(parameters), np.zeros(features)
        )
        self.cursor = self.scratch.cursor[0]
        self.cursor["node"] = self.enter(home)
        self.cursor["home"] = self.cursor["node"] if cycles else -1
        self.cursor["sampled"] = sampled

    def blank(self) -> Sums:
        """Sums of nothing."""
        rewards, moves, features = self.scoring.per_move.shape
        scored = np.zeros((1 + rewards, len(self.scratch.z)))
        return Sums(
            np.zeros(4), np.zeros(len(self.rules.tables.kinds)), np.zeros((moves, features)), scored
        )

    def seed(self, key: np.uint64, replication: int, batch: int = 0) -> None:
        """Start a batch. Each cycle gets its own stream, which keeps sweep points in step."""
        _seed(self.scratch.cursor, key, replication, batch)

    def walk(self, sums: Sums, unit: int, length: float, most_steps: float = math.inf) -> bool:
        """Add cycles until they make up the length. False if `most_steps` come first.

        A walker without `cycles` also stops when the graph is full.
        """
        cursor, tables = self.cursor, self.rules.tables
        cursor["unit"] = unit
        goal, last_step = sums.progress[unit] + length, sums.progress[STEPS] + most_steps
        while sums.progress[STEPS] < last_step:
            interrupt.check()
            steps = math.ceil(min(_SLICE, last_step - sums.progress[STEPS]))
            status = _walk(self.graph, tables, self.scoring, self.scratch, sums, goal, steps)
            if self.graph.used[0]["deadlocked"]:
                raise deadlock(self.rules.network, np.flatnonzero(self.graph.stalled))
            if status == _DONE:
                return True
            if status == FULL and cursor["home"] < 0:
                return False
            if status == FULL:
                self.collect(sums)
                cursor["home"], cursor["node"] = self.restart(cursor["home"], cursor["node"])
                cursor["described"] = 0
                notes = np.zeros((len(self.graph.nodes), self.scratch.notes.shape[1]))
                self.scratch = self.scratch._replace(notes=notes)
            else:
                self.checked(status)
            if cursor["age"] > 100_000_000:
                self.checked(TOO_LONG)
        return False

    def collect(self, sums: Sums) -> None:
        """Move the time spent at each node into the sums."""
        _collect(self.graph, self.scoring, self.scratch.y, sums)


@kernel
def _seed(cursors: np.ndarray, key: np.uint64, replication: int, batch: int) -> None:
    cursor = cursors[0]
    cursor.key, cursor.cycle = split(split(key, replication), batch), 0
    cursor.stream = split(cursor.key, 0)


@inline
def _features(graph: Graph, scoring: Scoring, node: int, y: np.ndarray) -> None:
    for f in range(len(y)):
        y[f] = 0.0
    for r in range(graph.nodes[node].first_run, graph.nodes[node + 1].first_run):
        y[scoring.feature[graph.runs[r, 0]]] += graph.runs[r, 1]
    y[0] = 1.0


@kernel
def _describe(graph: Graph, scoring: Scoring, scratch: _Scratch) -> None:
    """Fill in the notes of the nodes that are new."""
    parameters, y = len(scratch.z), scratch.y
    for node in range(scratch.cursor[0].described, graph.used[0].nodes):
        this, after, notes = graph.nodes[node], graph.nodes[node + 1], scratch.notes[node]
        _features(graph, scoring, node, y)
        for k in range(len(notes)):
            notes[k] = 0.0
        for e in range(this.first_edge, after.first_edge):
            move, weight = graph.edges[e].move, graph.edges[e].multiple * this.hold
            for p in range(parameters):
                notes[p] += weight * scoring.slopes[move, p]
            for m in range(len(scoring.per_move)):
                earned = 0.0
                for f in range(len(y)):
                    earned += scoring.per_move[m, move, f] * y[f]
                notes[parameters + m] += weight * earned
        for m in range(len(scoring.per_kind)):
            for r in range(this.first_run, after.first_run):
                notes[parameters + m] += (
                    this.time * scoring.per_kind[m, graph.runs[r, 0]] * graph.runs[r, 1]
                )
    scratch.cursor[0].described = graph.used[0].nodes


@kernel
def _collect(graph: Graph, scoring: Scoring, y: np.ndarray, sums: Sums) -> None:
    for node in range(graph.used[0].nodes):
        this, after = graph.nodes[node], graph.nodes[node + 1]
        if this.dwell == 0:
            continue
        _features(graph, scoring, node, y)
        for r in range(this.first_run, after.first_run if this.time > 0 else 0):
            sums.held[graph.runs[r, 0]] += this.dwell * graph.runs[r, 1]
        for e in range(this.first_edge, after.first_edge):
            for f in range(len(y)):
                sums.enabled[graph.edges[e].move, f] += this.dwell * graph.edges[e].multiple * y[f]
        this.dwell = 0.0


@kernel
def _walk(
    graph: Graph,
    tables: Tables,
    scoring: Scoring,
    scratch: _Scratch,
    sums: Sums,
    goal: float,
    steps: int,
) -> int:
    nodes, edges, notes, z, scored = graph.nodes, graph.edges, scratch.notes, scratch.z, sums.scored
    cursor, progress = scratch.cursor[0], sums.progress
    node, home, stream, sampled = cursor.node, cursor.home, cursor.stream, cursor.sampled
    parameters, customers = len(z), np.int64(progress[CUSTOMERS])
    time, taken, born, status = progress[TIME], 0, -cursor.age, _PAUSED
    steps_before = progress[STEPS]
    if parameters:
        _describe(graph, scoring, scratch)
    while taken < steps and not graph.used[0].deadlocked:
        word = scramble(stream + STRIDE)
        at = np.uint64(node)
        this = nodes[at]
        e = choose(edges, this.first_edge, uniform(word))
        target = np.int64(edges[e].target)
        if target < 0:
            target = follow(graph, tables, node, np.int64(e))
            if target < 0:
                status = target
                break
            if parameters:
                _describe(graph, scoring, scratch)
        stream += STRIDE
        taken += 1
        scale = exponential(scramble(word)) if sampled and this.time > 0 else 1.0
        this.dwell += scale * this.hold
        time += scale * this.time
        move = np.uint32(edges[e].move)
        if parameters:
            stay = this.time
            for m in range(2, len(scored)):
                for p in range(parameters):
                    scored[m, p] += notes[at, parameters + m - 1] * (z[p] - notes[at, p])
            reward = notes[at, parameters]
            for p in range(parameters):
                score = z[p] - notes[at, p]
                scored[0, p] += stay * score
                scored[1, p] += reward * score
                z[p] = score + scoring.scores[move, p]
        customers += tables.moves[move].completes
        node = target
        if node == home:
            for p in range(parameters):
                z[p] = 0.0
            cursor.squares += float(taken - born) ** 2
            cursor.cycle += 1
            born, stream = taken, split(cursor.key, cursor.cycle)
            progress[CYCLES] += 1
            progress[STEPS], progress[TIME] = steps_before + taken, time
            progress[CUSTOMERS] = customers
            if progress[cursor.unit] >= goal:
                status = _DONE
                break
    progress[STEPS], progress[TIME] = steps_before + taken, time
    progress[CUSTOMERS] = customers
    cursor.node, cursor.stream, cursor.age = node, stream, taken - born
    return status
