"""The estimators by name, and whether one fits a problem."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

from dsim.errors import Mistake, SpecError, brief, listing
from dsim.estimators import empty
from dsim.models import features

if TYPE_CHECKING:
    from dsim.estimators.contract import Method, Solve
    from dsim.models.problem import Problem
    from dsim.spec.questions.settings import Settings

_MODULES = {
    "exact": "exact.quickest",
    "simulation": "simulation.discrete_event",
    "likelihood_ratio": "gradients.likelihood_ratio",
    "ipa": "gradients.ipa",
    "standard_clock": "simulation.standard_clock",
    "improved_standard_clock": "simulation.standard_clock",
    "product_form_fit": "exact.product_form_fit",
    "realization_matrix": "potentials.realization_matrix",
    "direct_potentials": "potentials.direct",
    "policy_iteration": "policies.optimal_policy",
    "value_iteration": "policies.optimal_policy",
    "simulated_policy_iteration": "policies.simulated_iteration",
}
KINDS = ("auto", *_MODULES)


@cache
def method(kind: str) -> Method:
    """An estimator: the constant of that name in its module, which is loaded only now."""
    found = getattr(import_module(f"dsim.estimators.{_MODULES[kind]}"), kind.upper())
    solve: Solve = partial(empty.solve_around, found.solve)
    if found.sampled:
        from dsim.estimators.comparisons.precision import in_rounds

        solve = partial(in_rounds, solve)
    return replace(found, solve=solve)


def refusal(kind: str, problems: Sequence[Problem[Any]]) -> str | None:
    """Why an estimator can't answer all the points, if it can't."""
    chosen = method(kind)
    for problem in empty.occupied(problems):
        where = f"in scenario {brief(problem.scenario)}, " if problem.scenario else ""
        if use := features.unsupported(problem, chosen.supports):
            because = f" ({chosen.needs})" if chosen.needs else ""
            return f"{where}{use.words}, which {kind} doesn't support{because}"
        if why := chosen.obstacle(problem):
            return where + why
    return None


def obstacle(kind: str, problem: Problem[Any]) -> str | None:
    """Why an estimator can't answer a point although it supports all its features."""
    chosen = method(kind)
    if not empty.occupied([problem]) or features.unsupported(problem, chosen.supports):
        return None
    return chosen.obstacle(problem)


def unused_options(kind: str, problems: Sequence[Problem[Any]], settings: Settings) -> list[str]:
    """The given options that mean nothing to an estimator. No gradients and no warm-up suit all."""
    given = [
        name
        for name in settings.given
        if getattr(settings, name) not in ([], 0) or name == "control_variates"
    ]
    known = {name for problem in problems for name in method(kind).options(problem)}
    return [name for name in given if name not in known]


def fitting(problems: Sequence[Problem[Any]]) -> list[str]:
    """The estimators that accept all the points."""
    return [kind for kind in _MODULES if refusal(kind, problems) is None]


def check(kind: str, problems: Sequence[Problem[Any]], settings: Settings) -> None:
    """Raise SpecError unless an estimator accepts the points and every option."""
    if (why := refusal(kind, problems)) is not None:
        remedy = f"use {listing(fitting(problems))}" if fitting(problems) else "no estimator fits"
        raise SpecError(f"{kind} can't be used here: {why}; {remedy}", ("estimator", "kind"))
    mistakes = []
    for name in unused_options(kind, problems, settings):
        others = [k for k in fitting(problems) if name in method(k).options(problems[0])]
        remedy = f"remove it, or use {listing(others)}" if others else "remove it"
        own = listing(sorted(method(kind).options(problems[0])), 20)
        problem = f"{kind} has no use for {name} on this model; {remedy} ({kind} takes {own})"
        mistakes.append(Mistake(problem, ("estimator", name)))
    if mistakes:
        raise SpecError(mistakes)
