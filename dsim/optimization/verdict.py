"""What a search tells its user: the objective, the path, and every reason for doubt."""

from __future__ import annotations

import numpy as np

from dsim.errors import Mistake, SpecError, listing
from dsim.estimators.contract import Answer
from dsim.optimization.descent import End, Stop
from dsim.optimization.landscape import Landscape
from dsim.optimization.probes import Survey
from dsim.optimization.trial import SIGMAS, Trial
from dsim.statistics import Estimate, student


def check_feasible(landscape: Landscape, end: End) -> None:
    """Raise SpecError if the search came to rest without meeting the constraints."""
    at = end.at
    if end.stop is Stop.EXHAUSTED or not at.broken.any():
        return
    where = ""
    if end.stop is Stop.EDGE:
        where = f" at the points that can be solved ({end.obstacle})"
    raise SpecError(
        Mistake(
            f"the constraints are infeasible{where}: the search came no closer to {formula.text} "
            f"than {excess:.3g}, at {landscape.space.describe(at.x)}; loosen it, or widen the "
            "bounds",
            formula.key,
        )
        for formula, excess, broken in zip(landscape.formulas[1:], at.violations, at.broken)
        if broken
    )


def complete(answer: Answer, landscape: Landscape, end: End, survey: Survey | None) -> None:
    """Add to the answer of the fresh run what the search found."""
    goal = landscape.space.goal
    if final := landscape.measure(end.at, answer):
        answer.metrics = {"objective": _objective(answer, landscape, final)} | answer.metrics
        _review_constraints(answer, landscape, end.at, final)
    tried, objective = (np.array(column) for column in zip(*landscape.path))
    answer.details["evaluations"] = len(tried)
    answer.arrays |= {
        "path.names": np.array(goal.names),
        "path.parameters": tried,
        "path.objective": goal.sign * objective,
    }
    if end.stop is Stop.EXHAUSTED:
        answer.distrust(
            f"not converged: the search used its {goal.max_iterations} iterations; raise "
            "optimize.max_iterations"
        )
    elif end.stop is Stop.EDGE:
        answer.distrust(
            f"the goal keeps improving toward points that can't be solved ({end.obstacle}), "
            "so this is no optimum; tighten the bounds, or add a constraint"
        )
    elif survey and survey.level.any():
        answer.warnings.append(_level(landscape, survey))


def _objective(answer: Answer, landscape: Landscape, final: Trial) -> Estimate:
    value = float(landscape.space.goal.sign * final.values[0])
    error = landscape.standard_error(final, answer)
    freedom = max(answer.details.get("replications", 20), 20) - 1
    half = student(landscape.settings.level, freedom) * error
    return Estimate(value, error, (value - half, value + half)) if error else Estimate(value)


def _review_constraints(answer: Answer, landscape: Landscape, found: Trial, final: Trial) -> None:
    """The fresh run is the one reported, so the constraints must hold in it too."""
    broken = final.violations > found.allowed + SIGMAS * final.errors[1:]
    for k in np.flatnonzero(broken):
        answer.distrust(
            f"the constraint {landscape.formulas[k + 1].text} is broken by "
            f"{final.violations[k]:.3g}"
            + ("; make the runs longer" if landscape.sampled and not found.broken[k] else "")
        )
    doubtful = (found.violations > found.allowed / 2) & (final.violations > 0) & ~broken
    for k in np.flatnonzero(doubtful & landscape.sampled):
        answer.warnings.append(
            f"the constraint {landscape.formulas[k + 1].text} may be broken, by about "
            f"{found.violations[k]:.3g}, which is within sampling error; make the runs longer"
        )


def _level(landscape: Landscape, survey: Survey) -> str:
    names = listing(np.array(landscape.space.goal.names)[survey.level])
    if landscape.sampled:
        return (
            f"the optimum is not confirmed: far from it in {names}, the goal is the same within "
            "its error; make the runs longer, or put a cost on it"
        )
    return (
        f"the optimum is not unique: the goal stays the same far from it in {names}; "
        "put a cost on it, or add a constraint"
    )
