"""Choosing an estimator: exact where that is quick, else the best simulation that fits.

An estimator is a candidate only if it accepts every point and every given option. One that finds
out that it can't cope, before or during its run, gives way to the next.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from dsim.engines.solvers.chain import Chain
from dsim.errors import Deadlock, SpecError, TooLarge, listing
from dsim.estimators import empty, registry
from dsim.estimators.comparisons import shown
from dsim.estimators.contract import Answer, Context
from dsim.estimators.exact import quickest
from dsim.estimators.gradients.forgetting.windowed import has_coped
from dsim.estimators.sampling.regeneration import regenerates_often
from dsim.models.decision import DecisionProcess
from dsim.models.network import Network
from dsim.models.problem import Problem
from dsim.models.process import Process

if TYPE_CHECKING:
    from dsim.spec.questions.settings import Settings

_MET_BY_EXACT = ("precision", "confidence", "max_replications", "max_events")
_LAST_RESORTS = [
    (kind, "it takes all the given options")
    for kind in ("exact", "likelihood_ratio", "product_form_fit", "realization_matrix")
]


class Choice(NamedTuple):
    """The estimator that answered."""

    kind: str
    reason: str
    answers: list[Answer]
    tried: list[str]
    """Those that ran in full and did no better, which no message should advise."""


def candidates(problems: Sequence[Problem[Any]], settings: Settings) -> list[tuple[str, str]]:
    """The estimators to try in turn, each with the reason for it."""
    if not (problems := empty.occupied(problems)):
        return [("exact", "no job ever enters")]
    found = []
    for kind, reason in _preferences(problems, settings):
        if registry.refusal(kind, problems) is None and not shown.rules_out(kind, problems[0]):
            if kind == "simulation" and shown.rules_out("exact", problems[0]):
                reason = "only it gives the percentiles under `show`"
            unused = set(registry.unused_options(kind, problems, settings))
            if not unused - set(_MET_BY_EXACT if kind == "exact" else ()):
                found.append((kind, reason))
    if not found:
        options = listing(settings.given)
        raise SpecError(
            f"no estimator that auto can choose takes all of the options {options} on this model; "
            f"remove some, or name one of {listing(registry.fitting(problems))}",
            ("estimator",),
        )
    return found


def first_choice(problems: Sequence[Problem[Any]], settings: Settings) -> str:
    """The estimator that is named; for a run from the start, the one that `auto` tries first."""
    if settings.kind == "auto" and settings.is_from_start:
        return candidates(problems, settings)[0][0]
    return settings.kind


def _preferences(problems: Sequence[Problem[Any]], settings: Settings) -> Iterator[tuple[str, str]]:
    first = problems[0]
    if isinstance(first.model, DecisionProcess):
        yield "policy_iteration", "a decision process has an exact optimum"
        yield "simulated_policy_iteration", "the options ask for sampling"
        return
    gradients = any(problem.gradients for problem in problems)
    if settings.is_from_start and not first.passage:
        if gradients:
            yield "ipa", "a FCFS line has pathwise gradients from its start"
        if gradients and all(_has_one_class(problem) for problem in problems):
            yield "direct_potentials", "the runs forget their start, and potentials give gradients"
        yield "simulation", "the question is about a run from the start"
        yield from _LAST_RESORTS
        return
    why_not = registry.refusal("exact", problems)
    if not why_not and all(map(quickest.is_quick, problems)):
        yield "exact", "the exact answer is quick to compute"
        why_not = "the exact chain did not converge quickly"
        if set(registry.unused_options("exact", problems, settings)) - set(_MET_BY_EXACT):
            why_not = "the options ask for sampling"
    why_not = why_not or "the exact answer would be slow"
    if first.passage:
        yield "improved_standard_clock", f"{why_not}, and a Markov passage needs no sampled times"
    elif isinstance(first.model, Network):
        # Only simulation gives the cycle time where jobs are dropped inside.
        drops = any(problem.model.drops_inside.any() for problem in problems)
        if settings.warmup is None and (gradients or not drops):
            yield "likelihood_ratio", f"{why_not}, and the network is Markov"
        if gradients:
            yield "ipa", f"{why_not}, and a FCFS line has pathwise gradients"
    elif gradients:
        yield "direct_potentials", f"{why_not}, and potentials give the gradients"
    yield "simulation", f"{why_not}, and simulation fits any model"
    yield from _LAST_RESORTS


def _has_one_class(problem: Problem[Any]) -> bool:
    model = problem.model
    return isinstance(model, Process) and len(Chain.of(model).recurrent_classes) == 1


def solve(problems: Sequence[Problem[Any]], settings: Settings, context: Context) -> Choice:
    """Answer with the first candidate that can."""
    choices = candidates(problems, settings)
    if any(kind == "simulation" for kind, _ in choices):
        choices = choices[: [kind for kind, _ in choices].index("simulation") + 1]
    tried: list[str] = []
    doubtful = None
    for kind, reason in choices[:-1]:
        lacks_cycles = kind == "likelihood_ratio" and not regenerates_often(
            empty.occupied(problems), context
        )
        # Without cycles it is taken only for gradients, and not where ipa has them.
        if lacks_cycles and ("ipa" in dict(choices) or not any(x.gradients for x in problems)):
            continue
        solver = quickest.QUICK if kind == "exact" else registry.method(kind).solve
        try:
            answers = empty.solve_around(solver, problems, settings, context)
        except TooLarge:
            continue
        if any(isinstance(answer.unsolved, TooLarge) for answer in answers):
            continue
        if lacks_cycles and not all(map(has_coped, answers)):
            tried.append(kind)
            continue
        if shown.calls_for_simulation(problems, answers) and choices[-1][0] == "simulation":
            choices[-1] = "simulation", f"{kind} doesn't give all that is under `show`"
            continue
        is_doubted = any(answer.warnings for answer in answers)
        if kind == "direct_potentials" and settings.is_from_start and is_doubted:
            continue  # the runs are too short to forget their start
        live = [x for x in answers if not isinstance(x.unsolved, Deadlock)] or answers
        if kind != "exact" or all(answer.trusted for answer in live):
            return Choice(kind, reason, answers, tried)
        tried.append(kind)
        doubtful = kind, "it gives some of the answer, and sampling gives none", answers
    kind, reason = choices[-1]
    answers = registry.method(kind).solve(problems, settings, context)
    tried.append(kind)
    if doubtful and _has_values(doubtful[2]) and not _has_values(answers):
        kind, reason, answers = doubtful
    return Choice(kind, reason, answers, tried)


def _has_values(answers: Sequence[Answer]) -> bool:
    return any(x.value is not None for answer in answers for x in answer.metrics.values())
