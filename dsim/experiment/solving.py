"""An answer for every point. Among several, one that can't be solved is null and the others run."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

from dsim.errors import SpecError, Untrusted
from dsim.estimators import advice, auto, registry, supplement
from dsim.estimators.contract import Answer, Context
from dsim.estimators.effects import completion
from dsim.experiment.preparation import Prepared, at_point
from dsim.models.problem import Problem
from dsim.optimization.goal import Goal
from dsim.spec.study import Study
from dsim.statistics import Estimate


@dataclass
class Solved:
    """The points with their answers. Under `optimize` the problems are those at the optima."""

    kind: str
    reason: str | None = None
    problems: list[Problem[Any]] = field(default_factory=list)
    answers: list[Answer] = field(default_factory=list)
    tried: list[str] = field(default_factory=list)
    """See `auto.Choice`."""


def solve(prepared: Prepared, context: Context) -> Solved:
    """Raises SpecError if no point could even be tried."""
    study = prepared.study
    try:
        found = _optimized(prepared, context) if prepared.goals else _estimated(prepared, context)
        if not prepared.goals or study.settings.gradients:
            completion.complete(found.kind, found.problems, found.answers, study.settings, context)
        supplement.add_percentiles(found.problems, found.answers, study.settings, context)
    except SpecError as error:
        mistakes = [
            replace(x, message=advice.checked(x.message, prepared.problems)) for x in error.mistakes
        ]
        raise study.document.locate(mistakes) from None
    errors = [answer.unsolved for answer in found.answers]
    if not all(errors):
        _excuse(found)
    elif isinstance(errors[0], SpecError) and not any(isinstance(x, Untrusted) for x in errors):
        problem = found.problems[0]
        mistakes = [
            replace(x, message=advice.checked(x.message, [problem])) for x in errors[0].mistakes
        ]
        raise at_point(study, problem, mistakes)
    return found


def _estimated(prepared: Prepared, context: Context) -> Solved:
    settings, problems = prepared.study.settings, prepared.problems
    solvable, found = prepared.solvable, Solved(settings.kind, problems=problems)
    context = replace(context, is_comparison=len(problems) > 1)
    if settings.kind == "auto":
        found.kind, found.reason, answers, found.tried = auto.solve(solvable, settings, context)
    else:
        answers = registry.method(settings.kind).solve(solvable, settings, context)
    rest = iter(answers)
    found.answers = [
        Answer.failure(problem, prepared.obstacles[k]) if k in prepared.obstacles else next(rest)
        for k, problem in enumerate(problems)
    ]
    return found


def _optimized(prepared: Prepared, context: Context) -> Solved:
    """`auto` chooses for each scenario on its own, and a point says so where that shows."""
    study = prepared.study
    parts = [
        part
        for variant, goal in zip(study.variants, prepared.goals)
        for part in _optima(variant, goal, context, len(prepared.problems) > 1)
    ]
    lead = next((x for x in parts if not all(a.unsolved for a in x.answers)), parts[0])
    found = Solved(lead.kind, lead.reason)
    for part in parts:
        found.problems += part.problems
        found.answers += part.answers
        for answer in part.answers:
            if part.kind != lead.kind and not answer.unsolved:
                answer.details["estimator"] = part.kind
    return found


def _optima(study: Study, goal: Goal, context: Context, has_others: bool) -> list[Solved]:
    """All the points of a sweep at once, or if that fails, one by one."""
    from dsim.optimization.search import optimize

    try:
        return [Solved(*optimize(study, goal, context))]
    except SpecError as error:
        if not has_others:
            raise
        points = list(study.points())
        if len(points) == 1:
            failure = Answer.failure(study.first, error)
            return [Solved(study.settings.kind, None, [study.first], [failure])]
    return [part for point in points for part in _optima(study.at(point), goal, context, True)]


def _excuse(found: Solved) -> None:
    """A point with no numbers has none to distrust. It gets the names that its neighbours have."""
    names: dict[str | None, list[str]] = {}
    for problem, answer in zip(found.problems, found.answers):
        if not answer.unsolved and problem.scenario not in names:
            names[problem.scenario] = list(answer.metrics)
    shared = set.intersection(*map(set, names.values()))
    common = [name for name in next(iter(names.values())) if name in shared]
    for problem, answer in zip(found.problems, found.answers):
        if answer.unsolved:
            answer.metrics = dict.fromkeys(names.get(problem.scenario, common), Estimate(None))
            answer.warnings = [f"not solved, so null: {text}" for text in answer.warnings]
            answer.details["solved"], answer.trusted = False, True
