"""The transitions in a square matrix: of probabilities, or a generator."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsim.errors import Key, Mistake, SpecError, listing
from dsim.models.dual import Dual
from dsim.spec.processes.matrix_layout import Matrix
from dsim.spec.processes.rule import Rule
from dsim.spec.processes.states import States
from dsim.spec.reading.csv_table import Table
from dsim.spec.reading.grid import Grid
from dsim.spec.values.scope import SUM_TOLERANCE, Column, Places, Scope

_SAVED_DIGITS = 1e-6
"""MATLAB saves 8 digits and R prints 7, so a sum that is off by less is not worth a warning."""
_ZERO = 1e-12
"""A probability computed as 1 less the others may come out this far below 0."""


class Entries(NamedTuple):
    """The cells of a matrix that are not 0."""

    origin: np.ndarray
    target: np.ndarray
    cells: Column
    lines: np.ndarray
    """For each state, the line of its row."""
    file: str
    warnings: list[str]


def entries_of(matrix: Matrix, grid: Grid, mark: str | None) -> Entries:
    """Read the numbers and expressions of a matrix. An empty cell is 0."""
    size = len(matrix.rows)
    cells = [cell or "0" for row in matrix.rows for cell in row.cells]
    lines = [row.line for row in matrix.rows for _ in row.cells]
    table = Table(grid.file, {"": cells}, lines, lines[0], grid.delimiter, grid.is_legacy, mark)
    column = Column.of(table.numbers(""))
    kept = np.flatnonzero((column.numbers != 0) | (column.codes >= 0))
    line_of = np.array(lines[::size])[np.argsort(matrix.origins)]
    origin, target = matrix.origins[kept // size], matrix.targets[kept % size]
    return Entries(origin, target, column.take(kept), line_of, grid.file, table.warnings)


def rules_of_matrix(entries: Entries, states: States, scope: Scope, key: Key) -> list[Rule]:
    """The one rule of a matrix. It is a generator if an entry on its diagonal is negative."""
    origin, target, cells = entries.origin, entries.target, entries.cells
    scope.warnings.extend(entries.warnings)
    places = Places(entries.lines[origin], key, entries.file)
    inner = scope.given(places, i=Dual(states.numbers[origin]), j=Dual(states.numbers[target]))
    values = inner.number(cells, key).value
    if not len(values) or np.isnan(values).any():
        return []
    sums, on_diagonal = _Sums(entries, values, states), origin == target
    if (values[on_diagonal] < -_ZERO * np.abs(values).max()).any() or not values.any():
        scope.warnings.extend(sums.check_generator())
        rule = Rule(origin, target, {"rate": cells}, None, None, key, places)
        return [] if on_diagonal.all() else [rule.take(~on_diagonal)]
    sums.check_probabilities()
    if not cells.texts and np.abs(sums.rows - 1).max() < _SAVED_DIGITS:
        cells = cells._replace(numbers=cells.numbers / sums.rows[origin])
    return [Rule(origin, target, {"probability": cells}, None, None, key, places)]


class _Sums:
    """The sums by which a matrix is checked."""

    def __init__(self, entries: Entries, values: np.ndarray, states: States) -> None:
        self.entries, self.values, self.names = entries, values, states.names
        size, on_diagonal = len(self.names), entries.origin == entries.target
        self.rows = np.bincount(entries.origin, values, size)
        self.columns = np.bincount(entries.target, values, size)
        self.diagonal = np.bincount(entries.origin, values * on_diagonal, size)

    def check_probabilities(self) -> None:
        self._refuse_negative(self.values < -_ZERO)
        wrong = np.abs(self.rows - 1) > SUM_TOLERANCE
        if not wrong.any():
            return
        state = self._first(wrong)
        remedy = (
            "make each row sum to 1, or for rates put minus the sum of a row's others on its "
            "diagonal"
        )
        if (np.abs(self.columns - 1) <= SUM_TOLERANCE).all():
            remedy = (
                "the columns sum to 1, so transpose the matrix: a row is the state that is left"
            )
        problem = f"the row of state {self.names[state]} sums to {self.rows[state]:.6g}; {remedy}"
        raise self._error(problem, state)

    def check_generator(self) -> list[str]:
        """The warning, if any, that a diagonal is only nearly right."""
        self._refuse_negative((self.values < 0) & (self.entries.origin != self.entries.target))
        size = np.abs(self.diagonal)
        if (wrong := np.abs(self.rows) > SUM_TOLERANCE * size).any():
            state = self._first(wrong)
            remedy = (
                f"its diagonal is {self.diagonal[state]:.6g}, but must be "
                f"{self.diagonal[state] - self.rows[state]:.6g}; correct it or the row's rates"
            )
            if (np.abs(self.columns) <= SUM_TOLERANCE * size).all():
                remedy = "the columns do, so transpose the matrix: a row is the state that is left"
            problem = f"the generator's row of state {self.names[state]} does not sum to 0"
            raise self._error(f"{problem}; {remedy}", state)
        if not (rounded := np.flatnonzero(np.abs(self.rows) > _SAVED_DIGITS * size).tolist()):
            return []
        return [
            f"the generator's row of state {listing(self.names[k] for k in rounded)} doesn't quite "
            "sum to 0, so the diagonal was set from the rates"
        ]

    def _refuse_negative(self, wrong: np.ndarray) -> None:
        if wrong.any():
            k = int(np.argmax(wrong))
            origin, target = self.entries.origin[k], self.entries.target[k]
            problem = (
                f"the entry from {self.names[origin]} to {self.names[target]} is "
                f"{self.values[k]:.6g}; make it 0 or more, since only a generator's diagonal is "
                "negative"
            )
            raise self._error(problem, origin)

    def _first(self, wrong: np.ndarray) -> int:
        return int(min(np.flatnonzero(wrong), key=lambda state: self.entries.lines[state]))

    def _error(self, problem: str, state: int) -> SpecError:
        line = int(self.entries.lines[state])
        return SpecError([Mistake(problem, line=line, file=self.entries.file)])
