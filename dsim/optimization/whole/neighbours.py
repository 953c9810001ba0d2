"""The designs next to one: those that change one parameter by 1, or two by as little as the rules
allow. The second kind moves a place between buffers, or trades a dear tool for three cheap ones.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from dsim.optimization.whole.lattice import Design, as_design
from dsim.optimization.whole.outcomes import Outcome, Tier
from dsim.optimization.whole.slopes import Slopes

_LONGEST_TRADE = 8
_TRADES = np.array(sorted(product(range(1, _LONGEST_TRADE + 1), repeat=2), key=sum))
_SIGNS = np.array([(1, -1), (-1, 1), (1, 1), (-1, -1)])
_ROUNDING = 1e-13
_DOUBT = 2
"""In standard errors."""


def may_beat(at: Outcome, designs: np.ndarray, or_tie: bool = False) -> np.ndarray:
    """Which designs are allowed, and not known to cost at least as much as a feasible one."""
    lattice = at.lattice
    found = lattice.allows(designs)
    if at.tier is Tier.FEASIBLE and lattice.is_known[0]:
        rounding = _ROUNDING * abs(at.values[0])
        gaps = lattice.known(designs)[:, 0] - at.values[0]
        found &= gaps <= rounding if or_tie else gaps < -rounding
    return found


def singles(at: Outcome) -> np.ndarray:
    """The allowed designs that change one parameter."""
    steps = np.eye(len(at.design), dtype=int)
    found = at.x + np.vstack([-steps, steps])
    return found[at.lattice.allows(found)]


def pairs(at: Outcome) -> np.ndarray:
    """The allowed designs that change two."""
    lattice, size = at.lattice, len(at.design)
    trades = _TRADES if lattice.is_rule.any() else _TRADES[:1]
    found = [np.zeros((0, size), int)]
    for first in range(size - 1):
        others = np.arange(first + 1, size)
        table = np.tile(at.x, (len(others), len(_SIGNS), len(trades), 1))
        moves = _SIGNS[:, None] * trades
        table[..., first] += moves[..., 0]
        table[np.arange(len(others)), :, :, others] += moves[..., 1]
        table = table.reshape(-1, len(trades), size)
        allowed = lattice.allows(table).reshape(len(table), -1)
        found.append(table[np.arange(len(table)), allowed.argmax(axis=1)][allowed.any(axis=1)])
    return np.concatenate(found)


def hopeful_pairs(at: Outcome, slopes: Slopes | None, most: int) -> list[Design]:
    """The pairs that may win. Where they are too many to try, none that the slopes expect to break
    a constraint is worth a run.
    """
    found = pairs(at)
    found = found[may_beat(at, found)]
    if len(found) > most and slopes and at.tier is Tier.FEASIBLE:
        expected = at.values + slopes.change(found - at.x)
        holds = (expected <= _DOUBT * at.errors) | at.lattice.is_known
        found = found[holds[:, 1:].all(axis=1)]
    return likeliest(at, slopes, found, most)


def likeliest(at: Outcome, slopes: Slopes | None, designs: np.ndarray, most: int) -> list[Design]:
    """Some of the designs: those that the slopes expect to do best."""
    if len(designs) > most and slopes and not at.obstacle:
        expected = at.values + slopes.change(designs - at.x)
        violations = (expected / at.lattice.scales)[:, 1:].clip(min=0).sum(axis=1)
        designs = designs[np.lexsort([expected[:, 0], violations])]
    return list(map(as_design, designs[:most]))
