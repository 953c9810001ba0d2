"""`scenarios`: named sets of changes to a spec, written out or with a row each in a CSV file."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from dsim import limits
from dsim.errors import Key, Mistake, SpecError, brief, dotted, listing, nearest, suggestion
from dsim.spec import overrides
from dsim.spec.reading.csv_table import Table, possible_headings
from dsim.spec.reading.document import Document, fold
from dsim.spec.reading.files import Files
from dsim.spec.schema import Spec
from dsim.spec.tables.cells import UnreadableCell, flow
from dsim.spec.tables.headings import NOTES
from dsim.spec.tables.reader import validated
from dsim.spec.values.tabular import FileSpec, names_a_file
from dsim.spec.values.wording import mappings

_OWN = ("parameters", "network", "conditions", "observe", "passage", "optimize")
"""The parts of a spec in which scenarios may differ. They are compared by one estimator."""
_LABELS = ("scenario", "name")


class Change(NamedTuple):
    """A parameter or a dotted path, its value, and the line on which that is written."""

    name: str
    value: Any
    line: int | None


@dataclass(frozen=True)
class Scenario:
    """As it is written."""

    name: str
    changes: Sequence[Change]
    line: int | None
    file: str | None
    is_row: bool = False

    def mistake(self, problem: str, change: Change) -> Mistake:
        """A mistake in one of its changes."""
        return Mistake(problem, ("scenarios", self.name, change.name), change.line, self.file)

    @property
    def words(self) -> str:
        """For a message about another place."""
        place = [Path(self.file).name] if self.is_row and self.file else []
        place += [f"line {self.line}"] if self.line else []
        return f"scenario {brief(self.name)}" + (f" ({', '.join(place)})" if place else "")


def read(
    written: dict[str, Any], document: Document, files: Files
) -> tuple[list[Scenario], list[str]]:
    """The scenarios in order, and any doubts about their file."""
    warnings: list[str] = []
    if names_a_file(written):
        table = _table(validated(FileSpec, written, ("scenarios",)), files)
        found, warnings = _rows(table), table.warnings
    else:
        found = _written_out(written, document)
    if len(found) > limits.SWEEP_POINTS:
        raise SpecError(
            f"{len(found):,} points are over the limit of {limits.SWEEP_POINTS:,}; use fewer",
            ("scenarios",),
        )
    return found, warnings


def _written_out(written: dict[str, Any], document: Document) -> list[Scenario]:
    lines = {key[1:]: x for key, x in document.lines.items() if fold(key[0]) == "scenarios"}
    found, mistakes = [], []
    for name, changes in written.items():
        if not name or not isinstance(changes, dict | None):
            problem = "write a scenario as name: {parameter: value}, or name: {} for no change"
            mistakes.append(Mistake(problem, ("scenarios", name)))
            continue
        line = lines.get((name,))
        own = [Change(k, x, lines.get((name, k), line) or None) for k, x in (changes or {}).items()]
        found.append(Scenario(name, own, line, document.file))
    if mistakes:
        raise SpecError(mistakes)
    return found


def _table(spec: FileSpec, files: Files) -> Table:
    headers = possible_headings(files.text(spec.file, spec.encoding))
    label = next((x for header in headers for x in _LABELS if x in header), _LABELS[0])
    return files.table(spec.file, spec.encoding, [label], spec.decimal)


def _rows(table: Table) -> list[Scenario]:
    label = next(x for x in _LABELS if x in table.columns)
    columns = {x: table.numbers(x) for x in table.columns if x != label and x not in NOTES}
    found: dict[str, Scenario] = {}
    for k, (name, line) in enumerate(zip(table.words(label), table.lines)):
        if not name:
            raise table.error("a scenario needs a name; add one", line, label)
        if name in found:
            problem = f"duplicate scenario {brief(name)}, first on line {found[name].line}"
            raise table.error(f"{problem}; rename one", line, label)
        changes = []
        for column, cells in columns.items():
            heading = table.headings[column]
            try:
                changes += [Change(heading, _value(cells[k]), line)] if cells[k] else []
            except UnreadableCell as error:
                raise table.error(f"in scenario {brief(name)}, {error}", line, heading) from None
        found[name] = Scenario(name, changes, line, table.file, is_row=True)
    return list(found.values())


def _value(cell: str) -> Any:
    if cell[0] in "{[":
        return flow(cell)
    return None if cell == "null" else cell


def without_scenarios(document: Document) -> Document:
    """What the scenarios have in common."""
    data = {key: x for key, x in document.data.items() if key != "scenarios"}
    lines = {key: x for key, x in document.lines.items() if fold(key[0]) != "scenarios"}
    return Document(data, document.file, document.folder, lines)


class Applied:
    """The spec of one scenario, which remembers where each change went."""

    def __init__(self, scenario: Scenario, common: Document) -> None:
        self.scenario, self._common = scenario, common
        self.document = replace(common, data=deepcopy(common.data))
        self._places: dict[Key, Change] = {}
        self.parameters: dict[str, Change] = {}
        """Those that it sets."""
        mistakes = []
        for change in _one_by_one(scenario.changes):
            try:
                self._places[tuple(map(fold, self._make(change)))] = change
            except SpecError as error:
                mistakes += [scenario.mistake(x.message, change) for x in error.mistakes]
        if mistakes:
            raise SpecError(mistakes)

    def _make(self, change: Change) -> Key:
        data, (head, _, rest) = self._common.data, change.name.partition(".")
        known = overrides.section(data, "parameters") | overrides.section(data, "sweep")
        if change.name in known or not (rest or fold(head) in Spec.model_fields):
            name = change.name
        elif isinstance(known.get(head), dict) and head in overrides.section(data, "parameters"):
            return overrides.put(
                self.document, ["parameters", *change.name.split(".")], change.value
            )
        elif fold(head) == "parameters" and rest:
            name = rest
        elif fold(head) in _OWN:
            return overrides.set_path(self.document, change.name, change.value)
        elif fold(head) in Spec.model_fields:
            raise SpecError(
                f"`{fold(head)}` is the same for all scenarios; set it at the top of the spec. A "
                f"scenario may change {listing(_OWN)}"
            )
        else:
            raise SpecError(self._unknown(change.name))
        if name in overrides.section(data, "sweep"):
            raise SpecError(f"{name} is swept, so a scenario can't set it; keep one of the two")
        if name not in known and isinstance(change.value, dict | list):
            raise SpecError(self._unknown(change.name))
        self.parameters[name] = change
        return overrides.put(self.document, ["parameters", name], change.value)

    def unused(self, used: Iterable[str]) -> list[Mistake]:
        """A parameter may be left to the scenarios, but one that nothing uses is a slip."""
        return [
            self.scenario.mistake(self._unknown(name), self.parameters[name])
            for name in self.new_parameters
            if name not in used
        ]

    @property
    def new_parameters(self) -> list[str]:
        """Those that it sets, and `parameters` doesn't have."""
        declared = overrides.section(self._common.data, "parameters")
        return [name for name in self.parameters if name not in declared]

    def _unknown(self, name: str) -> str:
        data = self._common.data
        parameters = list(overrides.section(data, "parameters"))
        inside = mappings(data["network"], ("network",))
        paths = [dotted(key) for _, key in inside]
        paths += [f"network.{key}" for key in data["network"]]
        if (path := next((x for x in paths if x.endswith(f".{name}")), None)) is not None:
            remedy = f"did you mean {path!r}?"
        elif nearest(name, parameters):
            remedy = suggestion(name, parameters)
        else:
            remedy = f"a path starts at the top of the spec, as in network.{name}"
            remedy += f", and the parameters are {listing(parameters)}" if parameters else ""
        return f"unknown parameter or path {brief(name)}; {remedy}"

    def change_at(self, key: Key) -> Change | None:
        """The change in which a key lies, if any."""
        key = tuple(map(fold, key))
        return next((x for at, x in reversed(self._places.items()) if key[: len(at)] == at), None)

    def blamed(self, mistake: Mistake) -> Mistake:
        """A mistake in this spec, with the scenario's name and line."""
        scenario = self.scenario
        if mistake.key[:2] == ("scenarios", scenario.name):
            return mistake
        if change := self.change_at(mistake.key):
            problem = f"in scenario {brief(scenario.name)}: {mistake.message}"
            if fold(change.name) == "network" and "'kind'" in problem:
                problem += ". This replaces the whole network; change a part as network.<key>"
            return Mistake(problem, mistake.key, change.line, scenario.file)
        return replace(mistake, message=f"in {scenario.words}: {mistake.message}")


def _one_by_one(changes: Iterable[Change]) -> Iterator[Change]:
    """`parameters: {a: 1}` sets a, and leaves the others."""
    for change in changes:
        if fold(change.name) == "parameters" and isinstance(change.value, dict):
            yield from (Change(f"parameters.{k}", x, change.line) for k, x in change.value.items())
        else:
            yield change


def merged(failures: Sequence[tuple[Applied, Sequence[Mistake]]], count: int) -> list[Mistake]:
    """The mistakes of some of `count` scenarios. One that all have lies in what they share."""
    shared: set[Mistake] = set()
    if len(failures) == count > 1:
        shared = set.intersection(
            *({x for x in found if not applied.change_at(x.key)} for applied, found in failures)
        )
    return [x if x in shared else applied.blamed(x) for applied, found in failures for x in found]
