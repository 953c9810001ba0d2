"""Which pairs of states a rule in i and j covers, found without trying all where that can be
done.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from dsim import limits
from dsim.errors import Key, brief
from dsim.models.dual import Dual
from dsim.spec.processes.states import States
from dsim.spec.values.expressions import ExpressionError, Node, evaluate, parse
from dsim.spec.values.fields import Cell
from dsim.spec.values.scope import Scope

_PAIRS_AT_ONCE = 2_000_000


def state_pairs(
    start: str | None,
    to: str | None,
    where: Cell | None,
    states: States,
    scope: Scope,
    key: Key,
    room: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of states that a rule covers, in the order of their origins."""
    none, everyone = np.zeros(0, int), np.arange(len(states.names))
    origins = everyone if start is None else _named(start, states, scope, (*key, "from"))
    i = Dual(states.numbers[origins])
    if to is None:
        pinned = _pinned(where, scope, i)
    elif to in states.positions or not _is_formula(to, scope):
        pinned = list(states.numbers[_named(to, states, scope, (*key, "to"))])
    else:
        pinned = [scope.given(i=i).fixed(to, (*key, "to"))]
    width = len(everyone) if pinned is None else len(pinned)
    if len(origins) * width > (room if where is None else limits.RULE_PAIRS):
        problem = f"{len(origins) * width:,} pairs of states are past the limit; "
        scope.fail(problem + "name the target, as in `to: i + 1`, or use a CSV file", key)
        return none, none
    found = [(none, none)]
    rows = max(1, _PAIRS_AT_ONCE // max(width, 1))
    if pinned:
        targets = np.sort(np.column_stack([np.broadcast_to(j, origins.shape) for j in pinned]))
    for first in range(0, len(origins) if width else 0, rows):
        origin = origins[first : first + rows]
        j = targets[first : first + rows] if pinned else states.numbers[None, :]
        keep = np.ones((len(origin), width), bool)
        if pinned:
            keep[:, 1:] = j[:, 1:] != j[:, :-1]
        if where is not None:
            inner = scope.given(i=Dual(states.numbers[origin, None]), j=Dual(j))
            keep &= np.nan_to_num(inner.fixed(where, (*key, "where"))) != 0
        row, column = np.nonzero(keep)
        target = states.numbered(j[row, column]) if pinned else column
        if to is not None:
            outside = (target < 0) & np.isfinite(j[row, column])
            problem = f"{brief(to)} is no state; leave that case out with `where`"
            scope.given(i=Dual(states.numbers[origin[row]])).fail(problem, (*key, "to"), outside)
        found.append((origin[row][target >= 0], target[target >= 0]))
        if (room := room - len(row)) < 0:
            scope.fail(f"over the limit of {limits.PROCESS_TRANSITIONS:,} transitions", key)
            return none, none
    return np.concatenate([a for a, _ in found]), np.concatenate([b for _, b in found])


def _named(name: str, states: States, scope: Scope, key: Key) -> np.ndarray:
    """The position of a state, which a formula in the parameters may give."""
    if name in states.positions:
        return np.array([states.positions[name]])
    if _is_formula(name, scope) and "i" not in parse(name).names():
        found = states.numbered(np.atleast_1d(scope.fixed(name, key)))
        if found[0] >= 0:
            return found
    scope.fail(states.unknown(name), key)
    return np.zeros(0, int)


def _is_formula(text: str, scope: Scope) -> bool:
    try:
        names = parse(text).names()
    except ExpressionError:
        return False
    return bool(names) and all(name == "i" or name in scope.parameters for name in names)


def _pinned(where: Cell | None, scope: Scope, i: Dual) -> list[Any] | None:
    """The only values of j that a condition such as `j == i + 1` allows; None if it allows any."""

    def search(node: Node) -> list[Node] | None:
        if node.kind != "chain":
            return None
        if node.label == ("==",):
            for side, other in (node.operands, node.operands[::-1]):
                if side == Node("name", "j") and "j" not in other.names():
                    return [other]
        parts = [search(operand) for operand in node.operands]
        if node.label[0] == "or" and None not in parts:
            return [formula for part in parts for formula in part or ()]
        return next((part for part in parts if part), None) if node.label[0] == "and" else None

    try:
        formulas = search(parse(where)) if isinstance(where, str) else None
        return formulas and [evaluate(x, {**scope.parameters, "i": i}).value for x in formulas]
    except ExpressionError:
        return None
