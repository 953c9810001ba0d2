"""Means and gradients of a Markov network from paths that need not regenerate.

With h a fitted potential of the reward f, r = f + Ah, and z the score of the latest events,

    d eta = pi (dA) h + pi (df) + the time average of (r - eta) z.

That is exact if z never forgets. h carries the slow part of the response, so a window of less than
the network's memory leaves little bias; `windows` measures what it does leave.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dsim.engines.markov import block_walk
from dsim.engines.markov.block_walk import Blocks, BlockWalker
from dsim.engines.markov.live_state import LiveState
from dsim.engines.tally import LOST, TIME, mean_gradients, needed_rates
from dsim.estimators.contract import Answer
from dsim.estimators.gradients.forgetting import potentials, windows
from dsim.estimators.gradients.forgetting.potentials import Terms
from dsim.estimators.sampling import driver
from dsim.estimators.sampling.regeneration import review_moves
from dsim.models.network import Network
from dsim.models.problem import Problem
from dsim.statistics import Jackknife

_FEWEST_MEMORIES = 100
"""In all the replications together, for their intervals to hold."""
_BLOCKS_IN_MEMORY, _EVENTS_PER_CHANNEL, _SHORTEST_BLOCK = 48, 8, 64
"""A block is short beside the memory, unless adding it up would then cost more than its events."""
_LARGE_ROW = 100_000
"""Rows of more numbers than this are kept few."""
TOO_SHORT = "too short"
"""In place of the window, in the details of an answer."""
_UNFORESEEN, _FEWEST_ROWS = 20, 8
"""A run's variance over what its pilot foretold that is beyond chance, with enough rows."""
_AGREEMENT = 6
"""A control variate that moves a mean by more standard errors than this is dropped."""


class _Sums(NamedTuple):
    """A row. The *drifts* are the time, then A times each term of the potentials. The *columns*
    are the drifts, the rewards that gradients need, the tally, and the coordinates but the first.
    """

    columns: np.ndarray
    exposure: np.ndarray
    """Time x times enabled, by move."""
    by_drifts: np.ndarray
    by_instruments: np.ndarray
    squares: np.ndarray
    """See `potentials.fit`."""
    scored: np.ndarray
    """By drift or reward, window and parameter: its part of the gradient, times the time."""


class _Estimates(NamedTuple):
    """With a row for each line of the jackknife."""

    tally: np.ndarray
    choices: list[windows.Choice]
    is_controlled: bool


@dataclass
class WindowSampler(driver.Sampler):
    """Each replication starts from a state of the pilot, and warms up for the longest window."""

    problem: Problem[Network]
    terms: Terms
    starts: list[LiveState]
    memory: float
    variance: float
    """Both are the pilot's."""
    unit: str
    length: float
    events_per_unit: float

    def __post_init__(self) -> None:
        self.rules, self.parameters = self.terms.rules, self.problem.gradients
        self.rates = needed_rates(self.problem.model) if self.parameters else []
        least = max(_EVENTS_PER_CHANNEL * self.terms.channels.shape[1], _SHORTEST_BLOCK)
        self.block = max(least, int(self.memory / _BLOCKS_IN_MEMORY))
        self.windows = windows.in_blocks(self.memory, self.block)
        self.warmup = self.block * self.windows[-1]
        self.events = self.length * self.events_per_unit + self.warmup
        self.most_batches = self.length * self.events_per_unit / self.warmup
        self.details = {
            self.unit: self.length,
            "regeneration": "none",
            "memory": round(self.memory),
        }
        drifts, instruments = 1 + len(self.terms), len(self.terms.pairs[0])
        self._column_ends = np.cumsum([len(self.rates), self.rules.tally.size])
        columns = drifts + self._column_ends[-1] + len(self.terms.coordinates.origin) - 1
        self._shapes = [
            (columns,),
            (len(self.rules.tables.moves),),
            (drifts, columns),
            (instruments, columns),
            (instruments, instruments),
            (drifts + len(self.rates), len(self.windows), len(self.parameters)),
        ]
        self._ends = np.cumsum([math.prod(shape) for shape in self._shapes])
        if self._ends[-1] > _LARGE_ROW:
            self.most_tasks = self.replications

    def _split(self, row: np.ndarray) -> _Sums:
        parts = np.split(row, self._ends[:-1])
        return _Sums._make(part.reshape(shape) for part, shape in zip(parts, self._shapes))

    @cached_property
    def _earnings(self) -> tuple[Any, Any]:
        """What the time of each kind, and of each channel, adds to the rewards and the tally."""
        rules, rewards = self.rules, [self.rules.reward(name) for name in self.rates]
        of_kinds = [sparse.csr_array(x.value[:, None]) for x, _ in rewards]
        of_moves = [sparse.csr_array((x * rules.rates.value)[:, None]) for _, x in rewards]
        by_move = sparse.hstack([*of_moves, rules.per_move])
        return sparse.hstack([*of_kinds, rules.per_kind]).tocsr(), self.terms.channels.T @ by_move

    @cached_property
    def _slopes(self) -> tuple[Any, Any, Any]:
        """By parameter: each move's dr, its dr / r, and each channel's dr."""
        rates = self.rules.rates
        slopes = sparse.csr_array(rates.jacobian(self.parameters))
        scores = sparse.diags_array(1 / np.where(rates.value > 0, rates.value, np.inf)) @ slopes
        return slopes, scores, self.terms.channels.T @ slopes

    def run(self, key: np.uint64, replications: range, batches: int, part: int) -> tuple[Any, int]:
        rows, events = np.zeros((batches, self._ends[-1])), 0
        for replication in replications:
            start = self.starts[replication % len(self.starts)]
            walker = BlockWalker(self.rules, start, self.terms.coordinates, self.block)
            walker.seed(key, replication)
            scores = windows.Scores(self.windows, len(self.parameters))
            for blocks in walker.walk("transitions", self.warmup):
                scores.extend(self._scores(blocks))
            for batch, row in enumerate(rows):
                length = driver.portion(self.length, batches, batch, self.unit != "horizon")
                self._walk(walker, scores, length, self._split(row))
            events += walker.events
        return rows, events

    def _scores(self, blocks: Blocks) -> np.ndarray:
        _, per_move, per_channel = self._slopes
        return blocks.made @ per_move - blocks.enabled[:, :, 0] @ per_channel

    def _walk(
        self, walker: BlockWalker, scores: windows.Scores, length: float, sums: _Sums
    ) -> None:
        terms, (per_kind, per_channel) = self.terms, self._earnings
        drifts, scored = len(sums.by_drifts), len(sums.scored)
        origin, of_kinds = terms.coordinates
        held = np.zeros(per_kind.shape[0])
        enabled = np.zeros((per_channel.shape[0], len(origin)))
        for blocks in walker.walk(self.unit, length):
            time = blocks.progress[:, block_walk.TIME]
            earned = blocks.held @ per_kind + blocks.enabled[:, :, 0] @ per_channel
            earned[:, len(self.rates) + TIME] = time
            areas = np.outer(time, origin[1:]) + blocks.held @ of_kinds[:, 1:]
            columns = np.column_stack([time, terms.generated(blocks.enabled), earned, areas])
            sums.columns[:] += columns.sum(axis=0)
            if len(terms):
                instruments = terms.instruments(blocks.first)
                sums.by_drifts[:] += columns[:, :drifts].T @ columns
                sums.by_instruments[:] += instruments.T @ columns
                sums.squares[:] += instruments.T @ instruments
            latest = scores.extend(self._scores(blocks))
            sums.scored[:] += (columns[:, :scored].T @ latest).reshape(sums.scored.shape)
            held += blocks.held.sum(axis=0)
            enabled += blocks.enabled.sum(axis=0)
        by_move = terms.channels @ enabled
        sums.exposure[:] += by_move[:, 0]
        sums.scored[1:] += self._direct(held, by_move)[:, None]

    def _direct(self, held: np.ndarray, by_move: np.ndarray) -> np.ndarray:
        """The slopes of the terms' drifts and of the rewards, with the path held fixed."""
        slopes, exposure = self._slopes[0], by_move[:, 0]
        rewards = [
            held @ per_kind.jacobian(self.parameters) + (exposure * per_move) @ slopes
            for per_kind, per_move in map(self.rules.reward, self.rates)
        ]
        return np.vstack([self.terms.per_rate(by_move).T @ slopes, *rewards])

    def _estimate(self, totals: np.ndarray) -> _Estimates:
        lines, drifts = [self._split(line) for line in totals], 1 + len(self.terms)
        columns, fits = np.array([x.columns for x in lines]), self._fit(lines)
        time, plain = columns[:, :1], columns[:, drifts:]
        corrections = np.einsum("lt,ltc->lc", columns[:, 1:drifts], fits)
        without, within = (windows.spread(x / time) for x in (plain, plain + corrections))
        agrees = np.abs(corrections[0] / time[0]) <= _AGREEMENT * (without + within)
        helps = agrees & (within < without)
        fits, corrections = np.where(helps, fits, 0.0), np.where(helps, corrections, 0.0)
        rewards, tally, _ = np.split(plain + corrections, self._column_ends, axis=1)
        shifts = np.split(corrections, self._column_ends, axis=1)[-1]
        choices = []
        for m in range(len(self.rates)):
            by_line = zip(lines, fits[..., m], rewards[:, m], shifts)
            gradients = np.array([self._gradients(m, *parts) for parts in by_line])
            choices.append(windows.choose(gradients, helps[m]))
        return _Estimates(tally, choices, bool(helps.any()))

    def _fit(self, lines: list[_Sums]) -> np.ndarray:
        """By line, term and column. One row can't tell whether a fit helps, so it gets none."""
        drifts, columns = lines[0].by_drifts.shape
        if not len(self.terms) or len(lines) < 3:
            return np.zeros((len(lines), drifts - 1, columns - drifts))
        memory = self.memory / self.block
        seldom = self.terms.seldom_variance(lines[0].exposure, lines[0].squares)
        return np.array(
            [
                potentials.fit(x.by_drifts, x.by_instruments, x.squares, seldom, memory)
                for x in lines
            ]
        )

    def _gradients(
        self, m: int, sums: _Sums, potential: np.ndarray, reward: float, shifts: np.ndarray
    ) -> np.ndarray:
        """Of reward m, by window and parameter.

        The term pi (dA) h is linear in the coordinates, and as noisy as their plain means. So it
        takes the `shifts` that control variates make in those.
        """
        time, drifts = sums.columns[0], len(sums.by_drifts)
        scored = np.tensordot(np.append(-reward / time, potential), sums.scored[:drifts], 1)
        shifted = self.terms.per_rate(np.outer(sums.exposure / time, np.append(0.0, shifts)))
        return (scored + sums.scored[drifts + m] + shifted @ potential @ self._slopes[0]) / time

    def metrics(self, totals: np.ndarray) -> dict[str, Any]:
        tally, found = self.rules.tally, self._estimate(totals)
        slopes = {name: choice.lines for name, choice in zip(self.rates, found.choices)}
        gradients = mean_gradients(tally, self.parameters, found.tally, slopes)
        return tally.metrics(found.tally) | gradients

    @np.errstate(all="ignore")
    def audit(self, answer: Answer, jackknife: Jackknife, level: float) -> None:
        totals = jackknife.totals()
        sums, found = self._split(totals[0]), self._estimate(totals)
        tally = np.split(sums.columns[len(sums.by_drifts) :], self._column_ends)[1]
        is_controlled = found.is_controlled
        answer.details["control_variates"] = "on" if is_controlled else "off"
        if found.choices:
            answer.details["window"] = self.block * self.windows[found.choices[0].window]
        events = (self.events - self.warmup) * answer.details["replications"]
        if events < _FEWEST_MEMORIES * max(self.memory, self.block):
            why = f"the network remembers its past for about {self.memory:,.0f} events"
            answer.warnings.append(driver.too_short(why))
        is_short = any(choice.is_short for choice in found.choices)
        if is_short or self._outlasts_pilot(jackknife, totals, events):
            answer.details["window"] = TOO_SHORT
            answer.distrust(
                "the values may be biased by more than can be measured: the network still responds "
                f"after {self.warmup:,} events, the longest window and the warm-up; use simulation"
            )
        driver.review_losses(answer, self.problem.model, tally[LOST])
        review_moves(answer, self.rules, self.parameters, tally, sums.exposure, is_controlled)

    def _outlasts_pilot(self, jackknife: Jackknife, totals: np.ndarray, events: float) -> bool:
        """Whether the rows differ far more than the pilot foretold, as if it missed an outage."""
        first, jobs = 1 + len(self.terms) + len(self.rates), self.rules.tally.jobs
        errors = jackknife.stderr(totals[:, first:][:, jobs] / totals[:, :1])
        foretold = 2 * self.variance * self.memory / max(events, self.memory)
        return bool(errors @ errors > _UNFORESEEN * foretold > 0 and len(totals) > _FEWEST_ROWS)
