"""A file without named columns as rows of cells, the way programs save a matrix."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

from dsim.spec.reading.csv_table import tidied
from dsim.spec.reading.numerals import is_number
from dsim.spec.reading.records import check_bars, records
from dsim.spec.reading.text import TableText

_COMMENT_MARKS = ("#", "%")
_QUOTED = re.compile(r'"[^"]*"')


class Row(NamedTuple):
    """The cells of one line."""

    line: int
    cells: list[str]


class Grid(NamedTuple):
    """The rows that hold anything, without the empty columns at their right."""

    rows: list[Row]
    comments: list[Row]
    """Each as the words after its last colon, since numpy saves a header as a comment."""
    delimiter: str
    file: str
    is_legacy: bool


def read_grid(text: TableText) -> Grid:
    """Split a file at its semicolons, tabs, bars, commas or spaces."""
    lines = list(text.lines)
    remarks = {}
    for k, line in enumerate(lines):
        if line.lstrip().startswith(_COMMENT_MARKS):
            remarks[k + 1], lines[k] = re.split("[:=]", line.lstrip("#% \t"))[-1].strip(), "\n"
    # Titles come first, so the last lines show the delimiter; two of them, as one may be cut short.
    last = [line.strip() for line in lines if line.strip()][-2:]
    delimiter = next((mark for mark in map(_delimiter, reversed(last)) if mark != " "), " ")
    if delimiter == "|" and text.is_legacy:
        check_bars(lines, 0, text.file)
    if delimiter == " ":
        lines = [line.strip() + "\n" for line in lines]
    rows = [Row(line, tidied(cells)) for line, cells in records(lines, 0, delimiter, text.file)]
    rows = [row for row in rows if any(row.cells)]
    width = max((_filled_width(row.cells) for row in rows), default=0)
    return Grid(
        [Row(row.line, row.cells[:width]) for row in rows],
        [Row(line, _words(remark)) for line, remark in remarks.items()],
        delimiter,
        text.file,
        text.is_legacy,
    )


def _delimiter(line: str) -> str:
    bare = _QUOTED.sub("_", line)
    first, *others = bare.split() or [""]
    has_decimal_commas = (
        bool(others)
        and first[-1] != ","
        and all(is_number(cell) and cell.count(",") <= 1 and cell[-1] != "," for cell in others)
    )
    marks = ";\t|" if has_decimal_commas else ";\t|,"
    return next((mark for mark in marks if mark in bare), " ")


def _words(remark: str) -> list[str]:
    delimiter = next((mark for mark in ";\t|," if mark in remark), " ")
    try:
        cells = next(csv.reader([remark], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    return [cell for cell in tidied([cell.strip("[]' ") for cell in cells]) if cell]


def _filled_width(cells: Sequence[str]) -> int:
    return next(len(cells) - k for k, cell in enumerate(reversed(cells)) if cell)
