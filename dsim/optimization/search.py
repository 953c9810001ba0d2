"""One optimisation for each point of the sweep: a feasible start, the search, and a fresh run."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from scipy.optimize import minimize

from dsim.errors import Mistake, SpecError
from dsim.estimators import auto, registry
from dsim.estimators.contract import Answer, Context, Purpose
from dsim.models.problem import Problem
from dsim.optimization.goal import Goal
from dsim.optimization.landscape import Landscape, Trial
from dsim.optimization.noisy import search_noisy
from dsim.optimization.smooth import search_smooth
from dsim.spec.study import Study
from dsim.statistics import Estimate, student

_COMFORTABLE_LOAD = 0.9


def optimize(
    study: Study, goal: Goal, context: Context
) -> tuple[str, str | None, list[Problem[Any]], list[Answer]]:
    """The estimator, why it was chosen, and the problem and answer at each optimum."""
    landscapes = [Landscape(study, goal, swept) for swept in study.points()]
    starts = [_feasible_start(landscape) for landscape in landscapes]
    kind, reason = study.settings.kind, None
    if kind == "auto" and goal.needs_percentiles:
        kind, reason = "simulation", "the goal uses a percentile, which only simulation gives"
        registry.check(kind, [study.first], study.settings)
    elif kind == "auto":
        problems = [
            study.problem(landscape.parameters(u)) for landscape, u in zip(landscapes, starts)
        ]
        kind, reason, _ = auto.solve(
            problems, study.settings, context.branched(Purpose.OPTIMIZATION, 0)
        )
    found = [_optimum(landscape, kind, u, context) for landscape, u in zip(landscapes, starts)]
    return kind, reason, [problem for problem, _ in found], [answer for _, answer in found]


def _feasible_start(landscape: Landscape) -> np.ndarray:
    """The spec's own point if it will do; else a near one that is feasible and has room to
    spare.
    """
    size, constraints = len(landscape.start), landscape.plain_constraints()

    def excess(u: np.ndarray) -> float:
        parts = (np.abs(c["fun"](u)) if c["type"] == "eq" else -c["fun"](u) for c in constraints)
        return float(np.nan_to_num(max((part.max() for part in parts), default=0.0), nan=np.inf))

    def descend(objective: Any, u: np.ndarray) -> np.ndarray:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            return minimize(
                objective,
                u,
                method="SLSQP",
                bounds=[(0, 1)] * size,
                constraints=constraints,
                options={"ftol": 1e-10},
            ).x.clip(0, 1)

    feasible = []
    for u in (landscape.start, np.full(size, 0.5), *np.random.default_rng(0).random((8, size))):
        if excess(u) > 1e-9:
            u = descend(lambda x, near=u: ((x - near) ** 2).sum(), u)
        if excess(u) <= 1e-7 and landscape.load(u) > 0.98:
            eased = descend(lambda x: max(landscape.load(x), _COMFORTABLE_LOAD), u)
            u = eased if excess(eased) <= 1e-7 and landscape.load(eased) < landscape.load(u) else u
        if excess(u) <= 1e-7:
            if landscape.load(u) < 1 - 1e-9:
                return u
            feasible.append(u)
    if not feasible:
        problem = (
            "the constraints are infeasible: no point within the bounds meets them all; loosen one"
        )
        raise SpecError(problem, ("optimize", "subject_to"))
    best = min(feasible, key=landscape.load)
    landscape.study.problem(landscape.parameters(best))
    raise SpecError(
        "infeasible: a station is overloaded at every point within the bounds and constraints "
        f"(the lowest load found is {landscape.load(best):.4g}, at {landscape.describe(best)}); "
        "loosen them",
        ("optimize", "over"),
    )


def _optimum(
    landscape: Landscape, kind: str, start: np.ndarray, context: Context
) -> tuple[Problem[Any], Answer]:
    goal, settings = landscape.goal, landscape.study.settings
    landscape.kind, landscape.context = kind, context.branched(Purpose.OPTIMIZATION, 0)
    landscape.settings = settings.model_copy(update={"precision": None})
    first = landscape.evaluate(start)
    if first is None:
        problem_text = (
            f"the search can't start at {landscape.describe(start)}: {landscape.obstacle}"
        )
        raise SpecError(problem_text + "; set the parameters to a point that works", ("optimize",))
    if registry.method(kind).sampled:
        replications = settings.replications or (5000 if landscape.study.spec.passage else 32)
        best, converged = search_noisy(landscape, first, context, replications)
    else:
        best, converged = search_smooth(landscape, first)
    if converged:
        _check_constraints(landscape, best)
    problem, answer = landscape.solve(best.u, settings, context, all_gradients=True)
    if final := landscape.measure(best.u, answer, [goal.objective]):
        value, error = float(goal.sign * final.values[0]), float(final.errors[0])
        half = student(settings.level, max(answer.details.get("replications", 20), 20) - 1) * error
        interval = (
            Estimate(value, error, (value - half, value + half)) if error else Estimate(value)
        )
        answer.metrics = {"objective": interval} | answer.metrics
    tried, objective = (np.array(column) for column in zip(*landscape.path))
    answer.details["evaluations"] = len(tried)
    answer.arrays |= {
        "path.names": np.array(goal.names),
        "path.parameters": landscape.low + landscape.span * tried,
        "path.objective": goal.sign * objective,
    }
    failed = tried[np.isnan(objective)]
    if not converged:
        answer.distrust(
            f"not converged: the search used its {goal.max_iterations} iterations; raise "
            "optimize.max_iterations"
        )
    elif len(failed) and np.abs(failed - best.u).max(axis=1).min() < 2e-3:
        answer.distrust(
            f"the goal keeps improving toward points that can't be solved ({landscape.obstacle}), "
            "so this is no optimum; tighten the bounds, or add a constraint"
        )
    return problem, answer


def _check_constraints(landscape: Landscape, best: Trial) -> None:
    allowed = (
        4 * best.errors
        + (1e-3 if best.errors.any() else 1e-5) * np.abs(best.gradients).max(axis=1)
        + 1e-12
    )
    excess = landscape.violations(best)
    mistakes = [
        Mistake(
            f"the constraints are infeasible: the search came no closer to {formula.text} than "
            f"{excess[k]:.3g}, at {landscape.describe(best.u)}; loosen it, or widen the bounds",
            formula.key,
        )
        for k, formula in enumerate(landscape.formulas)
        if excess[k] > allowed[k]
    ]
    if mistakes:
        raise SpecError(mistakes)
