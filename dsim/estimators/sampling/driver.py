"""The driver of every sampling estimator: replications into tasks, and sums into intervals."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dsim import limits
from dsim.engines.memory import require_memory
from dsim.engines.tally import loss_metrics
from dsim.errors import DsimError, SpecError, Untrusted, listing
from dsim.estimators.contract import Answer, Context, Purpose, Rounds, answer_each, usual_headline
from dsim.estimators.sampling.rare_draws import FEW
from dsim.models.distributions import Family
from dsim.models.network import Network
from dsim.models.problem import Problem
from dsim.statistics import Jackknife, Replicates

if TYPE_CHECKING:
    from dsim.spec.questions.settings import Settings

OPTIONS = frozenset({"replications", "precision", "max_replications", "max_events", "confidence"})
_COPIES = 4
"""Of the rows, that the jackknife holds at once."""
FEWEST_ROWS = 20
_BUDGET = 256
"""The default `max_replications`, as a multiple of the first round."""
_KEPT_BYTES = 2e8
"""Of the sums of all points, between rounds. A point past that runs its earlier rounds again."""


class Sampler(ABC):
    """One point of a sampling estimator, with its run length fixed. It is sent to the workers."""

    problem: Problem[Any]
    details: dict[str, Any]
    replications = 32
    """The default."""
    most_batches: float = math.inf
    """Into how many nearly independent batches a replication can be cut."""
    events = 0.0
    """About how many a replication takes."""
    ignores_start = False
    """Whether `warmup: 0` makes no difference to what it estimates."""
    most_tasks = 128
    """In one round. Each gives rows of its own."""
    parts = 1
    """How many tasks share one replication."""
    states: Sequence[str] = ()
    """The names for metrics that are vectors."""

    @property
    def headline(self) -> str:
        """The metric that `precision` applies to, unless the spec has `show`."""
        return usual_headline(self.problem)

    @abstractmethod
    def run(self, key: np.uint64, replications: range, batches: int, part: int) -> tuple[Any, int]:
        """Sums over the replications with a row for each batch, and the number of events."""

    @abstractmethod
    def metrics(self, totals: np.ndarray) -> dict[str, Any]:
        """The metrics, for each row of pooled sums."""

    def correct(self, jackknife: Jackknife, plain: dict[str, Any]) -> dict[str, Any]:
        """The lines of each metric, with any control variates that are fitted to the rows."""
        return plain

    def review(self, answer: Answer, total: np.ndarray, replications: int) -> None:  # noqa: B027
        """Add warnings, or withdraw what the run can't support."""

    def audit(self, answer: Answer, jackknife: Jackknife, level: float) -> None:  # noqa: B027
        """Hold the run against what is known, where that takes the spread between its rows."""


Merge = Callable[[list[Any]], np.ndarray]
"""Turns the results of a replication's parts into rows."""


def _task(shared: tuple[Sampler, np.uint64, int], task: tuple[range, int]) -> tuple[Any, int]:
    sampler, key, batches = shared
    return sampler.run(key, task[0], batches, task[1])


def batches_each(replications: int, most: float) -> int:
    """Into how many rows each replication is cut, if the first round has so many."""
    is_few = replications < FEWEST_ROWS // 2
    return int(max(1, min(math.ceil(FEWEST_ROWS / replications) if is_few else 1, most)))


class Rows:
    """The sums of one sampler so far."""

    def __init__(
        self, sampler: Sampler, context: Context, first: int, merge: Merge | None = None
    ) -> None:
        self.sampler, self.context, self.merge = sampler, context, merge or (lambda parts: parts[0])
        self.batches = batches_each(first, sampler.most_batches)
        self.replications = 0
        self.rows: list[np.ndarray] = []
        self.sizes: list[int] = []

    def extend(self, replications: int) -> Jackknife:
        """Run until there are this many replications. The tasks never depend on the workers."""
        sampler, context = self.sampler, self.context
        count = min(replications - self.replications, sampler.most_tasks)
        count = min(count, context.most_tasks or count)
        ends = [
            self.replications + (replications - self.replications) * k // count
            for k in range(count + 1)
        ]
        groups = list(map(range, ends, ends[1:]))
        tasks = [(group, part) for group in groups for part in range(sampler.parts)]
        label = "sampling" + (f" in {sampler.parts} shares" if sampler.parts > 1 else "")
        parts = []
        shared = (sampler, context.key(Purpose.REPLICATIONS), self.batches)
        for k, (result, events) in enumerate(context.map(_task, shared, tasks, label)):
            parts.append(result)
            if len(parts) == sampler.parts:
                self.rows.append(np.atleast_2d(self.merge(parts)))
                needed = _COPIES * self.rows[-1].nbytes * max(len(self.rows), len(groups))
                require_memory(needed, "the sums", "use fewer replications, or a smaller model")
                self.sizes += [len(tasks[k][0])] * self.batches
                context.usage.events += events
                parts = []
        self.replications = replications
        return self.jackknife

    @property
    def jackknife(self) -> Jackknife:
        """Of all the rows."""
        return Jackknife(np.concatenate(self.rows), np.array(self.sizes, float))

    @property
    def nbytes(self) -> int:
        """The memory that they take."""
        return sum(rows.nbytes for rows in self.rows)


def sample(
    sampler: Sampler, settings: Settings, context: Context, merge: Merge | None = None
) -> Answer:
    """Run one sampler to its number of replications, to the precision, or through the rounds that
    it shares with other points.
    """
    rounds = context.rounds if settings.precision else None
    count = settings.replications or min(
        sampler.replications, settings.max_replications or limits.REPLICATIONS
    )
    if rounds and rounds.counts:
        count = rounds.counts[0]
    budget = settings.max_replications or min(
        _BUDGET * max(count, FEWEST_ROWS), limits.REPLICATIONS
    )
    budget = min(budget, most_replications(sampler, count, settings, context))
    rows, missed = Rows(sampler, context, count, merge), None
    try:
        if rounds:
            rounds.counts, rounds.budget = rounds.counts or [count], min(rounds.budget, budget)
            rows = _through_rounds(rows, rounds, can_keep=merge is None)
        elif settings.precision:
            missed = _to_precision(rows, count, budget, settings)
        else:
            rows.extend(count)
    except Untrusted as finding:
        return Answer.failure(sampler.problem, finding)
    jackknife = rows.jackknife
    answer = _answer(sampler, jackknife, settings.level)
    answer.details = {"replications": rows.replications, **sampler.details}
    sampler.review(answer, jackknife.rows.sum(axis=0), rows.replications)
    if sampler.ignores_start and settings.is_from_start and not settings.transitions:
        answer.warnings.append(
            "these are the values of the steady state, which whole cycles give whatever the "
            "warmup; for a run from the start, use simulation instead"
        )
    sampler.audit(answer, jackknife, settings.level)
    if missed:
        answer.distrust(missed)
    return answer


def sample_each(
    problems: Sequence[Problem[Any]],
    samplers: Sequence[Sampler | DsimError],
    settings: Settings,
    context: Context,
) -> list[Answer]:
    """Run the sampler of each point that has one."""
    return answer_each(problems, samplers, lambda _, x: sample(x, settings, context), context)


def _to_precision(rows: Rows, count: int, budget: int, settings: Settings) -> str | None:
    """Add rounds until the headline is precise enough, or say why it isn't."""
    sampler, precision = rows.sampler, settings.precision
    assert precision
    while True:
        jackknife = rows.extend(count)
        values = sampler.correct(jackknife, jackknife.evaluate(sampler.metrics))[sampler.headline]
        width = _width(jackknife, values, settings.level)
        if width <= precision:
            return None
        needed = forecast(count, width / precision)
        if count >= budget or is_hopeless(count, needed, budget):
            return shortfall(precision, sampler.headline, width, count, needed, budget)
        count = next_count(count, needed, budget)


def _through_rounds(rows: Rows, rounds: Rounds, can_keep: bool) -> Rows:
    """Only a point's first sampler is sure to be the same each time, and may carry on."""
    point = id(rows.sampler.problem.model)
    can_keep &= point not in rounds.seen
    rounds.seen.add(point)
    rounds.headlines[point] = rows.sampler.headline
    if can_keep and point in rounds.kept:
        rows = rounds.kept.pop(point)
        rounds.kept_bytes -= rows.nbytes
    for count in rounds.counts:
        if count > rows.replications:
            rows.extend(count)
    if can_keep and rounds.kept_bytes + rows.nbytes <= _KEPT_BYTES:
        rounds.kept[point] = rows
        rounds.kept_bytes += rows.nbytes
    return rows


def forecast(count: int, excess: float) -> float:
    """The replications that would narrow an interval by a factor, which may be unknown."""
    return count * (1.1 * excess**2 if excess < math.inf else 4)


def is_hopeless(count: int, needed: float, budget: int) -> bool:
    """Whether even a rough forecast is far beyond the budget."""
    return needed > 20 * budget and count >= FEWEST_ROWS


def next_count(count: int, needed: float, budget: int) -> int:
    """The replications after one more round."""
    return min(math.ceil(max(min(needed, 16 * count), 1.25 * count)), budget)


def shortfall(
    precision: float, metric: str, width: float, count: int, needed: float, budget: int
) -> str:
    """The warning for a precision that is out of reach."""
    return (
        f"precision {precision:g} was not reached: {metric} has a relative half-width of "
        f"{width:.2g} after {count:,} replications, and would need about {needed:.2g}, past the "
        f"budget of {budget:,}; raise max_replications or the run length"
    )


def most_replications(sampler: Sampler, count: int, settings: Settings, context: Context) -> int:
    """How many replications are within the limit on events; raises unless `count` are.

    The limit is for each worker, since a cluster can do in an hour what takes a laptop days.
    """
    events = max(sampler.events, 1.0)
    if settings.max_events:
        most, limit = settings.max_events / events, f"max_events, {settings.max_events:g}"
    else:
        most = limits.EVENTS // events * context.workers
        limit = f"the limit of {limits.EVENTS:.0e} for each worker, which take about a day"
    if count > most:
        unit = settings.length[0] if settings.length else "replications"
        raise SpecError(
            f"this run would take about {count * events:.1e} events, past {limit}; shorten it, ask "
            "for a `precision` instead, or allow it with a larger max_events",
            ("estimator", unit),
        )
    return int(min(most, limits.REPLICATIONS))


def _width(jackknife: Jackknife, values: np.ndarray, confidence: float) -> float:
    """The relative half-width; infinite if it is unknown."""
    half = float(jackknife.stderr(values)) * jackknife.quantile(confidence)
    if half == 0:
        return 0.0
    return half / abs(values[0]) if values[0] and math.isfinite(half) else math.inf


def _answer(sampler: Sampler, jackknife: Jackknife, level: float) -> Answer:
    plain = jackknife.evaluate(sampler.metrics)
    values = sampler.correct(jackknife, plain)
    answer, scalars = Answer(), {}
    for name, table in values.items():
        if table.ndim == 1:
            scalars[name] = table
        elif len(sampler.states) <= limits.LISTED_STATES:
            scalars |= {f"{name}.{state}": table[:, k] for k, state in enumerate(sampler.states)}
        else:
            stderr = jackknife.stderr(table)
            value = np.where(np.isnan(stderr) & (len(table) > 2), np.nan, table[0])
            answer.arrays |= {
                "states": np.array(sampler.states),
                name: value,
                f"{name}_stderr": stderr,
            }
    answer.metrics = jackknife.estimates(scalars, level)
    answer.replicates = Replicates(scalars, jackknife.sizes, None if values is plain else plain)
    if len(jackknife.sizes) < 2:
        answer.warnings.append("one replication gives no error bars; ask for 10 or more")
    return answer


def portion(length: float, batches: int, batch: int, whole: bool) -> float:
    """One batch's part of a length, which is in whole units or not."""
    return (
        length * (batch + 1) // batches - length * batch // batches if whole else length / batches
    )


def too_short(why: str) -> str:
    """The warning for a run whose intervals can't be relied on."""
    return f"the run is too short to trust its intervals: {why}; make it longer"


def review_losses(answer: Answer, network: Network, lost: float) -> None:
    """Too few losses say that loss is rare, and not how rare."""
    laws = [law for _, law in network.distributions()]
    laws += [source.group for source in network.sources if source.group]
    is_random = any(law.family != Family.DETERMINISTIC for law in laws)
    if not (network.lossy.any() and is_random):
        return
    unseen = [x for x in loss_metrics(network) if lost <= 0 or answer.metrics[x].value == 0]
    for name in unseen:
        answer.withhold(name)
    if lost >= FEW and not unseen:
        return
    seen = f"only about {lost:.0f} losses" if 0 < lost < FEW else "no loss"
    metric = "loss_probability" if lost < FEW else listing(unseen)
    answer.warnings.append(
        f"the run saw {seen}, too few to estimate {metric}; make it longer, or use exact"
    )


def withhold_gradients(answer: Answer, parameters: Sequence[str]) -> None:
    """Leave null the gradients by parameters that act through events the run hardly met."""
    if parameters:
        answer.withhold(parameters=parameters)
        answer.warnings.append(
            f"the gradients by {listing(parameters)} are null: they depend on events that the run "
            "seldom or never met, such as a branch of probability 0; use exact"
        )
