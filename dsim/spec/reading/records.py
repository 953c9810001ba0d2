"""The lines of a CSV file as rows of cells, without letting a stray quote swallow any.

A quoted cell may hold line breaks, so a quote that is left open takes in every line up to the next
quote. If that one ends a cell, as an inch mark may, the file is even valid CSV. What gives it away
is that the lines inside the cell look like rows themselves.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice

from dsim.errors import Mistake, SpecError
from dsim.spec.reading.text import UNKNOWN, wrong_encoding

NO_DELIMITER = "\x1f"
"""Stands in for the delimiter of a file with one column."""

_FIGURE = re.compile(r"[-+]?[.,]?\d[-+\d.,:/% eETZ]*")
"""A number, a date or a time."""
_TELLING_WIDTH = 4
"""Prose hardly ever splits into this many cells on each of its lines."""


def records(
    lines: Sequence[str], start: int, delimiter: str, file: str
) -> Iterator[tuple[int, list[str]]]:
    """Each row from `lines[start]` on, with the number of the line on which it begins."""
    # The empty line at the end makes a quote left open on the last line span lines like any other.
    source = chain(islice(lines, start, None), ["\n"])
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    done = start
    try:
        for row in reader:
            first, done = done, start + reader.line_num
            if done > first + 1 and _swallows_rows(lines[first:done], row, delimiter):
                raise open_quote(file, first + 1, min(done, len(lines)))
            yield first + 1, row
    except csv.Error as error:
        if start + reader.line_num > done + 1:
            raise open_quote(file, done + 1, start + reader.line_num) from None
        problem = f"not a CSV file ({error}); check its quotes"
        raise SpecError([Mistake(problem, line=done + 1, file=file)]) from None


def open_quote(file: str, line: int, last: int) -> SpecError:
    """The error for a quote that opens on one line, and runs on to another."""
    problem = "a quote opens on this line and is not closed on it"
    if last > line:
        problem += f", so the rows down to line {last} would be lost in one cell"
    return SpecError([Mistake(f"{problem}; close the quote, or remove it", line=line, file=file)])


def check_bars(lines: Sequence[str], start: int, file: str) -> None:
    """Refuse a bar that may be half of a letter, in a file whose code page is unknown.

    In Shift JIS, GBK and Big5 the second byte of a letter may be a bar, though never a comma,
    semicolon, tab, space or quote. Such a bar is a delimiter if its row has as many cells as every
    other, and some row is beyond doubt.
    """
    widths, doubtful, is_anchored = set(), [], False
    for line, row in records(lines, start, "|", file):
        if len(row) > 1:
            widths.add(len(row))
            if any(cell.endswith(UNKNOWN) for cell in row[:-1]):
                doubtful.append(line)
            else:
                is_anchored = True
    if doubtful and (len(widths) > 1 or not is_anchored):
        raise SpecError([wrong_encoding(file, doubtful[0])])


def is_figure(cell: str) -> bool:
    """Whether a cell looks like a number, a date or a time."""
    return bool(_FIGURE.fullmatch(cell.strip()))


def _swallows_rows(lines: Sequence[str], row: list[str], delimiter: str) -> bool:
    """Whether lines that were read as one row are several."""
    padding = re.compile(f'" +(?={re.escape(delimiter)}|$)')
    tight = [padding.sub('"', line) for line in lines]
    try:
        list(csv.reader(tight, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    apart = [line.replace('"', "").split(delimiter) for line in lines if line.strip()]
    if len(row) >= _TELLING_WIDTH and len(apart) > 1 and {len(x) for x in apart} == {len(row)}:
        return True
    figures = [k for k, cell in enumerate(row) if is_figure(cell)]

    def is_row(cells: list[str]) -> bool:
        if not figures or len(cells) <= figures[-1]:
            return False
        filled = [cells[k] for k in figures if cells[k].strip()]
        return bool(filled) and all(map(is_figure, filled))

    return is_row(apart[0]) and any(is_row(x) and len(x) <= len(row) for x in apart[1:])
