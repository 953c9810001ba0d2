"""The rules in a CSV file of transitions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, get_args

import numpy as np

from dsim.errors import Key, SpecError, brief, listing, nearest, suggestion
from dsim.spec.processes.rule import MEASURES, Rule
from dsim.spec.processes.states import States
from dsim.spec.reading.csv_table import Table
from dsim.spec.reading.document import fold
from dsim.spec.values.distributions import Kinds
from dsim.spec.values.scope import Column, Places, Scope

_SOJOURN_COLUMNS = (
    "dist",
    "mean",
    "sd",
    "cv",
    "value",
    "low",
    "mode",
    "high",
    "stages",
    "shape",
    "scale",
)


def rules_of_table(table: Table, states: States, scope: Scope, key: Key) -> Iterator[Rule]:
    """One rule for each pattern of filled cells, action and distribution."""
    headings = {name: name for name in ("from", "to", "action", "lump", *MEASURES)}
    headings |= {name: f"sojourn.{name}" for name in _SOJOURN_COLUMNS}
    headings |= {
        f"sojourn{mark}{name}": f"sojourn.{name}"
        for mark in "._"
        for name in (*_SOJOURN_COLUMNS, "rate")
    }
    headings |= {"sojourn": "sojourn.mean"}
    columns: dict[str, Sequence[str]] = {}
    for name in table.columns:
        if headings.get(name) in columns:
            raise table.error(f"the column {brief(name)} repeats another; keep one")
        if name in headings:
            words = headings[name] in ("from", "to", "action", "sojourn.dist")
            columns[headings[name]] = table.words(name) if words else table.numbers(name)
        elif nearest(name, headings, 0.7):
            raise table.error(f"unknown column {brief(name)}; {suggestion(name, headings)}")
        else:
            scope.warnings.append(
                f"the transitions' column {brief(name)} means nothing to dsim, and is not used"
            )
    scope.warnings.extend(table.warnings)
    origin, target = (_positions(table, columns.pop(end), end, states) for end in ("from", "to"))
    blank = [""] * len(origin)
    actions, dists = columns.pop("action", blank), columns.pop("sojourn.dist", blank)
    groups: dict[tuple[Any, ...], list[int]] = {}
    for row, form in enumerate(zip(actions, dists, *(map(bool, c) for c in columns.values()))):
        groups.setdefault(form, []).append(row)
    lines = np.array(table.lines)
    for (action, dist, *filled), rows in groups.items():
        given = {
            name: Column.of([cells[row] for row in rows])
            for (name, cells), present in zip(columns.items(), filled)
            if present
        }
        sojourn: dict[str, Any] = {k[8:]: given.pop(k) for k in list(given) if "." in k}
        if sum(name in given for name in MEASURES) != 1:
            raise table.error(
                f"fill exactly one of the columns {listing(MEASURES)}", table.lines[rows[0]]
            )
        if dist and fold(dist) not in get_args(Kinds):
            problem = f"unknown distribution {brief(dist)}; {suggestion(dist, get_args(Kinds))}"
            raise table.error(problem, table.lines[rows[0]], "dist")
        law = {"dist": fold(dist) or "exponential", **sojourn} if dist or sojourn else None
        places = Places(lines[rows], key, table.file)
        yield Rule(origin[rows], target[rows], given, law, action or None, key, places)


def _positions(table: Table, cells: Sequence[str], column: str, states: States) -> np.ndarray:
    found = np.array([states.positions.get(cell, -1) for cell in cells])
    if unknown := np.flatnonzero(found < 0).tolist():
        written = Column.of([cells[row] for row in unknown])
        if states.names[0] == f"{states.numbers[0]:g}":  # spreadsheets write state 3 as 3.0
            found[unknown] = np.where(written.codes < 0, states.numbered(written.numbers), -1)
        wrong = np.flatnonzero(found < 0)[:20].tolist()
        errors = [
            table.error(states.unknown(cells[row]), table.lines[row], column) for row in wrong
        ]
        if errors:
            raise SpecError(error.mistakes[0] for error in errors)
    return found
