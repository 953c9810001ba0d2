"""Control variates for the simulation of a network: whether it has them, and the metrics with them.

`controls` says what they are, and `sampling.cross_fit` how they are fitted.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dsim.engines.tally import SHARES
from dsim.estimators.sampling import cross_fit
from dsim.estimators.simulation import controls
from dsim.models.network import Network
from dsim.statistics import ROUNDING

ON, OFF, NO_HELP = "on", "off", "off, as they did not help"
SLICES = 256
"""That a run is cut into for the fit, if it can be. Each costs about a thousand events."""
_UP_TO_ONE = frozenset(
    {*SHARES, "overtime", "batch_fill", "on_time", "service_level"}
    | {"loss_probability", "abandon_probability"}
)


class Controls(NamedTuple):
    """Those of one point. By default there are none."""

    state: str = OFF
    """For the result."""
    slices: int = 0
    """In each row."""
    pooling: Any = None

    @property
    def size(self) -> int:
        """How many there are."""
        return self.pooling.shape[1] if self.slices else 0

    def of(self, luck: np.ndarray) -> np.ndarray:
        """Their values, from a table of luck for each slice."""
        return luck.reshape(len(luck), -1) @ self.pooling


def choose(network: Network, rows: int, slices: int) -> Controls:
    """The controls that so many rows can support, with so many slices in each."""
    if why := controls.obstacle(network):
        return Controls(f"off, as {why}")
    most = rows * slices // cross_fit.SLICES_PER_CONTROL
    if rows < cross_fit.FEWEST_ROWS:
        return Controls(f"off, as they need {cross_fit.FEWEST_ROWS} replications")
    pooling = controls.pooling(network, most)
    if not pooling.shape[1]:
        return Controls("off, as nothing that is drawn can serve as one")
    return Controls(ON, slices, pooling)


def bounds(name: str) -> tuple[float, float]:
    """The least and the most that a metric can be."""
    last = name.rpartition(".")[2]
    if last in _UP_TO_ONE or name.startswith("probability."):
        return 0.0, 1.0
    return -math.inf if last == "cost" else 0.0, math.inf


@np.errstate(all="ignore")
def where_sound(
    plain: Mapping[str, np.ndarray], corrected: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """The corrected lines of each metric, but the plain ones where those are exact or unknown, or
    where the correction passes a bound, as a ratio of very few cases can.
    """
    before, after = (np.column_stack([x[name] for name in plain]) for x in (plain, corrected))
    low, high = np.transpose([bounds(name) for name in plain])
    is_sound = np.isfinite(before + after).all(axis=0) & (low <= after[0]) & (after[0] <= high)
    is_sound &= np.ptp(before, axis=0) > ROUNDING / 100 * np.abs(before[0])
    return {name: (corrected if ok else plain)[name] for name, ok in zip(plain, is_sound)}
