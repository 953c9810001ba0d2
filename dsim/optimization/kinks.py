"""The kinks that `max`, `min` and `abs` put in a formula.

An optimum often lies on one, as when the worst of several waits is minimised. A descent that knew
only the slope of its own side would jam there, so it is told of every branch.
"""

from __future__ import annotations

from collections.abc import Iterator

from dsim.spec.values.expressions import Node


def branches(tree: Node) -> Iterator[list[Node]]:
    """For each kink, the whole formula with each of its branches in its place."""
    if choices := _choices(tree):
        yield choices
    for operand in _operands(tree) if choices else tree.operands:
        for inner in branches(operand):
            yield [_replaced(tree, operand, branch) for branch in inner]


def extremes(tree: Node, functions: tuple[str, ...]) -> list[Node]:
    """The branches of a formula that is a call of one of the functions; else the formula."""
    if tree.kind == "call" and tree.label in functions:
        return _choices(tree)
    return [tree]


def _choices(tree: Node) -> list[Node]:
    if tree.kind == "call" and tree.label == "abs":
        return [tree.operands[0], Node("call", "-", tree.operands)]
    return _operands(tree) if tree.kind == "call" and tree.label in ("max", "min") else []


def _operands(call: Node) -> list[Node]:
    """Its operands, with max(a, max(b, c)) read as max(a, b, c)."""
    found = []
    for operand in call.operands:
        is_nested = operand.kind == "call" and operand.label == call.label != "abs"
        found += _operands(operand) if is_nested else [operand]
    return found


def _replaced(tree: Node, old: Node, new: Node) -> Node:
    if tree is old:
        return new
    return tree._replace(operands=tuple(_replaced(part, old, new) for part in tree.operands))
