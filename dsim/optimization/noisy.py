"""Optimising a sampled model with a quasi-Newton trust region.

Within a stage every point uses the same random numbers, so differences of gradients are smooth
enough to learn the curvature. A stage ends when its next step is no longer downhill by more than
the gradient's standard error. The second stage has fresh numbers and four times the replications.
"""

from __future__ import annotations

import warnings

import numpy as np
from scipy.optimize import minimize

from dsim.estimators.contract import Context, Purpose
from dsim.optimization.landscape import Landscape, Trial

_SMALLEST_STEP = 5e-4


def search_noisy(
    landscape: Landscape, first: Trial, context: Context, replications: int
) -> tuple[Trial, bool]:
    """The best point, and whether the search converged."""
    best, radius, left = first, 0.1, landscape.goal.max_iterations
    curvature = np.eye(len(first.u)) * max(np.abs(first.gradients[0]).max(), 1e-300) / (4 * radius)
    measured = ~landscape.is_plain & (np.arange(len(first.values)) > 0)
    for stage in range(2):
        if stage:
            landscape.context = context.branched(Purpose.OPTIMIZATION, stage)
            landscape.settings = landscape.settings.model_copy(
                update={"replications": 4 * replications, "max_replications": None}
            )
            best, radius = landscape.evaluate(best.u) or best, max(radius, 0.02)
        penalty = 0.0
        while radius > _SMALLEST_STEP:
            scales = np.maximum(np.linalg.norm(best.gradients, axis=1), 1e-300)
            penalty = max(penalty / 2, 5 * scales[0])
            step = _step(landscape, best, curvature, radius, penalty / scales, measured) - best.u
            excess = landscape.violations(best)[measured]
            downhill = (
                -best.gradients[0] @ step > np.linalg.norm(best.gradient_errors[0] * step) / 2
            )
            if np.abs(step).max() < _SMALLEST_STEP / 2 or not (
                downhill or np.any(excess > best.errors[measured] / 2)
            ):
                break
            if (left := left - 1) < 0:
                return best, False
            trial = landscape.evaluate(best.u + step)
            if trial is None:
                radius = np.abs(step).max() / 4
                continue
            change = trial.values[0] - best.values[0]
            if abs(change) < trial.errors[0] + best.errors[0]:  # the gradients measure it better
                change = (trial.gradients[0] + best.gradients[0]) @ step / 2
            change += (penalty / scales)[measured] @ (
                landscape.violations(trial)[measured] - excess
            )
            if change < 0 or trial.values[0] < best.values[0] + abs(best.gradients[0] @ step):
                curvature = _updated(curvature, step, trial.gradients[0] - best.gradients[0])
            if change < 0:
                best, radius = trial, min(max(radius, 2 * np.abs(step).max()), 0.5)
            else:
                radius = np.abs(step).max() / 2
    return best, True


def _step(
    landscape: Landscape,
    at: Trial,
    curvature: np.ndarray,
    radius: float,
    prices: np.ndarray,
    measured: np.ndarray,
) -> np.ndarray:
    """The minimum of the quadratic model in the region. A constraint on a metric is linear, and has
    a price.
    """
    size, rows = len(at.u), np.flatnonzero(measured)
    scale = max(np.abs(at.gradients[0]).max(), 1e-300) * radius
    slack = np.eye(len(rows))

    def model(z: np.ndarray) -> tuple[float, np.ndarray]:
        step = z[:size] - at.u
        value = at.gradients[0] @ step + step @ curvature @ step / 2
        return value / scale + z[size:].sum(), np.append(
            at.gradients[0] + curvature @ step, scale * np.ones(len(rows))
        ) / scale

    constraints = landscape.plain_constraints(len(rows))
    for k, row in enumerate(rows):
        for sign in (1, -1) if landscape.equal[row] else (1,):
            weight = sign * prices[row] / scale
            slope, level = (
                np.append(-weight * at.gradients[row], slack[k]),
                -weight * (at.values[row] - at.gradients[row] @ at.u),
            )
            constraints.append(
                {
                    "type": "ineq",
                    "fun": lambda z, a=slope, b=level: a @ z + b,
                    "jac": lambda z, a=slope: a,
                }
            )
    bounds = [(max(x - radius, 0), min(x + radius, 1)) for x in at.u] + [(0, np.inf)] * len(rows)
    start = np.append(at.u, (prices * landscape.violations(at))[rows] / scale)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        found = minimize(
            model,
            start,
            jac=True,
            method="SLSQP",
            bounds=bounds,
            constraints=constraints,
            options={"ftol": 1e-10},
        )
    return found.x[:size]


def _updated(curvature: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Powell's damped BFGS update, which stays positive definite."""
    predicted = curvature @ step
    expected = step @ predicted
    if step @ change < 0.2 * expected:
        share = 0.8 * expected / (expected - step @ change)
        change = share * change + (1 - share) * predicted
    return (
        curvature
        + np.outer(change, change) / (step @ change)
        - np.outer(predicted, predicted) / expected
    )
