"""Turning a spec's cells into checked numbers, while collecting every mistake.

A cell that is wrong evaluates to NaN, which fails no later check, so one mistake is reported once.
"""

from __future__ import annotations

import math
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from dsim.errors import Key, Mistake, brief
from dsim.models.dual import Dual, total
from dsim.spec.reading.files import Files
from dsim.spec.values.expressions import ExpressionError, evaluate, parse

SUM_TOLERANCE = 1e-3 + 1e-12
SUM_ROUNDING = 1e-9
INFINITE = ("infinite", "inf", ".inf", "infinity", "unlimited")


class Range(NamedTuple):
    """What a number must be, and the test that finds where it isn't."""

    words: str
    fails: Callable[[Any], Any]


ANY = Range("finite", lambda x: False)
POSITIVE = Range("above 0", lambda x: x <= 0)
NOT_NEGATIVE = Range("0 or more", lambda x: x < 0)
PROBABILITY = Range("from 0 to 1", lambda x: (x < -1e-12) | (x > 1 + SUM_TOLERANCE))


class Column(NamedTuple):
    """One cell per transition: a number, or the expression that `codes` picks from `texts`."""

    numbers: np.ndarray
    codes: np.ndarray
    texts: tuple[str, ...]

    @staticmethod
    def of(cells: Sequence[Any]) -> Column:
        """Sort cells into numbers and expressions."""
        codes = np.full(len(cells), -1)
        try:
            return Column(np.array(cells, dtype=float), codes, ())
        except (ValueError, OverflowError):
            texts: dict[str, int] = {}
            numbers = np.zeros(len(cells))
            for row, cell in enumerate(cells):
                try:
                    numbers[row] = float(cell)
                except (ValueError, OverflowError):
                    codes[row] = texts.setdefault(str(cell), len(texts))
            return Column(numbers, codes, tuple(texts))

    def take(self, rows: Any) -> Column:
        """Some of the rows."""
        return Column(self.numbers[rows], self.codes[rows], self.texts)


class Places(NamedTuple):
    """Where each entry of an array was written: lines of a file, or positions in a list."""

    rows: np.ndarray
    prefix: Key
    file: str | None = None

    def take(self, rows: Any) -> Places:
        """The places of some entries."""
        return self._replace(rows=self.rows[rows])

    def mistake(self, message: str, key: Key, entry: int) -> Mistake:
        """A mistake in one entry; a key outside the prefix is not one of these places."""
        if key[: len(self.prefix)] != self.prefix:
            return Mistake(message, key)
        row, rest = int(self.rows[entry]), key[len(self.prefix) :]
        if self.file:
            return Mistake(message, rest[-1:], row, self.file)
        return Mistake(message, (*self.prefix, row, *rest))


@dataclass(frozen=True)
class Scope:
    """The parameters of one point, and what was found while building its model."""

    parameters: Mapping[str, Dual]
    files: Files
    variables: Mapping[str, Dual] = field(default_factory=dict)
    """Arrays for i, j and v."""
    places: Places | None = None
    checked: bool = True
    mistakes: list[Mistake] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    used: set[str] = field(default_factory=set)
    rough: set[str] = field(default_factory=set)
    """The parameters that sit at a jump or a kink."""
    structural: set[str] = field(default_factory=set)
    """The parameters that set a count, an order or a condition."""
    counts: set[str] = field(default_factory=set)
    """Those of them that set a count."""
    speeds: Mapping[str, float] | None = None
    """If each station's speed needs a slope: what to add to the factor of some; see `levers`."""

    def given(self, places: Places | None = None, **variables: Dual) -> Scope:
        """This scope with values for the variables of a rule."""
        return replace(self, variables=variables, places=places)

    def fail(self, message: str, key: Key, where: Any = True) -> None:
        """Record a mistake, if `where` holds anywhere."""
        if where is False or not np.any(where):
            return
        entry = int(np.argmax(where))
        if np.ndim(where) == 1 and not self.places:
            at = [f"{name} = {x.value[entry]:g}" for name, x in self.variables.items()]
            message += f" (where {', '.join(at)})" if at else ""
        place = self.places.mistake(message, key, entry) if self.places else Mistake(message, key)
        self.mistakes.append(place)

    def number(self, cell: Any, key: Key, within: Range = ANY) -> Dual:
        """The value of a number, an expression or a column."""
        if isinstance(cell, float) and math.isfinite(cell) and not within.fails(cell):
            return Dual(cell)  # a large table is mostly these
        if isinstance(cell, Column):
            number, failed = self._column(cell, key)
        else:
            number, failed = self._cell(cell, key, self.variables)
        if not self.checked:
            return number
        for name, slope in number.slopes.items():
            self.used.add(name)
            if not np.isfinite(slope).all():
                self.rough.add(name)
        wrong = ~np.isfinite(number.value) | within.fails(number.value)
        if not wrong.any():
            return number
        names = (
            parse(cell).names()
            if isinstance(cell, str) and not failed and cell not in self.parameters
            else [cell]
        )
        inherited = any(
            isinstance(n, str) and n in self.parameters and np.isnan(self.parameters[n].value)
            for n in names
        )
        if not (failed or (inherited and self.mistakes)):
            value = np.ravel(number.value)[np.argmax(wrong)]
            shown = f"{brief(cell)} is {value:g}" if isinstance(cell, str) else f"it is {value:g}"
            words = within.words if np.isfinite(value) else "a finite number"
            self.fail(f"must be {words}, but {shown}", key, wrong)
        return Dual(np.where(wrong, np.nan, number.value)[()])

    def fixed(self, cell: Any, key: Key, within: Range = ANY) -> Any:
        """A value that the model's structure depends on, so its parameters have no gradient."""
        number = self.number(cell, key, within)
        self.structural.update(number.slopes)
        return number.value

    def whole(self, cell: Any, key: Key, low: int, high: int) -> Any:
        """A whole number, or an array of them; `low` stands in for a wrong one."""
        within = Range(
            f"a whole number from {low} to the limit of {high:,}",
            lambda x: (np.abs(x - np.round(x)) > 1e-9) | (x < low - 0.5) | (x > high),
        )
        number = self.number(cell, key, within)
        self.structural.update(number.slopes)
        self.counts.update(number.slopes)
        return np.nan_to_num(np.round(number.value), nan=low)

    def count(self, cell: Any, key: Key, high: int) -> float:
        """A whole number from 1, or `infinite`."""
        if str(cell).strip().lower() in INFINITE:
            return math.inf
        return int(self.whole(cell, key, 1, high))

    def probabilities(self, shares: Sequence[Dual], key: Key, what: str) -> list[Dual]:
        """Probabilities that must sum to 1; rounded ones are rescaled."""
        whole = total(shares)
        if self.checked:
            off = np.abs(whole.value - 1)
            if np.any(off > SUM_TOLERANCE):
                found = np.ravel(whole.value)[np.nanargmax(off)]
                problem = f"the probabilities sum to {found:.6g}; make them sum to 1"
                self.fail(problem, key, off > SUM_TOLERANCE)
            elif np.any(off > SUM_ROUNDING):
                self.warnings.append(f"{what} don't quite sum to 1, so they were rescaled")
        return [share / whole for share in shares]

    def _cell(self, cell: Any, key: Key, variables: Any) -> tuple[Dual, bool]:
        if isinstance(cell, float):
            return Dual(cell), False
        try:
            values: Any = ChainMap(variables, self.parameters)  # type: ignore[arg-type]
            if cell in values:
                return values[cell], False
            return evaluate(parse(str(cell)), values), False
        except ExpressionError as error:
            self.fail(str(error), key)
            return Dual(math.nan), True

    def _column(self, column: Column, key: Key) -> tuple[Dual, bool]:
        shape = np.broadcast_shapes(*(np.shape(x.value) for x in self.variables.values()))
        shape = shape or column.numbers.shape
        value = np.empty(shape)
        value.T[...] = column.numbers
        number, failed = Dual(value), False
        order = np.argsort(column.codes, kind="stable") if column.texts else column.codes[:0]
        ends = np.searchsorted(column.codes[order], np.arange(len(column.texts) + 1))
        for text, start, end in zip(column.texts, ends, ends[1:]):
            if not len(rows := order[start:end]):
                continue
            inner = replace(self, places=self.places.take(rows) if self.places else None)
            part, wrong = inner._cell(text, key, {k: x[rows] for k, x in self.variables.items()})
            value[rows], failed = part.value, failed or wrong
            for name, slope in part.slopes.items():
                if name not in number.slopes:
                    number.slopes[name] = np.zeros(shape)
                number.slopes[name][rows] = slope
        return number, failed
