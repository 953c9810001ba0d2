"""Transitions, whether listed, given by rule or read from CSV, as arrays of state pairs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, get_args

import numpy as np
from pydantic import Field, Tag

from dsim import limits
from dsim.errors import Key, SpecError, brief, listing, nearest, suggestion
from dsim.models.dual import Dual
from dsim.spec.distributions import DistributionSpec, Kinds
from dsim.spec.document import fold
from dsim.spec.expressions import ExpressionError, Node, evaluate, parse
from dsim.spec.fields import Cell, Name, Section, by_shape
from dsim.spec.scope import Column, Places, Scope
from dsim.spec.states import States
from dsim.spec.table import Table

MEASURES = ("probability", "weight", "rate")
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
_PAIRS_AT_ONCE = 2_000_000


class TransitionSpec(Section):
    """One transition, or a rule for many: a missing `from` or `to` means every state."""

    from_: Name | None = Field(
        default=None, alias="from", description="Left out: every state, as i"
    )
    to: Name | None = Field(
        default=None, description="A state or an expression in i; left out: every j"
    )
    where: Cell | None = Field(default=None, description="A condition on i and j")
    probability: Cell | None = None
    weight: Cell | None = Field(
        default=None, description="Normalised over the transitions from a state"
    )
    rate: Cell | None = Field(default=None, description="Races the state's other rates")
    sojourn: DistributionSpec | None = None
    lump: Cell | None = Field(default=None, description="A cost paid as the sojourn starts")
    action: Name | None = None


class FileSpec(Section):
    """A CSV file of transitions, beside the spec."""

    file: Name
    encoding: Name | None = Field(
        default=None, description="The file's code page, if it isn't Unicode"
    )


Transitions = Annotated[
    Annotated[list[TransitionSpec], Tag("<list>")] | Annotated[FileSpec, Tag("<dict>")],
    by_shape(dict="<dict>", other="<list>"),
]


@dataclass(frozen=True, eq=False)
class Rule:
    """Transitions that are evaluated together. A cell is one expression, or a Column."""

    origin: np.ndarray
    target: np.ndarray
    cells: Mapping[str, Any]
    """One of the measures, and perhaps `lump`."""
    sojourn: Mapping[str, Any] | None
    action: str | None
    key: Key
    places: Places | None = None

    @property
    def measure(self) -> str:
        """Whether the transitions have a probability, a weight or a rate."""
        return next(name for name in MEASURES if name in self.cells)

    def take(self, rows: Any) -> Rule:
        """Some of the transitions."""

        def part(cells: Mapping[str, Any]) -> dict[str, Any]:
            return {k: x.take(rows) if isinstance(x, Column) else x for k, x in cells.items()}

        return replace(
            self,
            origin=self.origin[rows],
            target=self.target[rows],
            cells=part(self.cells),
            sojourn=self.sojourn and part(self.sojourn),
            places=self.places and self.places.take(rows),
        )


def read_rules(
    written: list[TransitionSpec] | FileSpec, states: States, scope: Scope, key: Key
) -> list[Rule]:
    """The rules of a process."""
    if isinstance(written, FileSpec):
        try:
            table = scope.files.table(written.file, written.encoding, ["from", "to"])
            return list(_from_table(table, states, scope, key))
        except SpecError as error:
            scope.mistakes.extend(error.mistakes)
            return []
    rules: list[Rule] = []
    room = limits.PROCESS_TRANSITIONS
    listed: dict[str, list[tuple[int, TransitionSpec]]] = {}
    for k, spec in enumerate(written):
        cells = _cells(spec)
        if sum(name in cells for name in MEASURES) != 1:
            scope.fail("give a transition one of probability, weight and rate", (*key, k))
        elif spec.where is None and {spec.from_, spec.to} <= states.positions.keys():
            sojourn = spec.sojourn.cells() if spec.sojourn else {}
            shape = [(name, _varies(name, cell) or cell) for name, cell in sojourn.items()]
            listed.setdefault(repr((list(cells), shape, spec.action)), []).append((k, spec))
        else:
            origin, target = _pairs(spec, states, scope, (*key, k), room)
            room -= len(origin)
            law = spec.sojourn.cells() if spec.sojourn else None
            rules.append(Rule(origin, target, cells, law, spec.action, (*key, k)))
    return rules + [_from_list(group, states, key) for group in listed.values()]


def _cells(spec: TransitionSpec) -> dict[str, Any]:
    return {name: x for name in (*MEASURES, "lump") if (x := getattr(spec, name)) is not None}


def _varies(name: str, cell: Any) -> bool:
    """Whether a key of a sojourn can differ between the transitions of one rule."""
    return name not in ("dist", "file", "column", "encoding") and not isinstance(cell, list)


def _from_list(group: Sequence[tuple[int, TransitionSpec]], states: States, key: Key) -> Rule:
    """Join listed transitions of one form, so that a long list costs little more than a file."""
    specs = [spec for _, spec in group]
    origin, target = np.array(
        [[states.positions[str(name)] for name in (spec.from_, spec.to)] for spec in specs]
    ).T
    cells = {name: Column.of([getattr(spec, name) for spec in specs]) for name in _cells(specs[0])}
    sojourn = specs[0].sojourn and {
        name: Column.of([getattr(spec.sojourn, name) for spec in specs]) if _varies(name, x) else x
        for name, x in specs[0].sojourn.cells().items()
    }
    places = Places(np.array([k for k, _ in group]), key)
    return Rule(origin, target, cells, sojourn or None, specs[0].action, key, places)


def _from_table(table: Table, states: States, scope: Scope, key: Key) -> Iterator[Rule]:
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
    for name, cells in table.columns.items():
        if headings.get(name) in columns:
            raise table.error(f"the column {brief(name)} repeats another; keep one")
        if name in headings:
            words = headings[name] in ("from", "to", "action", "sojourn.dist")
            columns[headings[name]] = cells if words else table.numbers(name)
        elif nearest(name, headings, 0.7):
            raise table.error(f"unknown column {brief(name)}; {suggestion(name, headings)}")
        else:
            scope.warnings.append(
                f"the transitions' column {brief(name)} means nothing to dsim, and is not used"
            )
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


def _pairs(
    spec: TransitionSpec, states: States, scope: Scope, key: Key, room: int
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of states that a rule covers, in the order of their origins."""
    none, everyone = np.zeros(0, int), np.arange(len(states.names))
    origins = everyone if spec.from_ is None else _named(spec.from_, states, scope, (*key, "from"))
    i = Dual(states.numbers[origins])
    if spec.to is None:
        pinned = _pinned(spec.where, scope, i)
    elif spec.to in states.positions or not _is_formula(spec.to, scope):
        pinned = list(states.numbers[_named(spec.to, states, scope, (*key, "to"))])
    else:
        pinned = [scope.given(i=i).fixed(spec.to, (*key, "to"))]
    width = len(everyone) if pinned is None else len(pinned)
    if len(origins) * width > (room if spec.where is None else limits.RULE_PAIRS):
        problem = f"{len(origins) * width:,} pairs of states are past the limit; "
        scope.fail(problem + "name the target, as in `to: i + 1`, or use a CSV file", key)
        return none, none
    found = [(none, none)]
    rows = max(1, _PAIRS_AT_ONCE // max(width, 1))
    if pinned:
        targets = np.sort(np.column_stack([np.broadcast_to(j, origins.shape) for j in pinned]))
    for start in range(0, len(origins) if width else 0, rows):
        origin = origins[start : start + rows]
        j = targets[start : start + rows] if pinned else states.numbers[None, :]
        keep = np.ones((len(origin), width), bool)
        if pinned:
            keep[:, 1:] = j[:, 1:] != j[:, :-1]
        if spec.where is not None:
            inner = scope.given(i=Dual(states.numbers[origin, None]), j=Dual(j))
            keep &= np.nan_to_num(inner.fixed(spec.where, (*key, "where"))) != 0
        row, column = np.nonzero(keep)
        target = states.numbered(j[row, column]) if pinned else column
        if spec.to is not None:
            outside = (target < 0) & np.isfinite(j[row, column])
            problem = f"{brief(spec.to)} is no state; leave that case out with `where`"
            scope.given(i=Dual(states.numbers[origin[row]])).fail(problem, (*key, "to"), outside)
        found.append((origin[row][target >= 0], target[target >= 0]))
        if (room := room - len(row)) < 0:
            scope.fail(f"over the limit of {limits.PROCESS_TRANSITIONS:,} transitions", key)
            return none, none
    return np.concatenate([a for a, _ in found]), np.concatenate([b for _, b in found])


def _named(name: str, states: States, scope: Scope, key: Key) -> np.ndarray:
    """The position of a state, which a formula in the parameters may give."""
    if name in states.positions:
        return np.array([states.positions[name]])
    if _is_formula(name, scope) and "i" not in parse(name).names():
        found = states.numbered(np.atleast_1d(scope.fixed(name, key)))
        if found[0] >= 0:
            return found
    scope.fail(states.unknown(name), key)
    return np.zeros(0, int)


def _is_formula(text: str, scope: Scope) -> bool:
    try:
        names = parse(text).names()
    except ExpressionError:
        return False
    return bool(names) and all(name == "i" or name in scope.parameters for name in names)


def _pinned(where: Cell | None, scope: Scope, i: Dual) -> list[Any] | None:
    """The only values of j that a condition such as `j == i + 1` allows; None if it allows any."""

    def search(node: Node) -> list[Node] | None:
        if node.kind != "chain":
            return None
        if node.label == ("==",):
            for side, other in (node.operands, node.operands[::-1]):
                if side == Node("name", "j") and "j" not in other.names():
                    return [other]
        parts = [search(operand) for operand in node.operands]
        if node.label[0] == "or" and None not in parts:
            return [formula for part in parts for formula in part or ()]
        return next((part for part in parts if part), None) if node.label[0] == "and" else None

    try:
        formulas = search(parse(where)) if isinstance(where, str) else None
        return formulas and [evaluate(x, {**scope.parameters, "i": i}).value for x in formulas]
    except ExpressionError:
        return None
