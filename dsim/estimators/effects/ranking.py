"""Saying when the order of the parameters is too noisy to go by."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from dsim.errors import listing
from dsim.estimators.contract import Answer, headline
from dsim.models.problem import Problem
from dsim.statistics import half_width, places

_SHARP = 0.15
"""Leaders that can't be told apart with half-widths below this share of the first are a tie."""


def review(problem: Problem[Any], answer: Answer) -> None:
    """Warn if noise hides which parameter has the largest elasticity."""
    prefix, sizes, halves, names = f"gradient.{headline(problem)}.", [], [], []
    for name in problem.gradients:
        found, scale = answer.metrics.get(prefix + name), abs(problem.value_of(name))
        if found and found.ci:
            names.append(name)
            sizes.append(abs(found.value) * scale)
            halves.append(half_width(found) * scale)
    level = answer.metrics.get(headline(problem))
    if len(names) < 2 or not level or not level.value:
        return
    leaders = [k for k, (best, _) in enumerate(places(sizes, halves)) if best == 1]
    leaders.sort(key=lambda k: -sizes[k])
    widest = float(np.max(np.array(halves)[leaders]))
    # Where nothing matters, as for the throughput of an open network, there is nothing to rank.
    aim = _SHARP * max(sizes[leaders[0]], _SHARP * abs(level.value))
    if len(leaders) > 1 and widest > aim:
        # The smallest design may already have taken many times the budget of these replications.
        more = math.ceil((widest / aim) ** 2 * max(answer.details.get("gradient_budgets", 1), 1))
        replications = float(f"{more * answer.details.get('replications', 32):.2g}")
        answer.warnings.append(
            f"the ranking is too noisy to trust: any of {listing((names[k] for k in leaders), 5)} "
            f"may matter most. To sharpen it, ask for about {replications:,.0f} replications, or "
            "name fewer parameters under `gradients`"
        )
