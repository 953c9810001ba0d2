"""Giving the points of a run the same amounts, so that they meet the same random numbers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dsim.estimators.sampling.driver import Sampler

if TYPE_CHECKING:
    from dsim.spec.questions.settings import Settings

_MOST_WORK = 4
"""Times that of the points on their own. Where their needs differ by more, the error of the
costlier one outweighs what pairing could take away."""


def shared_amounts(amounts: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """Raise the amounts of each point, which are a row, to the greatest in its group.

    `prices` is the work for a unit at each point. The groups are as large as can be afforded.
    """
    found, order = amounts.copy(), np.argsort(amounts.sum(axis=1), kind="stable")
    while len(order):
        greatest = np.maximum.accumulate(amounts[order])
        alone = np.cumsum(amounts[order].sum(axis=1) * prices[order])
        together = greatest.sum(axis=1) * np.cumsum(prices[order])
        last = np.flatnonzero(together <= _MOST_WORK * alone).max(initial=0)
        found[order[: last + 1]], order = greatest[last], order[last + 1 :]
    return found


def share_replications(prepared: Sequence[Any], settings: Settings) -> None:
    """For samplers that chose their own default. With a `precision` that is only a first round."""
    samplers = [x for x in prepared if isinstance(x, Sampler)]
    if not samplers:
        return
    counts = np.array([[x.replications] for x in samplers])
    shared = shared_amounts(counts, np.array([max(x.events, 1.0) for x in samplers]))
    for sampler, (count,) in zip(samplers, shared):
        sampler.replications = int(counts.min() if settings.precision else count)
