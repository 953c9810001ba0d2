"""The local model of a descent: a convex quadratic under linear constraints, and its update.

With curvature B = L L', the step p that minimises g'p + p'Bp/2 is the shortest y = L'p + inv(L) g
that meets the constraints. That is a least-distance problem, which non-negative least squares
solves exactly and with its multipliers, however unlike the sizes of the parameters are.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_triangular
from scipy.optimize import nnls

_SLACK = 1e-13
"""Rounding that a constraint is allowed, so that the two sides of an equality don't conflict."""
_MISS = 1e-6
"""A solution that misses a constraint by this share of its length shows that there is none."""
_LEAST_SHARE = 1e-15
"""A smaller cut in a violation is lost in rounding."""
_BISECTIONS = 12
_RIDGE = 1e-12
"""Keeps a curvature positive definite in spite of rounding."""
_CLIMB_CURVATURE = 0.01
"""Every variable needs some curvature; this adds at most 1% to the cost of crossing a kink."""
_DAMPING = 0.2
"""An update leaves at least this share of the curvature along its step."""


class Constraints(NamedTuple):
    """values + slopes @ step is to be at most 0, or 0 where `equal`."""

    values: np.ndarray
    slopes: np.ndarray
    equal: np.ndarray

    @property
    def excess(self) -> np.ndarray:
        """The part of each value that breaks its constraint, with its sign."""
        return np.where(self.equal, self.values, np.maximum(self.values, 0))

    def forgiving(self, allowed: np.ndarray) -> Constraints:
        """The same, where a constraint that is broken by no more than is allowed just holds."""
        excess = self.excess
        return self._replace(values=self.values - np.where(np.abs(excess) <= allowed, excess, 0))


class Kink(NamedTuple):
    """How the objective and its gradient would differ on each branch of a max, a min or an abs."""

    gaps: np.ndarray
    turns: np.ndarray


class Step(NamedTuple):
    """The minimum of the local model."""

    move: np.ndarray
    multipliers: np.ndarray
    """What the objective would gain from a unit of slack in each constraint."""
    share: float = 1.0
    """How much of the violations it removes."""
    blends: tuple[np.ndarray, ...] = ()
    """For each kink, the weight of each branch in the gradient that the step answers to."""


def best_step(
    gradient: np.ndarray,
    curvature: np.ndarray,
    constraints: Constraints,
    low: np.ndarray,
    high: np.ndarray,
) -> Step:
    """The best move between low and high. If none meets the constraints, the best of those that
    cut all violations by the largest share.
    """
    roots = np.sqrt(np.diag(curvature))
    correlation = curvature / np.outer(roots, roots) + _RIDGE * np.eye(len(roots))
    factor = roots[:, None] * np.linalg.cholesky(correlation)

    def cutting(share: float) -> Step | None:
        eased = constraints._replace(values=constraints.values - (1 - share) * constraints.excess)
        step = _minimum(gradient, factor, eased, low, high)
        return None if step is None else step._replace(share=share)

    if step := cutting(1.0):
        return step
    best = cutting(0.0) or Step(np.zeros(len(low)), np.zeros(len(constraints.values)), 0.0)
    reached, missed = _LEAST_SHARE, 1.0
    for _ in range(_BISECTIONS):
        share = np.sqrt(reached * missed)
        if step := cutting(share):
            best, reached = step, share
        else:
            missed = share
    return best


def best_kinked_step(
    gradient: np.ndarray,
    curvature: np.ndarray,
    constraints: Constraints,
    low: np.ndarray,
    high: np.ndarray,
    kinks: Sequence[Kink],
) -> Step:
    """The same, for an objective with kinks. One that it may climb over within the region gets a
    variable for the height of that climb, which is at least that of each branch.
    """
    heights = [np.max(kink.gaps + np.abs(kink.turns) @ np.maximum(high, -low)) for kink in kinks]
    near = [k for k, kink in enumerate(kinks) if heights[k] > 0 and kink.gaps.max() <= 0]
    tops, climbs = np.array([heights[k] for k in near]), np.eye(len(near))
    values, slopes = [constraints.values], [np.pad(constraints.slopes, ((0, 0), (0, len(near))))]
    for k, climb in zip(near, climbs):
        values.append(kinks[k].gaps)
        slopes.append(np.hstack([kinks[k].turns, -np.tile(climb, (len(kinks[k].gaps), 1))]))
    ends = np.cumsum([len(part) for part in values])
    step = best_step(
        np.append(gradient, np.ones(len(near))),
        block_diag(curvature, np.diag(_CLIMB_CURVATURE / tops)),
        Constraints(
            np.concatenate(values),
            np.vstack(slopes),
            np.pad(constraints.equal, (0, ends[-1] - ends[0])),
        ),
        np.append(low, np.zeros(len(near))),
        np.append(high, 2 * tops),
    )
    multipliers, *weights = np.split(step.multipliers, ends[:-1])
    blends = [np.zeros(len(kink.gaps)) for kink in kinks]
    for k, blend in zip(near, weights):
        blends[k] = blend / max(blend.sum(), 1)
    return Step(step.move[: len(low)], multipliers, step.share, tuple(blends))


def _minimum(
    gradient: np.ndarray,
    factor: np.ndarray,
    constraints: Constraints,
    low: np.ndarray,
    high: np.ndarray,
) -> Step | None:
    size, (values, slopes, equal) = len(gradient), constraints
    rows = np.vstack([np.eye(size), -np.eye(size), slopes, -slopes[equal]])
    limits = np.concatenate([high, -low, -values, values[equal]])
    normals = solve_triangular(factor, rows.T, lower=True).T
    centre = solve_triangular(factor, gradient, lower=True)
    lengths = np.linalg.norm(normals, axis=1)
    if np.any(limits[lengths == 0] < 0):
        return None
    lengths[lengths == 0] = 1.0
    found = _shortest(normals / lengths[:, None], (limits + normals @ centre) / lengths)
    if found is None:
        return None
    move = solve_triangular(factor.T, found[0] - centre)
    at_high, at_low, upper, lower = np.split(
        found[1] / lengths, [size, 2 * size, 2 * size + len(values)]
    )
    upper[equal] -= lower
    move = np.where(at_high > 0, high, np.where(at_low > 0, low, move.clip(low, high)))
    return Step(move, upper)


def _shortest(normals: np.ndarray, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The shortest y with normals @ y <= limits, and its multipliers; None if there is none."""
    unit = -limits.min()
    if unit <= 0:
        return np.zeros(normals.shape[1]), np.zeros(len(limits))
    limits = limits / unit + _SLACK
    columns = -np.vstack([normals.T, limits])
    lengths = np.maximum(np.linalg.norm(columns, axis=0), 1)
    try:
        weights, residual = nnls(
            columns / lengths, np.eye(len(columns))[-1], maxiter=50 * len(limits)
        )
    except RuntimeError:
        return None
    if residual < _SLACK:
        return None
    # The binding constraints give y with more digits than the residual does.
    binding = weights > 0
    y = np.linalg.lstsq(normals[binding], limits[binding] - _SLACK, rcond=None)[0]
    if np.any(normals @ y - limits > _MISS):
        return None
    return unit * y, unit * weights / lengths / residual**2


def updated(curvature: np.ndarray, move: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Powell's damped BFGS update for a change of gradient, which stays positive definite."""
    predicted = curvature @ move
    expected = move @ predicted
    if not expected > 0:
        return curvature
    if move @ change < _DAMPING * expected:
        share = (1 - _DAMPING) * expected / (expected - move @ change)
        change = share * change + (1 - share) * predicted
    result = (
        curvature
        + np.outer(change, change / (move @ change))
        - np.outer(predicted, predicted / expected)
    )
    return result if _is_positive_definite(result) else curvature


def _is_positive_definite(matrix: np.ndarray) -> bool:
    if not (np.isfinite(matrix).all() and np.all(np.diag(matrix) > 0)):
        return False
    roots = np.sqrt(np.diag(matrix))
    return bool(np.linalg.eigvalsh(matrix / np.outer(roots, roots))[0] > -_RIDGE / 2)
