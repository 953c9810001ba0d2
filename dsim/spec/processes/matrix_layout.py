"""Which cells of a file are a square matrix, and which state each row and column stands for.

Labels are matched to the states by name. Those that a program made up, such as V1, V2 or 0, 1, say
nothing: that side then follows the other side's labels, or else the order of `states`.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dsim.errors import Mistake, SpecError, brief
from dsim.spec.processes.states import States
from dsim.spec.reading.grid import Grid, Row
from dsim.spec.reading.numerals import is_number
from dsim.spec.reading.text import UNKNOWN, wrong_encoding
from dsim.spec.values.expressions import ExpressionError, parse


class Matrix(NamedTuple):
    """The entries of a square matrix, as they are written."""

    rows: list[Row]
    origins: np.ndarray
    """The state of each row."""
    targets: np.ndarray
    """The state of each column."""


@dataclass(frozen=True)
class Layout:
    """Tells a matrix from its titles and labels."""

    grid: Grid
    states: States
    variables: Collection[str]
    """The names that an entry may use."""

    def has_entries(self) -> bool:
        """Whether the file could be meant as a matrix at all."""
        return any(map(self._is_entries, self.grid.rows))

    def matrix(self) -> Matrix:
        """The matrix; raises SpecError unless it has a row and a column for each state."""
        header, rows = self._split_header()
        for row in rows:
            if len(row.cells) != len(rows[0].cells):
                problem = (
                    f"this row has {len(row.cells)} cells, and the matrix's first has "
                    f"{len(rows[0].cells)}; fill every cell, with 0 where there is no transition"
                )
                raise self._error(problem, row.line)
        labels = [row.cells[0] for row in rows]
        has_labels = self._has_row_labels(labels, header, len(rows[0].cells))
        if has_labels:
            rows = [Row(row.line, row.cells[1:]) for row in rows]
        self._check_size(rows)
        origins = self._positions(labels, [row.line for row in rows]) if has_labels else None
        targets = self._columns(header or self._header_in_comment(rows[0].line))
        if origins is None:
            origins = np.arange(len(rows)) if targets is None else targets
        return Matrix(rows, origins, origins if targets is None else targets)

    def _split_header(self) -> tuple[Row | None, list[Row]]:
        """The row of column labels, if there is one, and the rows of entries."""
        start = next(k for k, row in enumerate(self.grid.rows) if self._is_entries(row))
        above, rows = self.grid.rows[:start], self.grid.rows[start:]
        if len(rows) > 1 and self._is_header_of_numbers(rows):
            return rows[0], rows[1:]
        least = max(2, len(rows[0].cells) - 1)
        for row in reversed(above):
            filled = [cell for cell in row.cells if cell]
            if len(filled) >= least or all(cell in self.states.positions for cell in filled):
                return row, rows
        return None, rows

    def _is_header_of_numbers(self, rows: list[Row]) -> bool:
        """Whether a first row that could be entries is labels, as 0, 1, 2 from pandas is."""
        first, size = rows[0].cells, len(self.states.names)
        if not self._is_entry(first[0]) and len(first) > 2 and self._are_labels(first[1:]):
            return not first[0] or len(rows) in (len(first), size + 1)
        filled = [cell for cell in first if cell]
        return len(rows) == len(filled) + 1 and self._are_labels(filled)

    def _has_row_labels(self, cells: list[str], header: Row | None, width: int) -> bool:
        if width == 1:
            return False
        if 2 * sum(bool(cell) and not self._is_entry(cell) for cell in cells) > len(cells):
            return True
        has_corner = header is not None and not header.cells[0]
        return has_corner or (width == len(cells) + 1 and self._are_labels(cells))

    def _check_size(self, rows: list[Row]) -> None:
        height, width, size = len(rows), len(rows[0].cells), len(self.states.names)
        if height != width:
            problem = (
                f"the matrix has {height} rows and {width} columns, so it is not square; give it a "
                f"row and a column for each of the {size} states, or list the transitions under "
                "the headings from and to"
            )
            raise self._error(problem, rows[0].line)
        if height != size:
            problem = f"the matrix is {height} by {height}, but there are {size} states"
            raise self._error(f"{problem}; make `states` match it", rows[0].line)

    def _header_in_comment(self, first_line: int) -> Row | None:
        """A comment above the entries that lists the states, though perhaps with a slip."""
        size = len(self.states.names)
        for line, words in reversed(self.grid.comments):
            labels = self._rejoined(words)
            if line < first_line and len(labels) in (size, size + 1):
                known = len({self._find(label) for label in labels[-size:]} - {None})
                if not "".join(self.states.names).isascii():
                    known += sum(map(self._is_unreadable, labels))
                if 2 * known > size:
                    return Row(line, labels)
        return None

    def _rejoined(self, words: list[str]) -> list[str]:
        """Words, with those that together name a state as one."""
        most = 1 + max(name.count(" ") for name in self.states.names)
        labels, done = [], 0
        while done < len(words):
            counts = range(min(most, len(words) - done), 1, -1)
            names = self.states.positions
            count = next((k for k in counts if " ".join(words[done : done + k]) in names), 1)
            labels.append(" ".join(words[done : done + count]))
            done += count
        return labels

    def _columns(self, header: Row | None) -> np.ndarray | None:
        if header is None:
            return None
        size, labels = len(self.states.names), header.cells
        if len(labels) == size + 1:
            labels = labels[1:] if labels[-1] else labels[:-1]
        if len(labels) != size or not all(labels):
            count = sum(map(bool, labels))
            problem = f"{count} labels stand over {size} columns; give each one, or remove the line"
            raise self._error(problem, header.line)
        return self._positions(labels, [header.line] * size)

    def _positions(self, labels: Sequence[str], lines: Sequence[int]) -> np.ndarray | None:
        """The states that labels name; None if they only count."""
        found = [self._find(label) for label in labels]
        is_partly_named = not labels[0].isdigit() and any(
            x in self.states.positions for x in labels
        )
        if None in found and _only_count(labels) and not is_partly_named:
            return None
        seen = set()
        for label, line, position in zip(labels, lines, found):
            if self._is_unreadable(label):
                raise SpecError([wrong_encoding(self.grid.file, line)])
            if position is None:
                raise self._error(self.states.unknown(label), line)
            if position in seen:
                raise self._error(f"the label {brief(label)} repeats; name each state once", line)
            seen.add(position)
        return np.array(found)

    @cached_property
    def _respelt(self) -> dict[str, int]:
        """The states as R and MATLAB rewrite their names, if that keeps them apart."""
        found = {_as_variable(name): k for name, k in self.states.positions.items()}
        return found if len(found) == len(self.states.names) else {}

    def _find(self, label: str) -> int | None:
        if label in self.states.positions or self._is_unreadable(label):
            return self.states.positions.get(label)
        return self._respelt.get(_as_variable(label))

    def _are_labels(self, cells: Sequence[str]) -> bool:
        found = {self._find(cell) for cell in cells}
        return _only_count(cells) or (None not in found and len(found) == len(cells))

    def _is_unreadable(self, cell: str) -> bool:
        return self.grid.is_legacy and UNKNOWN in cell

    def _is_entries(self, row: Row) -> bool:
        """Whether a row is mostly entries, beside the label that it may start with."""
        filled = [cell for cell in row.cells[1:] if cell]
        if not filled:
            return self._is_entry(row.cells[0])
        count = sum(map(self._is_entry, filled))
        starts_a_row = self._is_entry(row.cells[0]) or self._find(row.cells[0]) is not None
        return 2 * count > len(filled) or (count > 0 and starts_a_row)

    def _is_entry(self, cell: str) -> bool:
        if is_number(cell):
            return True
        try:
            return bool(cell) and all(name in self.variables for name in parse(cell).names())
        except ExpressionError:
            return False

    def _error(self, problem: str, line: int) -> SpecError:
        return SpecError([Mistake(problem, line=line, file=self.grid.file)])


def _only_count(labels: Sequence[str]) -> bool:
    """Whether labels are one word, or none, with the numbers from 0 or from 1."""
    if not (first := re.fullmatch(r"([^\W\d][^\d]*|)([01])", labels[0])):
        return False
    return all(label == f"{first[1]}{k}" for k, label in enumerate(labels, int(first[2])))


def _as_variable(name: str) -> str:
    """What is left of a name when `in use` becomes in.use or inUse, and 3 becomes 3.0 or X3."""
    if re.fullmatch(r"[-+]?\d+(\.\d*)?", name):
        return repr(float(name))
    if re.fullmatch(r"[Xx]\d+", name):
        return repr(float(name[1:]))
    return re.sub(r"^x(?=\d)|[\W_]", "", name.casefold())
