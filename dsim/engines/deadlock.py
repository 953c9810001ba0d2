"""Deadlock under blocking: full stations whose jobs all wait for each other's room."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from dsim.engines.compiled import kernel
from dsim.errors import Deadlock, listing
from dsim.models.network import Network


@kernel
def knot(stalled: np.ndarray, waits: np.ndarray) -> bool:
    """Whether any station is stuck for good; `stalled` is narrowed to those that are.

    A station is stalled if it holds blocked jobs and can serve no other. Each row of `waits` gives
    the station of a blocked job and the station it waits for.
    """
    changed = True
    while changed:
        changed = False
        for k in range(len(waits)):
            if stalled[waits[k, 0]] and not stalled[waits[k, 1]]:
                stalled[waits[k, 0]], changed = False, True
    stuck = False
    for k in range(len(waits)):
        stuck = stuck or stalled[waits[k, 0]]
    return stuck


def deadlock(network: Network, stations: Iterable[int]) -> Deadlock:
    """The finding that these stations deadlock."""
    names = listing(network.stations[s].name for s in stations)
    return Deadlock(
        f"deadlock: blocked jobs at {names} wait for each other's room for ever, so there is no "
        "steady state; raise a capacity on the loop, or leave one of them unlimited"
    )
