"""Running the estimator at many designs, once each for each set of random numbers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dsim.errors import SpecError, TooLarge, Unstable, listing
from dsim.estimators import empty, registry
from dsim.estimators.contract import Answer, Context, Purpose, Usage
from dsim.estimators.exact import quickest
from dsim.models.dual import Dual
from dsim.models.problem import Problem
from dsim.optimization.whole import readings
from dsim.optimization.whole.lattice import Design, Lattice
from dsim.optimization.whole.outcomes import Outcome
from dsim.optimization.whole.readings import Reading
from dsim.optimization.whole.tuning import Tuner
from dsim.spec.questions.settings import Settings

_MANY = 6
"""So many sampled designs are a task each. Fewer run in turn, with their replications as tasks."""


class Sample(NamedTuple):
    """A set of random numbers, and how to run on it."""

    number: int
    settings: Settings
    most_tasks: int = 32
    """Each gives a batch for the errors, and costs as much as some short replications."""


class _Job(NamedTuple):
    """What the runs of one sample share."""

    kind: str
    only_if_quick: bool
    metrics: list[str]
    sample: Sample
    seed: int
    branch: tuple[int, ...]
    workers: int


class Failure(NamedTuple):
    """Why a design has no answer."""

    reason: str
    may_be_good: bool
    """Whether the fault is the method's, and not that the design is invalid or overloaded."""


class Runner:
    """The goal as one estimator sees it, and a record of what was tried."""

    def __init__(
        self, lattice: Lattice, kind: str, tuner: Tuner, context: Context, only_if_quick: bool
    ) -> None:
        self.lattice, self.kind, self.tuner, self.context = lattice, kind, tuner, context
        self.only_if_quick, self.settings = only_if_quick, tuner.settings
        self.is_sampled = registry.method(kind).sampled
        self.failures: dict[Design, Failure] = {}
        self.details: dict[Design, dict[str, Any]] = {}
        """Those of each design's latest run."""
        self.latest: dict[Design, Outcome] = {}
        self.replications = 0
        self._readings: dict[tuple[Design, int], Reading] = {}
        self._outcomes: dict[tuple[Design, tuple[int, ...]], Outcome] = {}

    def evaluate(self, samples: Sequence[Sample], designs: Sequence[Design]) -> list[Outcome]:
        """The outcome of each design, pooled over some samples."""
        numbers = tuple(sample.number for sample in samples)
        if new := [x for x in dict.fromkeys(designs) if (x, numbers) not in self._outcomes]:
            for sample in samples:
                self._run(sample, [x for x in new if (x, sample.number) not in self._readings])
            for design in new:
                self.latest[design] = self._outcomes[design, numbers] = self._pool(design, numbers)
            self.tuner.follow([self.latest[design] for design in new])
        return [self._outcomes[design, numbers] for design in designs]

    def _pool(self, design: Design, numbers: Sequence[int]) -> Outcome:
        if design in self.failures:
            return readings.unsolved(self.lattice, design, self.failures[design].reason)
        reading = readings.pooled([self._readings[design, number] for number in numbers])
        tuning = self.tuner.tuning(design)
        return tuning.applied(readings.outcome(self.lattice, design, tuning.rest, reading))

    def _run(self, sample: Sample, designs: Sequence[Design]) -> None:
        problems = {x: found for x in designs if (found := self._problem(x))}
        if not problems:
            return
        context = self.context.branched(Purpose.OPTIMIZATION, sample.number)
        job = _Job(
            self.kind,
            self.only_if_quick,
            self.lattice.metrics,
            sample,
            context.seed,
            context.branch,
            context.workers,
        )
        if self.is_sampled and len(problems) < _MANY:
            results = [_solve(job, problem, context.map) for problem in problems.values()]
        else:
            results = list(context.map(_solve, job, list(problems.values()), "trying designs"))
        for (design, problem), (found, usage) in zip(problems.items(), results):
            context.usage.events += usage.events
            context.usage.streams |= usage.streams
            self._keep(design, problem, sample, *found)

    def _problem(self, design: Design) -> Problem[Any] | None:
        if design in self.failures:
            return None
        try:
            x = self.lattice.point(design, self.tuner.tuning(design).rest)
            problem = self.lattice.space.sound_problem(x).bare()
        except SpecError as error:
            if error.mistakes[0].key in {formula.key for formula in self.lattice.rows}:
                raise
            self.failures[design] = Failure(error.mistakes[0].message, isinstance(error, TooLarge))
            return None
        if why := registry.refusal(self.kind, [problem]):
            self.failures[design] = Failure(f"{self.kind} can't be used: {why}", True)
        elif self.only_if_quick and not quickest.is_quick(problem):
            self.failures[design] = Failure("the exact answer would be slow", True)
        return None if design in self.failures else problem

    def _keep(
        self,
        design: Design,
        problem: Problem[Any],
        sample: Sample,
        numbers: tuple[Any, ...] | None,
        details: dict[str, Any],
        failure: tuple[str, bool] | None,
        known_names: list[str],
    ) -> None:
        self.replications += details.get("replications", 0)
        if known_names and not self._readings:
            if self.only_if_quick:  # simulation may have them
                known_names = [*known_names, *self.lattice.space.goal.percentiles]
            known = dict.fromkeys([*known_names, *problem.parameters], Dual(1.0))
            for formula in self.lattice.rows:
                formula.value(known)  # raises the mistake, with a suggestion
        if failure:
            self.failures[design] = Failure(*failure)
        else:
            assert numbers
            self._readings[design, sample.number] = Reading(*numbers)
            self.details[design] = details


def _solve(job: _Job, problem: Problem[Any], mapper: Any = None) -> tuple[Any, Usage]:
    """The arguments of `Runner._keep`, as plain values that a journal can hold."""
    context = Context(
        job.seed, workers=job.workers, branch=job.branch, most_tasks=job.sample.most_tasks
    )
    context = replace(context, map=mapper) if mapper else context
    solve = registry.method(job.kind).solve
    if job.only_if_quick:
        solve = partial(empty.solve_around, quickest.QUICK)
    try:
        answer = solve([problem], job.sample.settings, context)[0]
    except (TooLarge, Unstable) as error:
        failure = error.mistakes[0].message, isinstance(error, TooLarge)
        return (None, {}, failure, []), context.usage
    return _summary(job.metrics, problem, answer, context.usage.events), context.usage


def _summary(
    metrics: list[str], problem: Problem[Any], answer: Answer, events: int
) -> tuple[Any, ...]:
    if not answer.trusted:
        has_values = any(x.value is not None for x in answer.metrics.values())
        return None, answer.details, ("; ".join(answer.warnings), has_values), []
    reading = readings.read(metrics, problem, answer, events)
    if not (missing := [x for x, y in zip(metrics, reading.values) if np.isnan(y)]):
        return tuple(reading), answer.details, None, []
    absent = [name for name in metrics if readings.may_be_absent(name, problem, answer)]
    why = "; ".join([f"there is no value for {listing(missing, 3)}", *answer.warnings])
    return None, answer.details, (why, True), [*answer.metrics, *absent]
