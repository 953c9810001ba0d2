"""Arithmetic expressions: a parser for a fixed grammar, and their evaluation.

The parser is our own because Python's rejects `lambda` and `010` and ranks `^` below `+`.
"""

from __future__ import annotations

import operator
import re
from collections.abc import Mapping
from functools import lru_cache, reduce
from typing import Any, NamedTuple

from dsim import limits
from dsim.errors import brief, suggestion
from dsim.models.dual import Dual

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+(?:_[0-9]{3})*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d][\w.]*)|`(?P<quoted>[^`]+)`|(?P<symbol>\*\*|[<>=!]=|\S))"
)
_TYPESET = {"−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "≠": "!=", "**": "^"}
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_LEVELS = (("or",), ("and",), COMPARISONS, ("+", "-"), ("*", "/", "%"))
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_FUNCTIONS = ("exp", "ln", "log", "sqrt", "abs", "min", "max")


class ExpressionError(ValueError):
    """An expression can't be read; the message holds the remedy."""


class Node(NamedTuple):
    """A `number`, a `name`, a `call`, or a `chain` of operands with operators between them."""

    kind: str
    label: Any
    operands: tuple[Node, ...] = ()

    def names(self) -> list[str]:
        """The names that the expression uses."""
        if self.kind == "name":
            return [self.label]
        return list(dict.fromkeys(name for operand in self.operands for name in operand.names()))


@lru_cache(maxsize=20_000)
def parse(text: str) -> Node:
    """The tree of an expression."""
    if len(text) > limits.EXPRESSION_LENGTH:
        raise ExpressionError(
            f"the expression is over the limit of {limits.EXPRESSION_LENGTH:,} characters; "
            "name its parts as parameters"
        )
    parser = _Parser(text)
    tree = parser.level(0)
    parser.expect("")
    return tree


def evaluate(node: Node, values: Mapping[str, Dual]) -> Dual:
    """The value of an expression. True is 1 and false is 0."""
    if node.kind == "number":
        return Dual(node.label)
    if node.kind == "name":
        if node.label not in values:
            remedy = suggestion(node.label, values) if values else "define it under parameters"
            raise ExpressionError(f"unknown name {brief(node.label)}; {remedy}")
        return values[node.label]
    first, *rest = operands = [evaluate(operand, values) for operand in node.operands]
    if node.kind == "call":
        if node.label == "-":
            return -first
        return (
            reduce(lambda a, b: a.apply(node.label, b), rest, first)
            if rest
            else first.apply(node.label)
        )
    if node.label[0] in COMPARISONS:
        holds = (a.apply(symbol, b) for symbol, a, b in zip(node.label, operands, rest))
        return reduce(lambda a, b: a.apply("and", b), holds)
    for symbol, other in zip(node.label, rest):
        first = (
            _ARITHMETIC[symbol](first, other)
            if symbol in _ARITHMETIC
            else first.apply(symbol, other)
        )
    return first


class _Parser:
    """Recursive descent, loosest operator first."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [("symbol", "")]
        for match in reversed(list(_TOKEN.finditer(text))):
            kind = str(match.lastgroup)
            word = match[kind]
            if kind == "name" and word.lower() in ("and", "or", "not"):
                kind, word = "symbol", word.lower()
            self.tokens.append((kind, _TYPESET.get(word, word) if kind == "symbol" else word))
        self.depth = 0

    def take(self, *symbols: str) -> str | None:
        kind, word = self.tokens[-1]
        return self.tokens.pop()[1] if kind == "symbol" and word in symbols else None

    def expect(self, symbol: str) -> None:
        if self.take(symbol) is None:
            raise self.unexpected()

    def unexpected(self) -> ExpressionError:
        kind, word = self.tokens[-1]
        remedy = {
            ",": "write a decimal point, not a decimal comma, and no thousands separator",
            "=": "write == to compare",
            "": "complete it",
        }.get(word, "use numbers, parameters, + - * / ^ %, comparisons and " + " ".join(_FUNCTIONS))
        if kind != "symbol":
            remedy = "put an operator such as * before it, and leave out units"
        found = f"unexpected {brief(word, 20)}" if word else "unexpected end"
        return ExpressionError(f"can't read {brief(self.text)}: {found}; {remedy}")

    def level(self, index: int) -> Node:
        if index == len(_LEVELS):
            return self.signed()
        if _LEVELS[index] is COMPARISONS and self.take("not"):
            return Node("call", "not", (self.nested(index),))
        operands, symbols = [self.level(index + 1)], []
        while symbol := self.take(*_LEVELS[index]):
            symbols.append(symbol)
            operands.append(self.level(index + 1))
        return Node("chain", tuple(symbols), tuple(operands)) if symbols else operands[0]

    def nested(self, index: int) -> Node:
        self.depth += 1
        if self.depth > limits.NESTING:
            raise ExpressionError(
                f"the expression is nested past the limit of {limits.NESTING} levels; "
                "name its parts as parameters"
            )
        node = self.level(index)
        self.depth -= 1
        return node

    def signed(self) -> Node:
        if sign := self.take("-", "+"):
            operand = self.nested(len(_LEVELS))
            return Node("call", "-", (operand,)) if sign == "-" else operand
        base = self.atom()
        return Node("call", "^", (base, self.nested(len(_LEVELS)))) if self.take("^") else base

    def atom(self) -> Node:
        if self.take("("):
            inner = self.nested(0)
            self.expect(")")
            return inner
        if self.tokens[-1][0] == "symbol":
            raise self.unexpected()
        kind, word = self.tokens.pop()
        if kind == "number":
            return Node("number", float(word))
        if not self.take("("):
            return Node("name", word)
        if (function := word.lower()) not in _FUNCTIONS:
            raise ExpressionError(f"unknown function {brief(word)}; {suggestion(word, _FUNCTIONS)}")
        arguments = [self.nested(0)]
        while function in ("min", "max") and self.take(","):
            arguments.append(self.nested(0))
        self.expect(")")
        if function in ("min", "max") and len(arguments) == 1:
            raise ExpressionError(f"{function} needs at least two values, as in {function}(a, b)")
        return Node("call", "log" if function == "ln" else function, tuple(arguments))
