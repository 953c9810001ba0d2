"""A search for continuous parameters: a feasible start, descents until probes find nothing better,
and a fresh run at the end.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np

from dsim.errors import SpecError
from dsim.estimators import auto, registry
from dsim.estimators.contract import Answer, Context, Purpose
from dsim.models.problem import Problem
from dsim.optimization import verdict
from dsim.optimization.descent import End, Stop, descend
from dsim.optimization.feasible import feasible_start, other_starts
from dsim.optimization.landscape import Landscape, for_searching
from dsim.optimization.probes import Survey
from dsim.optimization.space import Space
from dsim.optimization.trial import Trial, rise

_RESTARTS, _COSTLY_RESTARTS = 8, 2
"""How many other starts are tried before the constraints are called infeasible. Those that are
sampled, or that lead toward overload, are costly."""
_MORE_REPLICATIONS = 4
"""The second stage of a sampled search halves the errors."""
_SAME_PLACE = 0.1
"""The probes of the first stage still hold if the second moves by fewer scales than this."""


def optimize(
    spaces: Sequence[Space], context: Context
) -> tuple[str, str | None, list[tuple[Problem[Any], Answer]]]:
    """The estimator, why it was chosen, and the problem and answer at each optimum."""
    study, goal = spaces[0].study, spaces[0].goal
    starts = [feasible_start(space) for space in spaces]
    kind, reason = study.settings.kind, None
    if kind == "auto" and not goal.needs_percentiles:
        problems = [study.problem(space.parameters(x)) for space, x in zip(spaces, starts)]
        kind, reason, answers, _ = auto.solve(
            problems, study.settings, context.branched(Purpose.OPTIMIZATION, 0)
        )
        if any(name not in x.metrics for x in answers if x.trusted for name in goal.percentiles):
            kind = "auto"
    if kind == "auto":
        kind, reason = "simulation", "the goal uses a percentile, which only simulation gives"
        registry.check(kind, [study.first], study.settings)
    return kind, reason, [optimum(space, kind, x, context) for space, x in zip(spaces, starts)]


def optimum(
    space: Space, kind: str, start: np.ndarray, context: Context
) -> tuple[Problem[Any], Answer]:
    """The problem and the answer at the optimum of one point of the sweep."""
    settings = space.study.settings
    landscape = Landscape(
        space,
        kind,
        for_searching(settings, kind),
        context.branched(Purpose.OPTIMIZATION, 0),
    )
    first = landscape.evaluate(start)
    if first is None:
        raise SpecError(
            f"the search can't start at {space.describe(start)}: {space.obstacle}; set the "
            "parameters to a point that works",
            ("optimize",),
        )
    end, survey = _search(landscape, first)
    if landscape.sampled and end.stop is Stop.SETTLED:
        end, survey = _refined(landscape, end, survey, context)
    verdict.check_feasible(landscape, end)
    problem, answer = landscape.solve(end.at.x, settings, context, all_gradients=True)
    verdict.complete(answer, landscape, end, survey)
    return problem, answer


def _search(landscape: Landscape, first: Trial) -> tuple[End, Survey | None]:
    """The optimum from the first point; or from another, if that meets the constraints better."""
    end, survey = confirmed(landscape, descend(landscape, first))
    restarts = _COSTLY_RESTARTS if landscape.sampled or end.stop is Stop.EDGE else _RESTARTS
    if end.stop is Stop.EXHAUSTED or not end.at.broken.any():
        return end, survey
    for x in islice(other_starts(landscape.space), restarts):
        landscape.iterations_left = landscape.space.goal.max_iterations
        if trial := landscape.evaluate(x):
            found = confirmed(landscape, descend(landscape, trial))
            if not found[0].at.broken.any():
                return found
    landscape.iterations_left = landscape.space.goal.max_iterations
    return end, survey


def _refined(
    landscape: Landscape, end: End, survey: Survey | None, context: Context
) -> tuple[End, Survey | None]:
    """Carry on with fresh random numbers and more replications."""
    replications = landscape.settings.replications or (
        5000 if landscape.space.study.spec.passage else 32
    )
    more = {"replications": _MORE_REPLICATIONS * replications, "max_replications": None}
    landscape.renew(
        landscape.settings.model_copy(update=more), context.branched(Purpose.OPTIMIZATION, 1)
    )
    trial = landscape.evaluate(end.at.x)
    if trial is None:
        return end, survey
    refined = descend(landscape, trial, end.curvature)
    is_sure = survey and not survey.level.any() and not refined.at.broken.any()
    if is_sure and end.at.distance(refined.at.x) < _SAME_PLACE:
        return refined, survey
    return confirmed(landscape, refined)


def confirmed(landscape: Landscape, end: End) -> tuple[End, Survey | None]:
    """Descend from each better point that probes find, until a survey finds none."""
    while end.stop is Stop.SETTLED:
        survey = Survey(landscape, end)
        for x in survey.leads():
            if landscape.iterations_left <= 0:
                return end._replace(stop=Stop.EXHAUSTED), None
            landscape.iterations_left -= 1
            if lead := landscape.evaluate(x):
                found = descend(landscape, lead)
                if _is_better(found.at, end.at, lead):
                    end = found
                    break
                if found.stop is Stop.EXHAUSTED:
                    return end._replace(stop=Stop.EXHAUSTED), None
        else:
            if survey.obstacle:
                end = end._replace(stop=Stop.EDGE, obstacle=survey.obstacle)
            return end, survey
    return end, None


def _is_better(found: Trial, old: Trial, lead: Trial) -> bool:
    """Whether a descent from a lead ended somewhere else that is better."""
    if old.broken.any():
        if np.any(found.broken & ~old.broken):
            return False
        left = (found.violations + old.allowed)[old.broken] / old.violations[old.broken]
        return not found.broken.any() or bool(left.mean() < 1)
    if found.broken.any():
        return False
    if found.values[0] < old.values[0] - old.errors[0] - found.errors[0]:
        return True
    objective = np.eye(len(old.values))[0]
    is_elsewhere = old.distance(found.x) > old.distance(lead.x) / 2
    return is_elsewhere and rise(old, lead, objective) + rise(lead, found, objective) < 0
