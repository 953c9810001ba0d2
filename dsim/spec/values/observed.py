"""Times that were observed, from a CSV file."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np

from dsim.errors import brief
from dsim.spec.reading.csv_table import Table
from dsim.spec.reading.document import fold
from dsim.spec.values.fields import keyword
from dsim.spec.values.scope import Column, Scope

_Marks = Literal["point", "comma"]
DecimalMark = Annotated[_Marks, keyword(_Marks)]

FILE_KEYS = frozenset({"file", "encoding", "decimal", "column"})
"""The keys that say which file to read, and how. None of them is an expression."""
_SUMMARIES = ("total", "totals", "sum", "mean", "average")


def observed_times(keys: Mapping[str, Any], scope: Scope) -> np.ndarray:
    """The times that the keys of a distribution point to, in the order of the file."""
    used = [keys["column"]] if "column" in keys else []
    table = scope.files.table(keys["file"], keys.get("encoding"), used, keys.get("decimal"))
    _refuse_summary(table)
    names = [fold(name) for name in used] or [""]
    table = _filled_rows(table, names)
    times = _numbers(table, names[0])
    scope.warnings.extend(table.warnings)
    return times


def _refuse_summary(table: Table) -> None:
    for cells in table.columns.values():
        if fold(cells[-1]).rstrip(":") in _SUMMARIES:
            raise table.error(f"a {cells[-1]!r} row is no observation; remove it", table.lines[-1])


def _filled_rows(table: Table, names: list[str]) -> Table:
    """The rows that have a cell in each of these columns; a warning tells of the others."""
    empty = {k for name in names for k, cell in enumerate(table.columns[name]) if not cell}
    columns = " or ".join(map(repr, names)) if names[0] else "time"
    if len(empty) == len(table.lines):
        raise table.error(f"the column {columns} is empty; fill it, or name another")
    if lines := sorted([*table.gaps, *(table.lines[k] for k in empty)]):
        count = f"{len(lines):,} of {len(table.lines) + len(table.gaps):,}"
        table.warn(
            f"{count} rows are left out for an empty {columns} cell, which biases the times if "
            "those were long or 0; fill or remove them",
            lines,
        )
    return table.take([k for k in range(len(table.lines)) if k not in empty]) if empty else table


def _numbers(table: Table, name: str) -> np.ndarray:
    cells = table.numbers(name)
    column = Column.of(cells)
    wrong = (column.codes >= 0) | ~np.isfinite(column.numbers) | (column.numbers < 0)
    if wrong.any():
        row = int(np.argmax(wrong))
        problem = f"{brief(cells[row])} is not a time; write a number that is 0 or more"
        raise table.error(problem, table.lines[row], name)
    return column.numbers
