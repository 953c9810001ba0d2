"""Optimising an exact model with scipy's SLSQP.

A point that is unstable gets a huge value, from which the line search steps back. The search is
restarted, rescaled, until a restart no longer moves.
"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from scipy.optimize import minimize

from dsim.optimization.landscape import Landscape, Trial

_HUGE = 1e6


def search_smooth(landscape: Landscape, first: Trial) -> tuple[Trial, bool]:
    """The best point, and whether the search converged."""
    seen: dict[bytes, Trial | None] = {first.u.tobytes(): first}
    best, left = first, landscape.goal.max_iterations

    def at(u: np.ndarray) -> Trial | None:
        u = u.clip(0, 1)
        if u.tobytes() not in seen:
            seen[u.tobytes()] = landscape.evaluate(u)
        return seen[u.tobytes()]

    while left > 0:
        start = best
        scales = np.maximum(
            np.abs(start.gradients).max(axis=1), 1e-6 * np.abs(start.values) + 1e-300
        )
        scales[0] *= 20  # so that the first step is a twentieth of the box

        def value(
            u: np.ndarray, rows: Any, start: Trial = start, scales: np.ndarray = scales
        ) -> Any:
            trial = at(u)
            values = (
                trial.values - np.eye(len(scales))[0] * start.values if trial else _HUGE * scales
            )
            return (values / scales)[rows]

        def gradient(
            u: np.ndarray, rows: Any, start: Trial = start, scales: np.ndarray = scales
        ) -> Any:
            return ((at(u) or start).gradients / scales[:, None])[rows]

        measured = ~landscape.is_plain & (np.arange(len(scales)) > 0)
        constraints = landscape.plain_constraints() + [
            {
                "type": kind,
                "fun": lambda u, r=rows: -value(u, r),
                "jac": lambda u, r=rows: -gradient(u, r),
            }
            for kind, rows in (
                ("eq", measured & landscape.equal),
                ("ineq", measured & ~landscape.equal),
            )
            if rows.any()
        ]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            found = minimize(
                value, start.u, (0,), "SLSQP", gradient, bounds=[(0, 1)] * len(start.u),
                constraints=constraints, options={"maxiter": min(left, 40), "ftol": 1e-12},
            )  # fmt: skip
        left -= max(found.nit, 1)
        best = at(found.x) or start
        if np.abs(best.u - start.u).max() < 1e-5 and found.status != 9:
            return best, True
    return best, False
