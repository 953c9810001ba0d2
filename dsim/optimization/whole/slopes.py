"""A model of the goal around a design, and the best move that it knows.

Each parameter has a slope upward and another downward, and their effects add. An integer program
then moves them all at once, as when 48 half hours each need another number of agents, or a place
is worth more in one buffer than in another.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsim.optimization.whole.lattice import Design, Lattice, as_design
from dsim.optimization.whole.outcomes import Evaluate, Outcome

_RESTLESS = 1e-5
"""The cost of a move of 1, as a share of the steepest slope, so that none is made for nothing."""
_SECOND_AIM = 1e-3
"""The weight of the objective where the constraints can't be met."""
_STRICT = 1e-4
"""The margin for a strict constraint, in its steepest slopes. It exceeds the solver's own."""
_NODES = 300
"""The solver stops by this count, never by the clock. A move needn't be the very best."""
_STEEPEST = 1e150
_SLIGHT, _NOISE = 0.01, 3
"""A parameter doesn't act on a row if it moves it by less than this share of what another does, or
by fewer than so many standard errors."""
_MANY = 9
"""Fewer parameters are always moved one by one, since each such run is also a neighbour."""


class Slopes(NamedTuple):
    """The columns are the parameters upward, and then downward."""

    changes: np.ndarray
    """In each row, for a move of 1."""
    reach: np.ndarray
    """How far each was measured, and so may be used; 0 where there is no design to go to."""

    def change(self, moves: np.ndarray) -> np.ndarray:
        """What a move does to the rows; or a line for each of several."""
        return np.concatenate([moves.clip(min=0), (-moves).clip(min=0)], axis=-1) @ self.changes.T


class Gauge:
    """Measures slopes. Parameters that act on different rows are moved in the same run, as are the
    agents of half hours that lie far apart, once a run of each alone has shown which those are.
    """

    def __init__(self) -> None:
        self._acts_on: np.ndarray | None = None
        """For each row and parameter."""

    def forget(self) -> None:
        """Move each parameter alone next time."""
        self._acts_on = None

    @np.errstate(invalid="ignore")
    def measure(
        self, evaluate: Evaluate, at: Outcome, steps: np.ndarray
    ) -> tuple[Slopes, list[Outcome]]:
        """The slopes over some steps, or over shorter ones where those lead to no answer; and the
        designs that were tried. These may break a rule, which another move can mend.
        """
        lattice, x = at.lattice, at.x
        reach = np.minimum(np.tile(steps, 2), np.concatenate([lattice.high - x, x - lattice.low]))
        if self._acts_on is not None and (found := _together(evaluate, at, reach, self._acts_on)):
            return found
        slopes, tried = _one_by_one(evaluate, at, reach)
        effects = np.zeros((len(at.values), len(x)))
        for outcome in (y for y in tried if not y.obstacle):
            effect, k = np.abs(outcome.values - at.values), np.argmax(outcome.x != x)
            is_clear = effect > _NOISE * outcome.errors_of_changes(at)
            effects[:, k] = np.maximum(effects[:, k], np.where(is_clear, effect, 0))
        self._acts_on = effects > _SLIGHT * effects.max(axis=1, keepdims=True)
        self._acts_on[lattice.is_known] = False
        return slopes, tried


def _directions(size: int) -> np.ndarray:
    return np.vstack([np.eye(size, dtype=int), -np.eye(size, dtype=int)])


def _slopes(changes: np.ndarray, reach: np.ndarray) -> Slopes:
    return Slopes(np.nan_to_num(changes / reach.clip(min=1)).clip(-_STEEPEST, _STEEPEST), reach)


@np.errstate(invalid="ignore")
def _one_by_one(evaluate: Evaluate, at: Outcome, reach: np.ndarray) -> tuple[Slopes, list[Outcome]]:
    directions, reach = _directions(len(at.design)), reach.copy()
    changes, tried = np.zeros((len(at.values), len(reach))), []
    todo = np.flatnonzero(reach).tolist()
    while todo:
        found = evaluate([as_design(at.x + reach[k] * directions[k]) for k in todo])
        tried += found
        for k, outcome in zip(todo, found):
            if outcome.obstacle:
                reach[k] //= 2
            else:
                changes[:, k] = outcome.values - at.values
        todo = [k for k, outcome in zip(todo, found) if outcome.obstacle and reach[k]]
    return _slopes(changes, reach), tried


@np.errstate(invalid="ignore")
def _together(
    evaluate: Evaluate, at: Outcome, reach: np.ndarray, acts_on: np.ndarray
) -> tuple[Slopes, list[Outcome]] | None:
    """None if that would save little, or if a row moves that never did before."""
    lattice, size, groups = at.lattice, len(at.design), _groups(acts_on)
    if size < _MANY or 2 * len(groups) > size:
        return None
    reach, directions = reach.copy(), _directions(size)
    moves = reach[:, None] * directions
    columns = [np.array(group) + side for side in (0, size) for group in groups]
    tried = evaluate([as_design(at.x + moves[group].sum(axis=0)) for group in columns])
    is_idle = ~acts_on.any(axis=1) & ~lattice.is_known
    changes = np.zeros((len(at.values), len(reach)))
    for group, outcome in zip(columns, tried):
        if outcome.obstacle:
            slopes, alone = _one_by_one(evaluate, at, reach * np.isin(np.arange(2 * size), group))
            reach[group] = slopes.reach[group]
            changes[:, group] = (slopes.changes * slopes.reach)[:, group]
            tried = [*tried, *alone]
            continue
        change = outcome.values - at.values
        is_clear = np.abs(change) > _NOISE * outcome.errors_of_changes(at)
        if np.any(is_clear & is_idle):
            return None
        changes[:, group] = change[:, None] * acts_on[:, group % size]
    known = lattice.known(at.x + reach[:, None] * directions) - at.values
    changes[lattice.is_known] = known.T[lattice.is_known]
    return _slopes(changes, reach), tried


def _groups(acts_on: np.ndarray) -> list[list[int]]:
    """Of parameters that share no row."""
    groups: list[list[int]] = []
    for k, rows in enumerate(acts_on.T):
        fitting = (group for group in groups if not acts_on[rows][:, group].any())
        if group := next(fitting, None):
            group.append(k)
        else:
            groups.append([k])
    return groups


def propose(lattice: Lattice, slopes: Slopes, design: Design, values: np.ndarray) -> Design:
    """The best design within reach, if the rows had these values at the given one. Where it can't
    meet the constraints it comes as near as it can, and the rules come first.
    """
    x, size = np.array(design), len(design)
    reach = np.minimum(slopes.reach, np.concatenate([lattice.high - x, x - lattice.low]))
    is_constraint = np.arange(len(values)) > 0
    nothing = np.zeros(len(values), bool)
    aims = [
        (is_constraint, nothing),
        (lattice.is_rule, is_constraint & ~lattice.is_rule),
        (nothing, lattice.is_rule),
    ]
    for kept, neared in aims:
        move = _solve(lattice, slopes._replace(reach=reach), values, kept, neared)
        if move is not None:
            return lattice.clip(x + move[:size] - move[size:])
    return design


def _solve(
    lattice: Lattice, slopes: Slopes, values: np.ndarray, kept: np.ndarray, neared: np.ndarray
) -> np.ndarray | None:
    """The unknowns are the moves, whether each parameter goes up, and the violations."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    changes, reach = slopes.changes * (slopes.reach > 0), slopes.reach
    size, rows = len(reach) // 2, kept | neared
    units = np.abs(changes).max(axis=1)
    units[units == 0] = lattice.scales[units == 0]
    prices = (units / lattice.scales)[neared]
    costs = changes[0] / units[0] * (_SECOND_AIM if neared.any() else 1) + _RESTLESS
    effects = changes[rows] / units[rows, None]
    # A row that is out of reach either way needn't show by how much, which could upset the solver.
    most = np.abs(effects) @ reach + 1
    with np.errstate(over="ignore"):
        room = (-values / units - _STRICT * lattice.is_strict)[rows].clip(-most, most)
    one_way = np.vstack([-np.diag(reach[:size]), np.diag(reach[size:])])
    table = np.block(
        [
            [effects, np.zeros((len(room), size)), -np.eye(len(values))[rows][:, neared]],
            [np.eye(2 * size), one_way, np.zeros((2 * size, len(prices)))],
        ]
    )
    found = milp(
        np.concatenate([costs, np.zeros(size), prices / prices.max(initial=1e-300)]),
        constraints=LinearConstraint(table, ub=np.concatenate([room, [0] * size, reach[size:]])),
        integrality=[1] * (3 * size) + [0] * len(prices),
        bounds=Bounds(0, np.concatenate([reach, np.ones(size), np.full(len(prices), np.inf)])),
        options={"node_limit": _NODES},
    )
    return None if found.x is None else np.round(found.x[: 2 * size]).astype(int)
