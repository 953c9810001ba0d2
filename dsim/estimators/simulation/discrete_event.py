"""Discrete-event simulation: any network or semi-Markov process, any distribution.

It costs one heap operation an event and gives no gradients. Choose it when nothing more specific
fits, or for the percentiles of the cycle time.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dsim.engines.events import build, histogram
from dsim.engines.events.measuring import Measured
from dsim.engines.events.simulator import Simulator
from dsim.engines.tally import LOST, OFFERED, TIME, Tally
from dsim.errors import Untrusted
from dsim.estimators.contract import Answer, Context, Method, in_turn
from dsim.estimators.sampling import driver, process_paths
from dsim.estimators.sampling.passages import PassageSampler
from dsim.estimators.sampling.warmup import Plan, plan_runs
from dsim.models import features
from dsim.models.network import Network
from dsim.models.problem import Problem

if TYPE_CHECKING:
    from dsim.spec.questions.settings import Settings

PERCENTILES = (50, 95, 99)


@dataclass
class EventSampler(driver.Sampler):
    """A row holds the tally, each class's summed cycle times, and their histogram."""

    problem: Problem[Network]
    plan: Plan

    def __post_init__(self) -> None:
        self.tally = Tally(self.problem.model)
        self.details, self.most_batches = self.plan.details, self.plan.most_batches

    def run(self, key: np.uint64, replications: range, batches: int, part: int) -> tuple[Any, int]:
        simulator, (unit, length, warmup, _) = Simulator(self.problem.model), self.plan
        measured = [simulator.blank() for _ in range(batches)]
        for replication in replications:
            simulator.reset(key, replication)
            simulator.run(unit, warmup, None)
            for batch, sums in enumerate(measured):
                simulator.run(unit, driver.portion(length, batches, batch, unit != "horizon"), sums)
        return np.array([self._row(sums) for sums in measured]), simulator.events

    def _row(self, measured: Measured) -> np.ndarray:
        tally, (jobs, served, done, cycles) = self.tally, measured.by_step
        sums = tally.of_steps(jobs, 0 * jobs, served, done)
        sums[[TIME, LOST, OFFERED]], sums[tally.busy] = measured.totals, measured.busy
        return np.concatenate(
            [sums, (cycles @ tally.per_completion)[tally.done], measured.bins.ravel()]
        )

    def metrics(self, totals: np.ndarray) -> dict[str, Any]:
        tally, network = self.tally, self.problem.model
        sums, cycles, bins = np.split(
            totals, [tally.size, tally.size + len(network.classes)], axis=1
        )
        found, done = tally.metrics(sums), sums[:, tally.done]
        # Cycle times are those of the jobs themselves, which leaves Little's law as a check.
        found["cycle_time"] = cycles.sum(axis=1) / done.sum(axis=1)
        for c, name in enumerate(network.classes):
            found[f"class.{name}.cycle_time"] = cycles[:, c] / done[:, c]
        bins, lowest = bins.reshape(len(bins), -1, 3), build.lowest_bin(network)
        return found | {
            f"cycle_time.p{p}": histogram.percentile(bins, lowest, p / 100) for p in PERCENTILES
        }

    def review(self, answer: Answer, total: np.ndarray, replications: int) -> None:
        answer.warnings += self.plan.doubts(replications)
        driver.review_losses(answer, self.problem.model, total[LOST])


def _network_paths(
    problem: Problem[Network], key: np.uint64, paths: range, longest: float
) -> tuple[Any, int]:
    assert problem.passage
    simulator = Simulator(problem.model, problem.passage)
    sums = simulator.passages(key, paths, np.array(problem.passage.times, float), longest)
    return sums, simulator.events


def _one_point(problem: Problem[Any], settings: Settings, context: Context) -> Answer:
    if not problem.passage:
        return driver.sample(
            process_paths.OccupancySampler(problem, settings, context), settings, context
        )
    paths = (
        _network_paths
        if isinstance(problem.model, Network)
        else process_paths.PassagePaths(problem)
    )
    return driver.sample(
        PassageSampler(problem, paths, settings.level).prepare(context), settings, context
    )


def _solve(problems: Sequence[Problem[Any]], settings: Settings, context: Context) -> list[Answer]:
    if problems[0].passage or not isinstance(problems[0].model, Network):
        return in_turn(_one_point)(problems, settings, context)
    unit = "customers" if settings.warmup is None else "horizon"
    plans = plan_runs([problem.model for problem in problems], settings, context, unit)
    return [
        Answer.failure(problem, plan)
        if isinstance(plan, Untrusted)
        else driver.sample(EventSampler(problem, plan), settings, context)
        for problem, plan in zip(problems, plans)
    ]


def _options(problem: Problem[Any]) -> frozenset[str]:
    if problem.passage:
        return driver.OPTIONS
    counted = "customers" if isinstance(problem.model, Network) else "cycles"
    return driver.OPTIONS | {"horizon", "transitions", "warmup", counted}


SIMULATION = Method(
    supports=build.FEATURES | features.named("process", "passage"),
    options=_options,
    solve=_solve,
    sampled=True,
)
