"""Timetables, typed out or from a column of a CSV file."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, Tag

from dsim import limits
from dsim.errors import Key, SpecError, brief
from dsim.models.dual import Dual, stack
from dsim.models.timetable import Timetable
from dsim.spec.reading.csv_table import Table
from dsim.spec.reading.document import fold
from dsim.spec.reading.files import Files
from dsim.spec.reading.selection import rows_where
from dsim.spec.values.fields import Cell, Name, Section, by_shape
from dsim.spec.values.observed import DecimalMark, refuse_summary
from dsim.spec.values.scope import NOT_NEGATIVE, POSITIVE, Column, Scope
from dsim.spec.values.series import members

_OF_A_FILE = ("column", "where", "encoding", "decimal")
_ROUNDING = 1e-9
_Values = Annotated[
    Annotated[list[Cell], Field(min_length=1), Tag("<list>")] | Annotated[Name, Tag("<cell>")],
    by_shape(list="<list>", other="<cell>"),
]


class TimetableSpec(Section):
    """Values that each hold for a while, in turn, and then repeat."""

    every: Cell = Field(description="The time that each value holds for")
    values: _Values | None = Field(default=None, description="A list, or the name of a series")
    scale: Cell | None = Field(default=None, description="Multiplies every value")
    file: Name | None = Field(default=None, description="A CSV file with a row for each value")
    column: Name | None = None
    where: dict[str, Name] | None = Field(
        default=None, description="Column: the value that a row must have there"
    )
    encoding: Name | None = Field(
        default=None, description="The file's code page, if it isn't Unicode"
    )
    decimal: DecimalMark | None = Field(
        default=None, description="The file's decimal mark, if it doesn't show"
    )

    def build(self, scope: Scope, key: Key, is_count: bool = False) -> Timetable:
        """The timetable. After a mistake it is a placeholder."""
        before = len(scope.mistakes)
        every = float(scope.fixed(self.every, (*key, "every"), POSITIVE))
        values = self._values(scope, key, is_count and self.scale is None)
        if self.scale is not None:
            values = values * scope.number(self.scale, (*key, "scale"), NOT_NEGATIVE)
        values = values.spread(len(values.value))
        if np.isfinite(every) and np.isinf(every * len(values.value)):
            scope.fail("the timetable's length overflows; use a smaller number", (*key, "every"))
        if is_count and len(scope.mistakes) == before:
            values = _counts(values, scope, key)
        if len(scope.mistakes) > before or not np.isfinite([every, *values.value]).all():
            return Timetable(1.0, Dual(np.ones(1)))
        return Timetable(every, values)

    def _values(self, scope: Scope, key: Key, is_whole: bool) -> Dual:
        if (self.values is None) == (self.file is None):
            scope.fail("give a timetable either `values` or a `file`", key)
        elif self.values is None:
            request = (self.file, self.column, repr(self.where), self.encoding, self.decimal)
            try:
                values, warnings = scope.files.remember(
                    ("timetable", is_whole, *request), lambda: self._read(scope.files, is_whole)
                )
                scope.warnings.extend(warnings)
                return Dual(values)
            except SpecError as error:
                scope.mistakes.extend(error.mistakes)
        else:
            for name in (name for name in _OF_A_FILE if getattr(self, name) is not None):
                scope.fail("this belongs with a `file`; remove it", (*key, name))
            listed: Any = self.values
            if isinstance(listed, str) and not (listed := members(listed, scope.parameters)):
                problem = f"must be a list, or the name of a series, not {brief(self.values)}"
                scope.fail(problem, (*key, "values"))
                return Dual(np.ones(1))
            cells = enumerate(listed)
            return stack([scope.number(x, (*key, "values", k), NOT_NEGATIVE) for k, x in cells])
        return Dual(np.ones(1))

    def _read(self, files: Files, is_whole: bool) -> tuple[np.ndarray, list[str]]:
        assert self.file
        name, where = fold(self.column) if self.column else "", self.where or {}
        table = files.table(self.file, self.encoding, [*filter(None, [name]), *where], self.decimal)
        for column, value in where.items():
            table = rows_where(table, fold(column), value)
        refuse_summary(table)
        return _column(table, name, is_whole), table.warnings


def _column(table: Table, name: str, is_whole: bool) -> np.ndarray:
    """A row that was left out would move all later ones in time, so none may be empty."""
    cells = table.numbers(name)
    empty = [line for line, cell in zip(table.lines, cells) if not cell]
    if empty := empty + [line for line in table.gaps if line < table.lines[-1]]:
        problem = "a timetable needs a value in every row; write 0 where there is none"
        raise table.error(problem, min(empty), name)
    column = Column.of(cells)
    wrong = (column.codes >= 0) | ~np.isfinite(column.numbers) | (column.numbers < 0)
    if is_whole:
        wrong |= column.numbers != np.round(column.numbers)
    if wrong.any():
        row, kind = int(np.argmax(wrong)), "whole number" if is_whole else "number"
        problem = (
            f"{brief(cells[row])} can't be in this timetable; write a {kind} that is 0 or more"
        )
        raise table.error(problem, table.lines[row], name)
    return column.numbers


def _counts(values: Dual, scope: Scope, key: Key) -> Dual:
    scope.structural.update(values.slopes)
    scope.counts.update(values.slopes)
    counts = np.round(values.value)
    wrong = (np.abs(values.value - counts) > _ROUNDING) | (counts > limits.SERVERS)
    if wrong.any():
        k = int(np.argmax(wrong))
        scope.fail(
            f"value {k + 1} is {values.value[k]:g}, but must be a whole number up to the limit of "
            f"{limits.SERVERS:,}",
            key,
        )
    elif not counts.any():
        scope.fail("every value is 0, so no work could ever be done; raise one", key)
    return Dual(counts)


def _refuse_list(value: Any) -> Any:
    """A list where a timetable may stand lacks the time that each value holds for."""
    if isinstance(value, list):
        raise ValueError(f"for a timetable, write {{every: t, values: {brief(value)}}}")
    return value


TimedCount = Annotated[
    Annotated[TimetableSpec, Tag("<dict>")] | Annotated[Cell, Tag("<cell>")],
    by_shape(dict="<dict>", other="<cell>"),
    BeforeValidator(_refuse_list),
]


def build_shifts(spec: TimetableSpec, scope: Scope, key: Key) -> tuple[int, Timetable | None]:
    """The highest count, and the timetable unless the count never changes."""
    shifts = spec.build(scope, key, is_count=True)
    return int(shifts.most), shifts if np.ptp(shifts.values.value) else None
