"""What an estimator is, what it is given, and what it returns."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from dsim import limits
from dsim.engines.tally import MEANS
from dsim.errors import DsimError, SpecError, Untrusted, listing
from dsim.models.network import Network
from dsim.models.problem import Problem
from dsim.statistics import Estimate, Replicates, computed

if TYPE_CHECKING:
    from dsim.spec.questions.settings import Settings

T = TypeVar("T")
DIFFERENCE = "difference."
TIMED = re.compile(r"(at|during)\.([0-9]+(?:\.[0-9]+)?(?:e[-+][0-9]+)?)\.")
"""How the name of a metric under `observe` starts. Its time may have a decimal point."""
_OF_PARTS = (
    "station.", "class.", "resource.", "probability.", "potential.", "policy.", "value.",
    "gradient.", "increment.",
)  # fmt: skip
Mapper = Callable[[Callable[[Any, Any], Any], Any, Sequence[Any], str], Iterator[Any]]
"""map(function, shared, tasks, label) yields function(shared, task) for each task, in order."""


class Purpose(IntEnum):
    """What a random stream is for."""

    REPLICATIONS = 0
    PILOT = 1
    POLICY_SEARCH = 2
    OPTIMIZATION = 3
    EFFECTS = 9


def _in_order(
    function: Callable[[Any, Any], Any], shared: Any, tasks: Sequence[Any], _: str
) -> Iterator[Any]:
    return (function(shared, task) for task in tasks)


@dataclass
class Usage:
    """What a run has drawn on, for its manifest and its record of seeds."""

    events: int = 0
    streams: dict[tuple[int, ...], int] = field(default_factory=dict)


@dataclass
class Rounds:
    """The replications that all points go through for a `precision`; a method is asked again after
    each round. Points are known by the identity of their models.
    """

    counts: list[int] = field(default_factory=list)
    """After each round so far. The first sampler sets the first."""
    budget: int = limits.REPLICATIONS
    headlines: dict[int, str] = field(default_factory=dict)
    """The metric to which each point's sampler would apply the precision."""
    kept: dict[int, Any] = field(default_factory=dict)
    """The sums of earlier rounds, while there is room."""
    kept_bytes: int = 0
    seen: set[int] = field(default_factory=set)
    """The points that have been sampled in this round."""


@dataclass(frozen=True)
class Context:
    """An estimator's way to run tasks and to get random numbers."""

    seed: int = 0
    map: Mapper = _in_order
    workers: int = 1
    """No result may depend on this."""
    branch: tuple[int, ...] = ()
    usage: Usage = field(default_factory=Usage)
    is_comparison: bool = False
    """Whether the points are the several of a run, of which one that is refused is left null."""
    rounds: Rounds | None = None
    most_tasks: int | None = None
    """Of one sampler in one round, where a search makes many short runs."""

    def key(self, purpose: Purpose) -> np.uint64:
        """The root of the streams for one purpose. It is the same at every point of a sweep."""
        path = (*self.branch, int(purpose))
        key = np.random.SeedSequence(self.seed, spawn_key=path).generate_state(1, np.uint64)[0]
        self.usage.streams[path] = int(key)
        return key

    def branched(self, purpose: Purpose, index: int) -> Context:
        """A context whose streams are independent of this one's."""
        return replace(self, branch=(*self.branch, int(purpose), index))


@dataclass
class Answer:
    """An estimator's result at one point."""

    metrics: dict[str, Estimate] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    """How it was obtained: sizes, lengths and error bounds."""
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    trusted: bool = True
    replicates: Replicates | None = None
    """If it was sampled. An audit may have widened or withheld a metric since."""
    unsolved: DsimError | None = None
    """Why there are no numbers, if there are none."""

    @staticmethod
    def of(values: dict[str, Any], **details: Any) -> Answer:
        """An answer of computed values."""
        return Answer({name: computed(value) for name, value in values.items()}, details=details)

    @staticmethod
    def failure(problem: Problem[Any], finding: DsimError) -> Answer:
        """An answer with no numbers, and the reason."""
        names: Sequence[str] = MEANS if isinstance(problem.model, Network) else ("cost",)
        if problem.passage:
            names = ("passage.mean", *problem.passage.names)
        reasons = [str(finding)]
        if isinstance(finding, SpecError):
            reasons = [mistake.message for mistake in finding.mistakes]
        metrics = dict.fromkeys(names, Estimate(None))
        return Answer(metrics, reasons, trusted=False, unsolved=finding)

    def distrust(self, reason: str) -> None:
        """Flag the numbers."""
        self.warnings.append(reason)
        self.trusted = False

    def withhold(self, metric: str | None = None, parameters: Collection[str] = ()) -> None:
        """Set to null a metric with its gradients, or the gradients by some parameters."""
        for name in self.metrics:
            _, of, by = name.split(".", 2) if name.startswith("gradient.") else ("", name, None)
            if of == metric or by in parameters:
                self.metrics[name] = Estimate(None)

    def by_state(self, name: str, states: Sequence[str], values: Any) -> None:
        """Add a computed value for each state: as metrics, or as an array if there are many."""
        if len(states) > limits.LISTED_STATES:
            self.arrays |= {"states": np.array(states), name: np.asarray(values)}
        else:
            self.metrics |= {f"{name}.{state}": computed(x) for state, x in zip(states, values)}


Solve = Callable[[Sequence[Problem[Any]], "Settings", Context], list[Answer]]


def _no_obstacle(problem: Problem[Any]) -> None:
    return None


@dataclass(frozen=True, kw_only=True)
class Method:
    """An estimator."""

    supports: frozenset[str]
    """The features that it takes into account. A problem that uses another is refused."""
    needs: str = ""
    """Why it supports no more, where a user would not guess."""
    obstacle: Callable[[Problem[Any]], str | None] = _no_obstacle
    """Why it can't answer a problem whose features it supports: its size, or a combination."""
    options: Callable[[Problem[Any]], Collection[str]]
    """The options that have a meaning for a problem."""
    solve: Solve
    sampled: bool = False


def lacks_cycle_time(network: Network) -> list[str]:
    """A warning, if a method that counts jobs and follows none can't give the cycle time."""
    if not network.leaves_early.any():
        return []
    early = "give up" if network.abandons.any() else "are lost inside"
    return [
        f"cycle_time is null: jobs that {early} count in wip but never complete, so "
        "Little's law doesn't give the time of those that do; use simulation"
    ]


def withhold_where_losses_begin(answer: Answer, problem: Problem[Network]) -> None:
    """Gradients count losses only where the model has some, which a branch of probability 0 to a
    station that drops jobs would change.
    """
    network = problem.model
    chances = [
        chance
        for k, step in enumerate(network.steps)
        for to, chance in step.next
        if network.can_lose(k, to) and not network.drops_inside.any()
    ]
    if opening := [p for p in problem.gradients if any(x.slope(p) for x in chances)]:
        answer.withhold(parameters=opening)
        answer.warnings.append(
            f"the gradients by {listing(opening)} are null: they open a branch of probability 0 "
            "on which jobs can be lost; give it a small probability"
        )


def headline(problem: Problem[Any]) -> str:
    """The metric that the ranking of parameters and the verdicts on points refer to."""
    names = (name.removeprefix(DIFFERENCE) for name in problem.shown)
    metrics = (x for x in names if not x.startswith(("gradient.", "increment.")))
    return next((x for x in metrics if x not in problem.parameters), usual_headline(problem))


def usual_headline(problem: Problem[Any]) -> str:
    """That of a spec with no `show`, which every method gives."""
    if problem.passage:
        return "passage.mean"
    if isinstance(problem.model, Network):
        return "wip" if problem.model.arrivals and not problem.model.is_saturated else "throughput"
    return "cost"


def untimed(metric: str) -> str:
    """A name without its time under `observe`."""
    timed = TIMED.match(metric)
    return metric[timed.end() :] if timed else metric


def main_metrics(problem: Problem[Any], answer: Answer, points: int) -> list[str]:
    """Those that get differences: all, or in a large run the whole system's and those asked for."""
    if (points - 1) * len(answer.metrics) <= limits.DIFFERENCES:
        return list(answer.metrics)
    shown = {name.removeprefix(DIFFERENCE) for name in problem.shown}
    if isinstance(model := problem.model, Network):
        shown |= {f"station.{station.name}.service_level" for station in model.stations}
        shown |= {f"probability.{condition.name}" for condition in model.conditions}
    return [x for x in answer.metrics if x in shown or not untimed(x).startswith(_OF_PARTS)]


Solver = Callable[[Problem[Any], "Settings", Context], Answer]


def in_turn(solver: Solver) -> Solve:
    """Solve the points one by one, each with all the workers."""
    return lambda problems, settings, context: answer_each(
        problems, problems, lambda problem, _: solver(problem, settings, context), context
    )


def answer_each(
    problems: Sequence[Problem[Any]],
    plans: Sequence[T | DsimError],
    solve: Callable[[Problem[Any], T], Answer],
    context: Context,
) -> list[Answer]:
    """Solve the points one by one, given for each what was prepared, or why nothing could be."""
    answers = []
    for problem, plan in zip(problems, plans):
        found = plan if isinstance(plan, DsimError) else attempt(context, solve, problem, plan)
        answer = found if isinstance(found, Answer) else Answer.failure(problem, found)
        if answer.replicates and context.is_comparison:
            names = main_metrics(problem, answer, len(problems))
            answer.replicates = answer.replicates.only(names)
        answers.append(answer)
    return answers


def attempt(context: Context, work: Callable[..., T], *arguments: Any) -> T | DsimError:
    """The result of some work on one point, or an error that need not end the run."""
    try:
        return work(*arguments)
    except Untrusted as finding:
        return finding.with_traceback(None)
    except SpecError as error:
        if not context.is_comparison:
            raise
        return error.with_traceback(None)


def side_by_side(solver: Solver) -> Solve:
    """Solve each point as one task. The solver draws no random numbers."""

    def solve(
        problems: Sequence[Problem[Any]], settings: Settings, context: Context
    ) -> list[Answer]:
        shared = solver, settings, Context(is_comparison=context.is_comparison)
        return list(context.map(_guarded, shared, problems, "solving"))

    return solve


def _guarded(shared: tuple[Solver, Settings, Context], problem: Problem[Any]) -> Answer:
    solver, settings, context = shared
    return in_turn(solver)([problem], settings, context)[0]
