"""Taking out of each row of sums what its controls explain. Controls are sums of mean 0.

A row comes in slices, so that there are many points to fit. Its coefficients are fitted on the half
of the other rows that follow it, in a circle. So they are independent of its own controls, and of
any two rows one is independent of the other's fit. The rows then keep their mean and stay
uncorrelated, and the jackknife holds as it is.

A correction is a weighted sum of the slices, with the same weights for every column. So what adds
up in each slice still does, such as the shares of a station's time.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dsim.statistics import ROUNDING

SLICES_PER_CONTROL = 10
"""Fitting k controls to n slices adds about 2k / n to the variance that is left."""
FEWEST_ROWS = 10

_KEPT, _KEPT_SLICES = 0.1, 4
"""At least this share of the luck is left in, and the variance of so many slices. No interval is
then over ten times narrower than the plain one, which leaves room for a bias of the start and for
events too rare to have been seen. What the controls leave is skewed, which tells with few slices.
"""
_RIDGE = 3e-3
"""Beside correlations of 1, for controls that are nearly the same."""
_OFF_CENTRE = (20.0, 40.0)
_MOSTLY_CONSTANT = (0.5, 0.8)
"""A control fades out as its squared sum goes from the first to the second of these, in units of
its sum of squares, or as a share of the most that it could be. It has then missed the rare draws
that keep its mean at 0, and what it has instead would bias the fit.
"""
_FEW_SLICES, _FEW_OF_ALL = (2.0, 5.0), (0.04, 0.1)
"""It fades in as the slices that make up its spread go from the first to the second of these, or as
a share of all. A coefficient that rests on one or two can be far off for the next.
"""
_NUDGE = 1e-3
"""The share of a slice by which the metrics are differentiated."""
_SLACK = 1e-4
"""The ridge of the correction for metrics that were not helped, in squared standard errors."""
_ROOM = 0.8
"""The share of its way to a bound that a metric may be moved."""

Metrics = Callable[[np.ndarray], Mapping[str, Any]]
Bounds = Callable[[str], tuple[float, float]]


@np.errstate(all="ignore")
def corrections(
    slices: np.ndarray, controls: np.ndarray, metrics: Metrics, bounds: Bounds
) -> np.ndarray:
    """What to add to each row's sums; all 0 if the controls don't help.

    Both tables have rows and their slices as the first two axes. The first of the sums is a size,
    such as the time, and no metric changes if all sums are doubled.
    """
    rows, flat = len(slices), slices.reshape(-1, slices.shape[-1])
    total = flat.sum(axis=0)
    centred = flat - np.outer(flat[:, 0] / total[0], total)
    names, values, effects = _effects(total, centred, metrics)
    if not (names and np.isfinite(controls).all()):
        return np.zeros((rows, len(total)))
    low, high = np.transpose([bounds(name) for name in names])

    def reach(weights: np.ndarray) -> np.ndarray:
        """For each metric, how many times its correction would take it to a bound."""
        moves = weights.sum(axis=0) @ effects
        room = np.where(moves < 0, values - low, high - values)
        return np.where(room > 0, room / np.abs(moves), np.inf)

    weights = (max(_KEPT, math.sqrt(_KEPT_SLICES / len(flat))) - 1) * _fitted(controls)
    weights = _where_they_help(weights, effects, np.minimum(_ROOM / 2 * reach(weights), 1))
    weights *= min(_ROOM * reach(weights).min(), 1)
    return np.nan_to_num(weights @ centred, posinf=0.0, neginf=0.0)


def _effects(
    total: np.ndarray, centred: np.ndarray, metrics: Metrics
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The metrics that vary, their values, and by how much each slice moves each."""
    found = metrics(np.vstack([total, total + _NUDGE * centred]))
    table = np.column_stack(list(found.values()))
    effects = (table[1:] - table[0]) / _NUDGE
    spread = np.linalg.norm(effects, axis=0)
    varies = np.isfinite(spread) & (spread > 10 * ROUNDING * np.abs(table[0]))
    return [x for x, kept in zip(found, varies) if kept], table[0, varies], effects[:, varies]


def _fitted(controls: np.ndarray) -> np.ndarray:
    """For each row, the weights of the slices that give what its controls predict."""
    rows, each, count = controls.shape
    controls = np.nan_to_num(controls / np.abs(controls).max(axis=(0, 1)))
    ahead = (np.arange(rows) - np.arange(rows)[:, None]) % rows
    taught_by = ((ahead > 0) & (2 * ahead < rows)).astype(float)
    products = np.tensordot(taught_by, controls.transpose(0, 2, 1) @ controls, 1)
    scales = _scales(controls, taught_by)
    matrices = products * scales[:, :, None] * scales[:, None, :]
    matrices[:, range(count), range(count)] = 1 + _RIDGE
    solved = np.linalg.solve(matrices, (scales * controls.sum(axis=1))[..., None])[..., 0]
    return (scales * solved) @ controls.reshape(-1, count).T * taught_by.repeat(each, axis=1)


def _scales(controls: np.ndarray, taught_by: np.ndarray) -> np.ndarray:
    """For each fit, what gives each control a length of 1, or less where it fades out."""
    sums, squares, fourths = (taught_by @ (controls**k).sum(axis=1) for k in (1, 2, 4))
    points = controls.shape[1] * taught_by[0].sum()
    off_centre = np.minimum(_OFF_CENTRE, np.multiply(_MOSTLY_CONSTANT, points))
    few = np.minimum(_FEW_SLICES, np.multiply(_FEW_OF_ALL, points))
    kept = np.interp(sums**2 / squares, off_centre, (1, 0))
    kept *= np.interp(squares**2 / fourths, few, (0, 1))
    return np.where(fourths > 0, kept / np.sqrt(squares), 0.0)


def _where_they_help(weights: np.ndarray, effects: np.ndarray, most: np.ndarray) -> np.ndarray:
    """Take back from each metric as much of its correction as would raise its variance or pass the
    `most` share, as far as the sums allow. That fades in, since a jump would part two points that
    are nearly the same.
    """
    rows = len(weights)
    plain, change = effects.reshape(rows, -1, effects.shape[1]).sum(axis=1), weights @ effects
    spread = change - change.mean(axis=0)
    share = -2 * (plain * spread).sum(axis=0) / (spread * spread).sum(axis=0)
    share = np.clip(np.nan_to_num(share), 0, most)
    if not share.any():
        return np.zeros_like(weights)
    errors = np.linalg.norm(plain + share * spread, axis=0)
    errors = np.maximum(errors, _SLACK * np.linalg.norm(effects, axis=0))
    effects, unwanted = effects / errors, change * (1 - share) / errors
    if len(effects) > len(errors):
        inner = effects.T @ effects + _SLACK * np.eye(len(errors))
        return weights - np.linalg.solve(inner, unwanted.T).T @ effects.T
    outer = effects @ effects.T + _SLACK * np.eye(len(effects))
    return weights - np.linalg.solve(outer, effects @ unwanted.T).T
