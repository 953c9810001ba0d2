"""Discrete-event simulation: any network or semi-Markov process, any distribution.

It costs O(log timers) an event. Choose it when nothing more specific fits, or for percentiles. The
gradients of a network come afterwards, from `effects`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dsim.engines.events import build
from dsim.engines.events.measuring import ByStep, Measured
from dsim.engines.events.simulator import Simulator
from dsim.engines.events.spreads import Spreads
from dsim.engines.events.sums import summed_by, tallied
from dsim.engines.tally import LOST, TIME, Tally
from dsim.errors import Untrusted, listing
from dsim.estimators.contract import Answer, Context, Method, answer_each, attempt, in_turn
from dsim.estimators.sampling import (
    cross_fit,
    driver,
    pairing,
    process_curves,
    process_paths,
    rare_shares,
    rhythms,
)
from dsim.estimators.sampling.passages import PassageSampler
from dsim.estimators.sampling.warmup import Plan, plan_runs
from dsim.estimators.simulation import controlled, network_curves, percentiles, self_checks
from dsim.estimators.simulation.controlled import Controls
from dsim.models import features
from dsim.models.network import Network
from dsim.models.problem import Problem
from dsim.statistics import Jackknife

if TYPE_CHECKING:
    from dsim.spec.questions.settings import Settings


@dataclass
class EventSampler(driver.Sampler):
    """A row holds the tally and each class's summed cycle times; the tally of the first halves of
    the runs and each class's times of lost jobs; the first two again for each slice, with its
    controls; and the histograms. `metrics` gives the plain values, and `correct` the controlled.
    """

    problem: Problem[Network]
    plan: Plan
    controls: Controls = Controls()

    def __post_init__(self) -> None:
        self.tally = Tally(self.problem.model)
        self.details = {**self.plan.details, "control_variates": self.controls.state}
        self.most_batches, self.events = self.plan.most_batches, self.plan.events

    @property
    def headline(self) -> str:
        return self.plan.finite(super().headline, self.problem.model)

    def run(self, key: np.uint64, replications: range, batches: int, part: int) -> tuple[Any, int]:
        simulator, plan = Simulator(self.problem.model), self.plan
        each = max(self.controls.slices, 2)
        measured = simulator.blank(batches * each)
        bins = np.zeros((batches, *measured.bins.shape))
        slices = [
            Measured._make([*(x[k] for x in measured[:-1]), bins[k // each]])
            for k in range(batches * each)
        ]
        for replication in replications:
            simulator.reset(key, replication)
            simulator.run(
                plan.unit, plan.warmup + rhythms.stretch(plan.cycle, key, replication), None
            )
            for k, sums in enumerate(slices):
                simulator.run(plan.unit, plan.portion(len(slices), k), sums)
            simulator.search_for_deadlock()
        rows = np.hstack([self._rows(measured, batches), bins.reshape(batches, -1)])
        return rows, simulator.events

    def _rows(self, measured: Measured, batches: int) -> np.ndarray:
        """All but the histograms."""
        sums, network = tallied(measured, self.tally), self.problem.model
        early = sums.copy()
        early[len(sums) // 2 :] = 0
        cycles, lost_times = (
            summed_by(network.class_of, measured.by_step[:, row], len(network.classes))
            for row in (ByStep.CYCLE_TIME, ByStep.LOST_TIME)
        )
        table = np.hstack([sums, cycles, early, lost_times])
        rows = table.reshape(batches, -1, table.shape[1]).sum(axis=1)
        if not self.controls.slices:
            return rows
        table = np.hstack([sums, cycles, self.controls.of(measured.luck)])
        table = table.reshape(batches, self.controls.slices, -1, table.shape[1]).sum(axis=2)
        return np.hstack([rows, table.reshape(batches, -1)])

    def _split(self, totals: np.ndarray) -> list[np.ndarray]:
        """The tally and the cycle times, then the early tally and the times of lost jobs."""
        ends = np.cumsum([self.tally.size, len(self.problem.model.classes)] * 2)
        return np.split(totals, ends, 1)[:-1]

    def metrics(self, totals: np.ndarray) -> dict[str, Any]:
        sums, cycles, _, _ = self._split(totals)
        # Cycle times are those of the jobs themselves, which leaves Little's law as a check.
        return self.tally.metrics(sums) | self.tally.cycle_times(sums, cycles)

    def correct(self, jackknife: Jackknife, plain: dict[str, Any]) -> dict[str, Any]:
        if not (controls := self.controls).slices:
            return plain
        width = self.tally.size + len(self.problem.model.classes)
        table = jackknife.rows[:, 2 * width :][:, : controls.slices * (width + controls.size)]
        slices, luck = np.split(table.reshape(len(table), controls.slices, -1), [width], 2)
        changes = cross_fit.corrections(slices, luck, self.metrics, controlled.bounds)
        self.details["control_variates"] = controlled.ON if changes.any() else controlled.NO_HELP
        corrected = Jackknife(jackknife.rows[:, :width] + changes, jackknife.sizes)
        return controlled.where_sound(plain, corrected.evaluate(self.metrics))

    def review(self, answer: Answer, total: np.ndarray, replications: int) -> None:
        answer.warnings += self.plan.doubts(replications)
        driver.review_losses(answer, self.problem.model, total[LOST])

    @np.errstate(all="ignore")
    def audit(self, answer: Answer, jackknife: Jackknife, level: float) -> None:
        sums, cycles, early, lost_times = self._split(jackknife.totals())
        network = self.problem.model
        percentiles.add(answer, jackknife, Spreads(network), level)
        stretches = self.plan.stretches * answer.details["replications"]
        jobs = self.tally.jobs_behind(sums[0])
        if rare := rare_shares.widen(answer, network, stretches, jobs, level):
            answer.warnings.append(
                f"the run saw too few cases to pin down {listing(rare, 3)}, so go by the upper end "
                "of the interval; make it longer, or use exact"
            )
        if self.plan.review_tails(answer, network, sums[0, TIME]):
            return
        answer.warnings += self.plan.rare_draws(network, sums[0, TIME], answer.metrics)
        if self.plan.warmup:
            answer.warnings += self._imbalances(jackknife, sums, early, cycles, lost_times)

    def _imbalances(
        self,
        jackknife: Jackknife,
        sums: np.ndarray,
        early: np.ndarray,
        cycles: np.ndarray,
        lost_times: np.ndarray,
    ) -> list[str]:
        tally, network, found = self.tally, self.problem.model, []
        jobs, done = sums[:, tally.wip] - lost_times, sums[:, tally.done]
        for c, name in enumerate(network.classes):
            metric = f"class.{name}.cycle_time" if len(network.classes) > 1 else "cycle_time"
            by_jobs, by_law = cycles[:, c] / done[:, c], jobs[:, c] / done[:, c]
            found += self_checks.littles_law(jackknife, metric, by_jobs, by_law)
        watched = {"wip": tally.wip}
        if network.population:  # its wip can't move, but its jobs can pile up somewhere else
            moved = (sums - 2 * early)[0, tally.jobs]
            s = int(np.argmax(np.abs(moved)))
            watched[f"station.{network.stations[s].name}.jobs"] = slice(
                tally.jobs.start + s, tally.jobs.start + s + 1
            )
        del found[1:]  # one class is enough to say it
        for metric, columns in watched.items():
            first, second = (x[:, columns].sum(axis=1) / x[:, TIME] for x in (early, sums - early))
            found += self_checks.drift(jackknife, first, second, metric)
        return found


def controls_for(network: Network, plan: Plan, settings: Settings) -> Controls:
    """The control variates of a run. They don't depend on what its pilot found, so the points of a
    sweep get the same.
    """
    if settings.control_variates is False:
        return Controls()
    first = settings.replications or min(
        EventSampler.replications, settings.max_replications or EventSampler.replications
    )
    batches = driver.batches_each(first, plan.most_batches)
    rows = min(first, EventSampler.most_tasks) * batches
    halves = min(math.ceil(controlled.SLICES / rows / 2), max(plan.most_batches // batches, 1))
    return controlled.choose(network, rows, 2 * int(halves) if plan.warmup else 1)


def network_paths(
    problem: Problem[Network], key: np.uint64, paths: range, longest: float
) -> tuple[Any, int]:
    """The `Paths` of a network's passage."""
    assert problem.passage
    simulator = Simulator(problem.model, problem.passage)
    sums = simulator.passages(key, paths, np.array(problem.passage.times, float), longest)
    return sums, simulator.events


def _passage_sampler(problem: Problem[Any], level: float, context: Context) -> PassageSampler:
    is_network = isinstance(problem.model, Network)
    paths = network_paths if is_network else process_paths.PassagePaths(problem)
    return PassageSampler(problem, paths, level).prepare(context)


def _passages(
    problems: Sequence[Problem[Any]], settings: Settings, context: Context
) -> list[Answer]:
    samplers = [attempt(context, _passage_sampler, x, settings.level, context) for x in problems]
    pairing.share_replications(samplers, settings)
    return driver.sample_each(problems, samplers, settings, context)


def _long_run_of_process(problem: Problem[Any], settings: Settings, context: Context) -> Answer:
    sampler = process_paths.OccupancySampler(problem, settings, context)
    answer = driver.sample(sampler, settings, context)
    if settings.is_from_start and settings.kind == "auto" and problem.gradients:
        answer.warnings.append(
            "a run from the start has no gradients, and those of the steady state would not "
            "apply to it; sweep the parameters, or leave out warmup: 0 for the steady state"
        )
    return answer


def plans(
    problems: Sequence[Problem[Network]], settings: Settings, context: Context
) -> list[Plan | Untrusted]:
    """Those of some networks' long runs, or runs from the start."""
    unit = "customers" if settings.warmup is None else "horizon"
    return plan_runs([problem.model for problem in problems], settings, context, unit)


def _solve(problems: Sequence[Problem[Any]], settings: Settings, context: Context) -> list[Answer]:
    if problems[0].passage:
        return _passages(problems, settings, context)
    if not isinstance(problems[0].model, Network):
        if problems[0].observation:
            return process_curves.observe(problems, settings, context)
        return in_turn(_long_run_of_process)(problems, settings, context)
    if problems[0].observation:
        return network_curves.observe(problems, settings, context)

    def solve(problem: Problem[Network], plan: Plan) -> Answer:
        controls = controls_for(problem.model, plan, settings)
        return driver.sample(EventSampler(problem, plan, controls), settings, context)

    return answer_each(problems, plans(problems, settings, context), solve, context)


def _options(problem: Problem[Any]) -> frozenset[str]:
    is_network = isinstance(problem.model, Network)
    options = driver.OPTIONS | {"gradients"} if is_network else driver.OPTIONS
    if problem.passage or problem.observation:
        return options | {"control_variates"} if is_network and problem.observation else options
    own = {"customers", "control_variates"} if is_network else {"cycles"}
    return options | {"horizon", "transitions", "warmup", *own}


SIMULATION = Method(
    supports=build.FEATURES | features.named("process", "passage", "observe"),
    options=_options,
    solve=_solve,
    sampled=True,
)
