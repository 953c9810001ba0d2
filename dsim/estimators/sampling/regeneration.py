"""Regenerative runs of a Markov network: the state to return to, and the sums over cycles."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dsim.engines.markov import cycle_walk
from dsim.engines.markov.cycle_walk import CYCLES, STEPS, Scoring, Sums, Walker
from dsim.engines.markov.rule_builder import build_rules
from dsim.engines.markov.rules import JOB, Rules
from dsim.engines.tally import LOST, TIME, mean_gradients, needed_rates
from dsim.errors import Untrusted
from dsim.estimators.contract import Answer, Context, Purpose, lacks_cycle_time
from dsim.estimators.sampling import driver, rare_draws
from dsim.estimators.sampling.control_variates import Features, Fit
from dsim.models.network import Network
from dsim.models.problem import Problem

if TYPE_CHECKING:
    from dsim.spec.questions.settings import Settings

OPTIONS = driver.OPTIONS | {"cycles", "transitions", "horizon", "customers"}
_SEARCH_STEPS, _MOST_PILOT_STEPS = 30_000, 2_000_000
_DEFAULT_STEPS = (200_000, 1_000_000)
_LONGEST_SHORT_CYCLE, _PROBE_STEPS = 1000, 100_000


class Home(NamedTuple):
    """The state that cycles start from."""

    state: np.ndarray
    is_empty: bool
    per_cycle: np.ndarray
    """The mean length of a cycle in each of `cycle_walk.UNITS`."""
    events: int


def find_home(rules: Rules, key: np.uint64, most_steps: int = _MOST_PILOT_STEPS) -> Home:
    """The empty state, unless a pilot path visits another twenty times as often."""
    explorer = Walker(rules, None, cycles=False)
    explorer.seed(key, 0)
    explorer.walk(sums := explorer.blank(), STEPS, math.inf, _SEARCH_STEPS // 3)
    explorer.collect(sums)
    explorer.walk(sums, STEPS, math.inf, _SEARCH_STEPS)
    graph, kinds = explorer.graph, rules.tables.kinds
    nodes = graph.nodes[: graph.size]
    visits = np.nan_to_num(nodes["dwell"] / nodes["hold"]) * (nodes["time"] > 0)
    empty = (graph.counts(len(kinds)) @ (kinds["role"] >= JOB) == 0) & (nodes["time"] > 0)
    best = int(np.argmax((visits + 1) * np.where(empty, 20, 1)))
    walker = Walker(rules, graph.state(best))
    walker.seed(key, 1)
    walker.walk(cycles := walker.blank(), CYCLES, 2000, most_steps)
    count, steps = cycles.progress[CYCLES], cycles.progress[STEPS]
    if count < 20 or walker.cursor["age"] > 0.9 * steps:
        raise Untrusted(
            f"the network seldom or never empties or repeats a state: a pilot run made {count:.0f} "
            f"regeneration cycles in {steps:,.0f} events; use simulation"
        )
    return Home(
        graph.state(best),
        bool(empty[best]),
        cycles.progress / count,
        int(steps + sums.progress[STEPS]),
    )


def regenerates_often(problems: Sequence[Problem[Network]], context: Context) -> bool:
    """Whether at every point a pilot run returns to one state at least once in 1,000 events."""
    key = context.key(Purpose.PILOT)
    return all(list(context.map(_has_short_cycles, key, problems, "choosing")))


def _has_short_cycles(key: np.uint64, problem: Problem[Network]) -> bool:
    try:
        home = find_home(build_rules(problem.model), key, _PROBE_STEPS)
    except Untrusted:
        return False
    return bool(home.per_cycle[STEPS] <= _LONGEST_SHORT_CYCLE)


def run_length(home: Home, settings: Settings, cycles: int = 500) -> tuple[str, float]:
    """The unit and size of a replication; by default these cycles, within limits on its events."""
    steps = home.per_cycle[STEPS]
    unit, length = settings.length or (
        "cycles",
        math.ceil(float(f"{np.clip(cycles * steps, *_DEFAULT_STEPS) / steps:.2g}")),
    )
    events = steps * length * (settings.replications or 32)
    if unit == "cycles" and steps > 2000 and events > 1e9:
        raise Untrusted(
            f"the network seldom empties: a regeneration cycle takes about {steps:,.0f} events, "
            f"so this run would take {events:.1g}; ask for fewer cycles, give the length as "
            "transitions, or use simulation"
        )
    return unit, length


@dataclass
class CycleSampler(driver.Sampler):
    """A row holds the tally, three counts, each move's exposure, and the sums for gradients."""

    problem: Problem[Network]
    rules: Rules
    home: Home
    unit: str
    length: float
    sampled: bool = False
    """Whether holding times are drawn, as in the standard clock."""
    parameters: tuple[str, ...] = ()
    fit: Fit | None = None
    details: dict[str, Any] = field(default_factory=dict)
    ignores_start = True

    def __post_init__(self) -> None:
        self.rates = needed_rates(self.problem.model) if self.parameters else []
        self.rewards = [self.rules.reward(name) for name in self.rates]
        self.most_batches = self.length / self.home.per_cycle[cycle_walk.UNITS.index(self.unit)] / 2
        per_cycle = self.home.per_cycle
        self.events = self.length * per_cycle[STEPS] / per_cycle[cycle_walk.UNITS.index(self.unit)]
        start = "empty" if self.home.is_empty else "the most visited state"
        self.details = {self.unit: self.length, "regeneration": start} | self.details

    @cached_property
    def gains(self) -> np.ndarray:
        """M x moves x features: what making a move earns, the change in its control included."""
        features = self.fit.features if self.fit else Features.none(self.rules)
        gains = np.zeros((len(self.rewards), *features.changes.shape))
        for m, (_, per_move) in enumerate(self.rewards):
            gains[m] = self.fit.gains(m) if self.fit else 0.0
            gains[m, :, 0] += per_move
        return gains

    @cached_property
    def scoring(self) -> Scoring:
        """The tables of the likelihood ratio."""
        rates = self.rules.rates.value
        slopes = self.rules.rates.jacobian(self.parameters)
        scores = slopes / np.where(rates > 0, rates, np.inf)[:, None]
        features = self.fit.features if self.fit else Features.none(self.rules)
        per_kind = np.array([x.value for x, _ in self.rewards]).reshape(
            len(self.rewards), len(features.of_kind)
        )
        return Scoring(slopes, scores, per_kind, self.gains * rates[:, None], features.of_kind)

    def run(self, key: np.uint64, replications: range, batches: int, part: int) -> tuple[Any, int]:
        walker = Walker(self.rules, self.home.state, self.scoring, self.sampled)
        unit, rows, events = cycle_walk.UNITS.index(self.unit), [], 0
        for batch in range(batches):
            sums, walker.cursor["squares"] = walker.blank(), 0.0
            for replication in replications:
                walker.seed(key, replication, batch)
                walker.walk(
                    sums,
                    unit,
                    driver.portion(self.length, batches, batch, self.unit != "horizon"),
                )
            walker.collect(sums)
            rows.append(self._row(sums, walker.cursor["squares"]))
            events += int(sums.progress[STEPS])
        return np.array(rows), events

    def _row(self, sums: Sums, squares: float) -> np.ndarray:
        rules, scoring = self.rules, self.scoring
        tally = sums.held @ rules.per_kind + sums.enabled[:, 0] @ rules.per_move
        counts = [sums.progress[STEPS], squares, tally[LOST]]
        tally[TIME] = sums.progress[cycle_walk.TIME]
        if self.fit:
            tally += self.fit.correction(sums.enabled)
        earned = np.einsum("mef,ef->me", self.gains, sums.enabled)
        direct = earned @ scoring.slopes
        for m, (per_kind, _) in enumerate(self.rewards):
            direct[m] += sums.held @ per_kind.jacobian(self.parameters)
        rewards = earned @ rules.rates.value + scoring.per_kind @ sums.held
        return np.concatenate(
            [
                tally,
                counts,
                sums.enabled[:, 0],
                rewards,
                sums.scored[0],
                (direct + sums.scored[1:]).ravel(),
            ]
        )

    def metrics(self, totals: np.ndarray) -> dict[str, Any]:
        tally, size = self.rules.tally, len(self.parameters)
        ends = np.cumsum([tally.size, 3 + len(self.rules.rates.value), len(self.rates), size])
        sums, _, rewards, timed, scored = np.split(totals, ends, axis=1)
        found, time = tally.metrics(sums), sums[:, TIME, None]
        if not self.parameters:
            return found
        slopes = {
            name: (scored[:, m * size : (m + 1) * size] - rewards[:, m, None] / time * timed) / time
            for m, name in enumerate(self.rates)
        }
        return found | mean_gradients(tally, self.parameters, sums, slopes)

    def review(self, answer: Answer, total: np.ndarray, replications: int) -> None:
        steps, squares, lost = total[self.rules.tally.size :][:3]
        if (worth := steps**2 / squares) < 400:
            why = f"a few long cycles outweigh the rest, so it is worth only {worth:.0f} equal ones"
            answer.warnings.append(driver.too_short(why))
        size, moves = self.rules.tally.size, len(self.rules.tables.moves)
        tally, exposure = total[:size], total[size + 3 :][:moves]
        driver.review_losses(answer, self.problem.model, lost)
        review_moves(answer, self.rules, self.parameters, tally, exposure, self.fit is not None)


def review_moves(
    answer: Answer,
    rules: Rules,
    parameters: tuple[str, ...],
    tally: np.ndarray,
    exposure: np.ndarray,
    is_controlled: bool,
) -> None:
    """Say what paths of the chain can't give, from the time for which each move was enabled."""
    answer.warnings += lacks_cycle_time(rules.network)
    moves, slopes = rules.tables.moves, rules.rates.jacobian(parameters)
    # The forms of a move, such as an arrival that is let in or lost, are one event.
    event = moves["usual"]
    rare = np.bincount(event, exposure * moves["rate"])[event] < driver.FEW
    weights = exposure[:, None] * np.abs(slopes)
    blind = (weights[rare].sum(axis=0) >= 0.01 * weights.sum(axis=0)) & slopes.any(axis=0)
    driver.withhold_gradients(answer, [p for p, x in zip(parameters, blind) if x])
    if (rare & (moves["rate"] > 0) & (exposure > 0.01 * tally[TIME])).any():
        answer.warnings.append(
            f"some events are so rare that the run met them fewer than {driver.FEW} times, "
            "so its intervals may leave out their effect; make it longer, or use exact"
        )
    else:
        answer.warnings += rare_draws.doubts_of_cycles(
            rules.network, tally[rules.tally.done], tally[TIME], answer.metrics, is_controlled
        )
