"""How far the draws of a run were from their known means.

A law sums its draws less its mean, and a branch counts how often it is taken. Each sum is also kept
with the jobs in the network as a weight, since a long service does more harm when many are waiting.
The weight is known before the draw. So whenever a run stops, the expected luck of independent draws
is 0, which makes it a control variate.
"""

from __future__ import annotations

from collections.abc import Collection
from enum import IntEnum
from typing import Any

import numpy as np

from dsim.engines.compiled import inline, records
from dsim.engines.events.world import World
from dsim.engines.random import Laws, draw, pack
from dsim.models.distributions import Distribution

SUMS = {"luck": "f8", "weighted_luck": "f8"}
"""The fields of a law and of a branch."""


class Weight(IntEnum):
    """The rows of the sums. The columns are the laws, and then the branches."""

    ONE = 0
    JOBS = 1


def packed(laws: Collection[Distribution]) -> Laws:
    """The table of laws, with their means and room for the sums."""
    plain = pack([(1, law) for law in laws])
    fields = {name: plain.table.dtype[name].str for name in plain.table.dtype.names or ()}
    table = np.zeros(len(laws), records(**SUMS, mean="f8", **fields))
    table[list(fields)] = plain.table
    with np.errstate(all="ignore"):
        table["mean"] = [float(law.mean) for law in laws]
    return Laws(table, plain.pool)


@inline
def drawn(world: World, law: int, word: Any) -> float:
    """A value from one of the laws, whose luck is noted."""
    row, value = world.laws.table[law], draw(world.laws, law, word)
    note(world, row, value - row.mean)
    return value


@inline
def note(world: World, row: Any, amount: float) -> None:
    """Add to the sums of a law or a branch."""
    jobs = world.clock[0].jobs
    row.luck += amount
    row.weighted_luck += amount * jobs


@inline
def clear(world: World) -> None:
    """Start again from zero."""
    for law in world.laws.table:
        law.luck = law.weighted_luck = 0.0
    for branch in world.branches:
        branch.luck = branch.weighted_luck = 0.0


@inline
def collect(world: World, into: np.ndarray) -> None:
    """Add the sums since the last call to a table."""
    _add(world.laws.table, into, 0)
    _add(world.branches, into, len(world.laws.table))
    clear(world)


@inline
def _add(rows: np.ndarray, into: np.ndarray, first: int) -> None:
    for n in range(len(rows)):
        into[Weight.ONE.value, first + n] += rows[n].luck
        into[Weight.JOBS.value, first + n] += rows[n].weighted_luck
