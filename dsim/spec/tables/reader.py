"""From `{file: name}` to validated sections, and from a mistake in one back to its cell."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from pydantic import ValidationError

from dsim.errors import Key, Mistake, SpecError, brief, listing, suggestion
from dsim.spec.networks.failures import FailureSpec
from dsim.spec.networks.families import ChangeSpec
from dsim.spec.networks.lines import StageSpec
from dsim.spec.networks.stations import StationSpec
from dsim.spec.networks.steps import StepSpec
from dsim.spec.reading.csv_table import Table, possible_headings
from dsim.spec.reading.document import name_of
from dsim.spec.reading.files import Files
from dsim.spec.reading.text import UNKNOWN
from dsim.spec.tables.changes import change
from dsim.spec.tables.headings import NOTES, UnknownHeading, keys_of, resembled_key, target_of
from dsim.spec.tables.rows import Row, rows_of
from dsim.spec.values.fields import Findings, Section
from dsim.spec.values.present_jobs import InitialSpec
from dsim.spec.values.tabular import FileSpec, StationTablesSpec, TableSpec
from dsim.spec.values.wording import key_of, mappings, word

S = TypeVar("S", bound=Section)
_EMPTY = "a value is needed here; add one"


class _Layout(NamedTuple):
    """What a kind of table has besides the keys of its section."""

    labels: Mapping[str, str]
    """Headings of names, each with its key."""
    needed: tuple[str, ...]
    """The keys of which a column marks the header."""
    is_export: bool = False
    """Whether it comes from another system, with columns of its own."""


_OF_A_STATION = {"station": "station"}
_LAYOUTS: dict[type[Section], _Layout] = {
    StepSpec: _Layout({"step": "name"}, ("station", "pools")),
    StageSpec: _Layout(dict.fromkeys(("station", "stage", "step"), "name"), ("service",)),
    StationSpec: _Layout({"station": "station", "name": "station"}, ("station",)),
    FailureSpec: _Layout(_OF_A_STATION, ("station",)),
    ChangeSpec: _Layout(_OF_A_STATION, ("station",)),
    InitialSpec: _Layout({}, ("step",), is_export=True),
}
_LISTS: dict[str, tuple[str, type[Section]]] = {
    "failures": ("failures", FailureSpec),
    "setups": ("setup", ChangeSpec),
}
"""The tables that go with one of stations, each with the key that it fills and its rows."""


class TableReader:
    """Reads the tables of one spec, each once. Its mistakes go to the `findings`."""

    def __init__(self, files: Files, findings: Findings) -> None:
        self.files, self.findings = files, findings
        self.warnings: list[str] = []
        self.has_failed = False
        self._read: dict[str, tuple[Any, dict[str, str]]] = {}
        self._parsed: dict[tuple[Any, ...], list[Row]] = {}
        self._origins: dict[int, Row] = {}
        self._named: dict[int, dict[str, str]] = {}

    def read(self, written: dict[str, Any], schema: type[Section], by_name: bool) -> Any:
        """The sections that a mapping with `file` stands for; none after a mistake."""
        at = self.findings.keys.get(id(written), ("network",))
        try:
            spec = validated(StationTablesSpec if by_name else TableSpec, written, at)
            request = repr((schema, spec))
            if request not in self._read:
                self._read[request] = self._sections(spec, schema, at)
        except SpecError as error:
            self.findings.mistakes += error.mistakes
            self.has_failed = True
            return {} if by_name else []
        sections, self._named[id(written)] = self._read[request]
        return sections

    def files_named(self, written: dict[str, Any]) -> dict[str, str] | None:
        """The paths in a table's cells, each with the file that it means; None if no table."""
        return self._named.get(id(written))

    def locate(self, network: Section, mistake: Mistake) -> Mistake:
        """A mistake that was found in building, at its cell if it lies in a table."""
        if mistake.file or mistake.key[:1] != ("network",):
            return mistake
        holder: Any = network
        for depth, part in enumerate(mistake.key[1:], 2):
            try:
                holder = vars(holder)[str(part)] if isinstance(holder, Section) else holder[part]
            except (LookupError, TypeError):
                break
            if row := self._origins.get(id(holder)):
                return row.place(mistake.message, mistake.key[depth:]) or mistake
        return mistake

    def _sections(
        self, spec: TableSpec, schema: type[Section], at: Key
    ) -> tuple[Any, dict[str, str]]:
        rows: dict[Any, Row]
        if isinstance(spec, StationTablesSpec):
            rows = self._stations(spec)
        else:
            rows = dict(enumerate(self._rows(spec, schema)))
        for path, value in spec.changes.items():
            change(rows, path, value, (*at, "set", path))
        named: dict[str, str] = {}
        sections, mistakes = {}, []
        for k, row in rows.items():
            try:
                sections[k] = validated(schema, _with_paths(row.data, spec.paths, named), ())
                self._origins[id(sections[k])] = row
            except SpecError as error:
                mistakes += [
                    row.place(m.message, m.key) or replace(m, key=(*at, k, *m.key))
                    for m in error.mistakes
                ]
        if mistakes:
            raise SpecError(mistakes)
        return sections if isinstance(spec, StationTablesSpec) else list(sections.values()), named

    def _stations(self, spec: StationTablesSpec) -> dict[str, Row]:
        stations: dict[str, Row] = {}
        for row in self._rows(spec, StationSpec):
            if (first := stations.setdefault(_take_station(row), row)) is not row:
                raise _at_station(row, f"duplicate station, first on line {first.line}; keep one")
        for table, (key, schema) in _LISTS.items():
            file = getattr(spec, table)
            for row in self._rows(file, schema) if file else ():
                if (name := _take_station(row)) not in stations:
                    remedy = suggestion(name, stations)
                    raise _at_station(row, f"{spec.file} has no station {brief(name)}; {remedy}")
                owner = stations[name]
                if key in owner.data and (key, 0) not in owner.parts:
                    raise _at_station(row, f"{spec.file} gives its `{key}` too; keep one place")
                items = owner.data.setdefault(key, [])
                owner.parts[key, len(items)] = row
                items.append(row.data)
        return stations

    def _rows(self, spec: FileSpec, schema: type[Section]) -> list[Row]:
        """Copies, which the caller may change."""
        request = (schema, spec.file, spec.encoding, spec.decimal)
        if request not in self._parsed:
            table = self._table(spec, schema)
            if _LAYOUTS[schema].is_export:
                table = _without_foreign_columns(table, schema)
            self._parsed[request] = rows_of(table, schema, _LAYOUTS[schema].labels)
            _warn_of_order(table, self._parsed[request])
            self.warnings += table.warnings
        return [replace(row, data=dict(row.data), parts={}) for row in self._parsed[request]]

    def _table(self, spec: FileSpec, schema: type[Section]) -> Table:
        """The header is the first line that has a column for a needed key."""
        labels, needed, _ = _LAYOUTS[schema]

        def is_needed(heading: str) -> bool:
            try:
                return bool(heading) and target_of(heading, schema, labels).path[0] in needed
            except UnknownHeading:
                return False

        lines = possible_headings(self.files.text(spec.file, spec.encoding))
        header = next((line for line in lines if any(map(is_needed, line))), needed[:1])
        used = [name for name in header if name and name not in NOTES and UNKNOWN not in name]
        return self.files.table(spec.file, spec.encoding, used, spec.decimal)


def _without_foreign_columns(table: Table, schema: type[Section]) -> Table:
    """Pass over the columns that are no key, unless one may be meant for a key that is missing."""
    keys = keys_of(schema)
    missing = [key for key in keys if key not in table.columns]
    foreign = [name for name in table.columns if name not in keys and name not in NOTES]
    headings = [table.headings.get(name, name) for name in foreign]
    for heading in headings:
        if key := resembled_key(heading, missing):
            remedy = f"did you mean {key!r}? If not, head it `note` or remove it"
            raise table.error(f"unknown column {brief(heading)}; {remedy}")
    if foreign:
        doubt = f"no use is made of {listing(map(brief, headings))}, since a job has only"
        table.warn(f"{doubt} {listing(keys)}", [table.header_line])
    return replace(table, columns={k: x for k, x in table.columns.items() if k not in foreign})


def validated(schema: type[S], data: dict[str, Any], at: Key) -> S:
    """A mapping that lies at a key as a section, or a SpecError."""
    findings = Findings(dict(mappings(data, at)))
    try:
        section = schema.model_validate(data, context=findings)
        if not findings.mistakes:
            return section
    except ValidationError as error:
        findings.mistakes += [_worded(x, (*at, *key_of(x))) for x in error.errors()]
    raise SpecError(findings.mistakes)


def _worded(detail: Any, key: Key) -> Mistake:
    return Mistake(_EMPTY, key) if detail["type"] == "missing" else word(detail, key)


def _take_station(row: Row) -> str:
    if "station" not in row.data:
        raise _at_station(row, _EMPTY)
    return name_of(row.data.pop("station"))


def _at_station(row: Row, problem: str) -> SpecError:
    column = row.headings.get(("station",), "station")
    return SpecError([Mistake(problem, (column,), row.line, row.file)])


def _with_paths(value: Any, paths: Mapping[str, str], named: dict[str, str]) -> Any:
    """A value whose file names point to where the files are now, as noted in `named`."""
    if isinstance(value, list):
        return [_with_paths(item, paths, named) for item in value]
    if not isinstance(value, dict):
        return value
    names = {key.lower() for key in value}
    if "file" not in names or names.isdisjoint(("dist", "every")):
        return {key: _with_paths(item, paths, named) for key, item in value.items()}
    cells = {key: name_of(item) for key, item in value.items() if key.lower() == "file"}
    return value | {key: named.setdefault(x, paths.get(x, x)) for key, x in cells.items()}


def _warn_of_order(table: Table, rows: list[Row]) -> None:
    """Numbered steps that are out of order suggest a table that was sorted by another column."""
    names = [row.data.get("name", "") for row in rows]
    if not all(name.isascii() and name.isdigit() and len(name) < 10 for name in names):
        return
    for before, name, row in zip(names, names[1:], rows[1:]):
        if int(name) < int(before):
            doubt = f"step {name} comes after step {before}, since rows are taken as they stand"
            table.warn(f"{doubt}; sort them if the numbers give the order", [row.line])
            return
