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
from dsim.errors import SpecError, Untrusted, listing
from dsim.estimators.contract import Answer, Context, Purpose, headline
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
_FEWEST_ROWS = 20
_BUDGET = 256
"""The default `max_replications`, as a multiple of the first round."""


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
        """The metric that `precision` applies to."""
        return headline(self.problem)

    @abstractmethod
    def run(self, key: np.uint64, replications: range, batches: int, part: int) -> tuple[Any, int]:
        """Sums over the replications with a row for each batch, and the number of events."""

    @abstractmethod
    def metrics(self, totals: np.ndarray) -> dict[str, Any]:
        """The metrics, for each row of pooled sums."""

    def review(self, answer: Answer, total: np.ndarray, replications: int) -> None:  # noqa: B027
        """Add warnings, or withdraw what the run can't support."""

    def audit(self, answer: Answer, jackknife: Jackknife, level: float) -> None:  # noqa: B027
        """Hold the run against what is known, where that takes the spread between its rows."""


Merge = Callable[[list[Any]], np.ndarray]
"""Turns the results of a replication's parts into rows."""


def _task(shared: tuple[Sampler, np.uint64, int], task: tuple[range, int]) -> tuple[Any, int]:
    sampler, key, batches = shared
    return sampler.run(key, task[0], batches, task[1])


class Rows:
    """The sums of one sampler so far."""

    def __init__(
        self, sampler: Sampler, context: Context, first: int, merge: Merge | None = None
    ) -> None:
        self.sampler, self.context, self.merge = sampler, context, merge or (lambda parts: parts[0])
        wanted = math.ceil(_FEWEST_ROWS / first) if first < _FEWEST_ROWS // 2 else 1
        self.batches = int(max(1, min(wanted, sampler.most_batches)))
        self.replications = 0
        self.rows: list[np.ndarray] = []
        self.sizes: list[int] = []

    def extend(self, replications: int) -> Jackknife:
        """Run until there are this many replications. The tasks never depend on the workers."""
        sampler, context = self.sampler, self.context
        count = min(replications - self.replications, sampler.most_tasks)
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
        return Jackknife(np.concatenate(self.rows), np.array(self.sizes, float))


def sample(
    sampler: Sampler, settings: Settings, context: Context, merge: Merge | None = None
) -> Answer:
    """Run one sampler to its number of replications, or to the precision."""
    return sample_together([sampler], settings, context, merge)[0]


def sample_together(
    samplers: Sequence[Sampler], settings: Settings, context: Context, merge: Merge | None = None
) -> list[Answer]:
    """Run samplers on the same streams, and give each later one its difference from the first."""
    count = settings.replications or min(
        samplers[0].replications, settings.max_replications or math.inf
    )
    budget = settings.max_replications or min(
        _BUDGET * max(count, _FEWEST_ROWS), limits.REPLICATIONS
    )
    affordable = min(most_replications(x, int(count), settings, context) for x in samplers)
    budget = min(budget, affordable)
    running = {k: Rows(sampler, context, int(count), merge) for k, sampler in enumerate(samplers)}
    answers: dict[int, Answer] = {}
    while True:
        pooled = {}
        for k, rows in list(running.items()):
            try:
                pooled[k] = rows.extend(int(count))
            except Untrusted as finding:
                answers[k] = Answer.failure(running.pop(k).sampler.problem, finding)
        values = {k: jackknife.evaluate(samplers[k].metrics) for k, jackknife in pooled.items()}
        widths = {
            k: _width(pooled[k], values[k][samplers[k].headline], settings.level) for k in pooled
        }
        excess = (
            max(widths.values(), default=0.0) / settings.precision if settings.precision else 0.0
        )
        needed = count * (1.1 * excess**2 if excess < math.inf else 4)
        # Stop early when even a rough forecast is far beyond the budget.
        if excess <= 1 or count >= budget or (needed > 20 * budget and count >= _FEWEST_ROWS):
            break
        count = min(math.ceil(max(min(needed, 16 * count), 1.25 * count)), budget)
    for k, jackknife in pooled.items():
        answer = answers[k] = _answer(samplers[k], jackknife, values[k], settings.level)
        answer.details = {"replications": int(count), **samplers[k].details}
        samplers[k].review(answer, jackknife.rows.sum(axis=0), int(count))
        if samplers[k].ignores_start and settings.is_from_start and not settings.transitions:
            answer.warnings.append(
                "these are the values of the steady state, which whole cycles give whatever the "
                "warmup; for a run from the start, use simulation instead"
            )
        samplers[k].audit(answer, jackknife, settings.level)
        if k and 0 in pooled and len(pooled[0].sizes) == len(jackknife.sizes):
            known = [n for n, x in answer.metrics.items() if x.value is not None and n in values[0]]
            known = [name for name in known if answers[0].metrics[name].value is not None]
            gaps = {f"difference.{name}": values[k][name] - values[0][name] for name in known}
            answer.metrics |= jackknife.estimates(gaps, settings.level)
        if settings.precision and widths[k] > settings.precision:
            answer.distrust(
                f"precision {settings.precision:g} was not reached: {samplers[k].headline} has a "
                f"relative half-width of {widths[k]:.2g} after {count:,} replications, and would "
                f"need about {needed:.2g}, past the budget of {budget:,}; raise max_replications "
                "or the run length"
            )
    return [answers[k] for k in range(len(samplers))]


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


def _answer(
    sampler: Sampler, jackknife: Jackknife, values: dict[str, np.ndarray], level: float
) -> Answer:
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
    answer.replicates = Replicates(scalars, jackknife.sizes)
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
