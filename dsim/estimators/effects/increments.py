"""The effect of one more, for each count: a server, a place, a pallet.

One more is no small step, and two at once don't add up. So each count is raised alone, and that
problem is solved beside the point itself on the same random numbers.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from dsim.errors import listing
from dsim.estimators import registry
from dsim.estimators.comparisons import differences
from dsim.estimators.contract import Answer, Context
from dsim.estimators.effects import neighbours
from dsim.estimators.effects.findings import Findings
from dsim.estimators.effects.sampled import BUDGET
from dsim.estimators.exact import quickest
from dsim.models import levers
from dsim.models.network import Network
from dsim.models.problem import Problem
from dsim.statistics import Estimate

if TYPE_CHECKING:
    from dsim.spec.questions.settings import Settings

MOST_STATIONS = 12
"""That are tried with another server."""
_FEWEST_REPLICATIONS = 10


def of_counts(
    kind: str,
    problem: Problem[Any],
    answer: Answer,
    metrics: Sequence[str],
    settings: Settings,
    context: Context,
) -> Findings:
    """For some metrics of an answer by `kind`. The first says which stations are worth a try."""
    found = Findings()
    raised = _raised(problem, answer, metrics[0], found)
    if settings.kind == "auto" and not all(_suits(kind, x) for x in raised.values()):
        if settings.gradients is None or not isinstance(problem.model, Network):
            found.lack([], f"{kind} can't quickly give the effect of one more; sweep the counts")
            return found
        kind = "simulation"
    problems = list(raised.values())
    if registry.method(kind).sampled:
        own = _shared_out(settings, answer, len(problems))
        base, *answers = neighbours.solved(kind, [problem.bare(), *problems], own, context)
    else:
        base, answers = answer, neighbours.solved(kind, problems, settings, context)
    for (count, moved), other in zip(raised.items(), answers):
        names = {metric: f"increment.{metric}.{count}" for metric in metrics}
        if isinstance(other, str) or isinstance(base, str) or isinstance(moved, str):
            why = other if isinstance(other, str) else base
            found.lack(names.values(), f"no increments of {count}, since with one more: {why}")
            continue
        gaps = dict.fromkeys(metrics, Estimate(None))
        gaps |= differences.between(other, base, metrics, settings.level, (moved, problem.bare()))
        found.metrics |= {names[x]: gap for x, gap in gaps.items() if gap.value is not None}
        if unknown := [metric for metric, gap in gaps.items() if gap.value is None]:
            found.lack(
                [names[metric] for metric in unknown],
                f"no increment of {listing(unknown, 4)} by {count}: with one more it is unknown, "
                "or rests on too few cases; sweep the count to see why",
            )
    return found


def _raised(
    problem: Problem[Any], answer: Answer, headline: str, found: Findings
) -> dict[str, Problem[Any] | str]:
    network = problem.model
    stations = levers.counts(network) if isinstance(network, Network) else {}
    tried = [name for name in problem.increments if name in stations]
    raised = {
        name: neighbours.moved(problem, {name: 1.0})
        for name in problem.increments
        if name not in stations
    }
    if len(tried) > MOST_STATIONS:
        tried.sort(key=lambda name: -_promise(network, stations[name], answer, headline))
        found.details["stations_tried"] = MOST_STATIONS
    for name in tried[:MOST_STATIONS]:
        model = levers.with_another_server(network, stations[name])
        raised[name] = replace(problem.bare(), model=model)
    return raised


def _promise(network: Network, s: int, answer: Answer, headline: str) -> float:
    """Another server is about 1 / servers more speed, for the share of time that it is needed."""
    station, unknown = network.stations[s], Estimate(None)
    slope = answer.metrics.get(f"gradient.{headline}.{levers.speed(station.name)}", unknown).value
    idle = answer.metrics.get(f"station.{station.name}.idle", unknown).value
    return abs(1.0 if slope is None else slope) * (1 - (idle or 0.0)) / station.mean_servers


def _suits(kind: str, problem: Problem[Any] | str) -> bool:
    if isinstance(problem, str):
        return True
    return not registry.refusal(kind, [problem]) and (kind != "exact" or quickest.is_quick(problem))


def _shared_out(settings: Settings, answer: Answer, counts: int) -> Settings:
    """With the replications of the answer, or fewer to keep to the budget."""
    changes: dict[str, Any] = {"precision": None, "max_replications": None}
    if done := answer.details.get("replications"):
        changes["replications"] = min(
            max(BUDGET * done // (counts + 1), _FEWEST_REPLICATIONS), done
        )
    return settings.model_copy(update=changes)
