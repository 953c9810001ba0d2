"""Adding to each answer the gradients and increments that its method didn't give."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from dsim.engines.tally import MEANS
from dsim.errors import listing
from dsim.estimators import empty, registry
from dsim.estimators.contract import DIFFERENCE, Answer, Context, headline, usual_headline
from dsim.estimators.effects import computed, increments, ranking, sampled
from dsim.estimators.effects.findings import Findings
from dsim.models.network import Network
from dsim.models.problem import Problem

if TYPE_CHECKING:
    from dsim.spec.questions.settings import Settings

_USUAL = (*MEANS, "abandon_probability", "on_time")
_MOST_SOLVES, _MOST_STATES = 64, 500_000
"""Over all points, in the further solutions that a spec doesn't ask for."""
_MOST_SAMPLED_COUNTS = 12


def complete(
    kind: str,
    problems: Sequence[Problem[Any]],
    answers: Sequence[Answer],
    settings: Settings,
    context: Context,
) -> None:
    """For the answers that `kind` gave."""
    for problem, answer in zip(problems, answers):
        is_wanted = problem.gradients or problem.increments
        if not (is_wanted and answer.trusted and empty.occupied([problem])):
            continue
        own = answer.details.get("estimator", kind)
        if "gradients" not in registry.method(own).options(problem):
            continue
        for found in _findings(own, problem, answer, settings, context, len(problems)):
            found.add_to(answer, settings.gradients is not None)
        if settings.kind == "auto" or own == "simulation":
            ranking.review(problem, answer)


def _findings(
    kind: str,
    problem: Problem[Any],
    answer: Answer,
    settings: Settings,
    context: Context,
    points: int,
) -> Iterator[Findings]:
    if not (metrics := _metrics(problem, answer)):
        return
    is_asked, found = settings.gradients is not None, Findings()
    leading = [x for x in metrics if x == metrics[0] or x in _shown(problem)]
    first = problem.gradients[0] if problem.gradients else None
    lacking = [x for x in metrics if first and f"gradient.{x}.{first}" not in answer.metrics]
    leading = [x for x in leading if x in lacking]
    if not leading or (settings.kind == "simulation" and not is_asked):
        pass
    elif kind == "exact":
        if is_asked or _is_cheap(answer, 4 * len(problem.gradients) * points):
            yield computed.gradients(problem, answer, lacking, settings, context)
        else:
            found.lack([], _past_budget(f"gradients of {listing(leading)}"))
    elif settings.kind in ("auto", "simulation") and isinstance(problem.model, Network):
        yield sampled.gradients(problem, answer, lacking, leading, settings, context, points)
    else:
        found.lack([], f"{kind} has no gradients of {listing(leading)}; use auto")
    counts = len(problem.increments)
    if counts and (is_asked or _is_cheap(answer, counts * points, counts)):
        yield increments.of_counts(kind, problem, answer, metrics, settings, context)
    elif counts:
        found.lack([], _past_budget("the effects of one more"))
    yield found


def _past_budget(what: str) -> str:
    return f"{what} would take long; ask for them with `gradients: all`, or name a few"


def _is_cheap(answer: Answer, solves: int, at_a_point: int = 0) -> bool:
    if answer.replicates:
        return at_a_point <= _MOST_SAMPLED_COUNTS and solves <= _MOST_SOLVES
    states = answer.details.get("states", 0) * answer.details.get("periods", 1)
    return solves <= _MOST_SOLVES and solves * states <= _MOST_STATES


def _shown(problem: Problem[Any]) -> list[str]:
    """The metrics under `show`, and those whose difference, gradient or increment is there."""
    names = [name.removeprefix(DIFFERENCE) for name in problem.shown]
    for prefix, parameters in (
        ("gradient.", problem.gradients),
        ("increment.", problem.increments),
    ):
        names += [
            name.removeprefix(prefix).removesuffix(f".{p}")
            for name in names
            for p in parameters
            if name.startswith(prefix) and name.endswith(f".{p}")
        ]
    return [name for name in names if not name.startswith(("gradient.", "increment."))]


def _metrics(problem: Problem[Any], answer: Answer) -> list[str]:
    """Those that get gradients and increments, the headline first."""
    names = [headline(problem), *_shown(problem), usual_headline(problem), *_USUAL]
    names += [x for x in answer.metrics if x.startswith(("passage.", "coefficient."))]
    if isinstance(model := problem.model, Network):
        names += [f"station.{station.name}.service_level" for station in model.stations]
        names += [f"probability.{condition.name}" for condition in model.conditions]
    known = {name for name, x in answer.metrics.items() if isinstance(x.value, float)}
    return [name for name in dict.fromkeys(names) if name in known]
