"""Reading and writing YAML.

An unquoted scalar becomes a number or a boolean only if writing it back gives the same text.
So `on`, `no`, `010` and `1.10` stay as typed and can be names; the schema reads `1e6` as a
number where it expects one.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from dsim import limits
from dsim.errors import Key, Mistake, SpecError, brief
from dsim.spec.reading.document import SPACES, Document, name_of
from dsim.spec.reading.text import decode, read_bytes

_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_COMMA = "a comma separates values here, so {} is two of them; write a decimal point, as in 0.5"


def read(path: Path) -> Document:
    """Read a spec file."""
    text = decode(read_bytes(path, limits.SPEC_BYTES), str(path), comments=True)
    return replace(parse(text, str(path)), folder=path.parent)


def parse(text: str, file: str | None = None) -> Document:
    """Read YAML text."""
    text = unicodedata.normalize("NFC", text).translate(SPACES)
    reader = _Reader(yaml.parse(text, _Loader), Document(None, file))
    try:
        return reader.read()
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or getattr(error, "reason", "unreadable text")
        line = mark.line + 1 if mark else text[: getattr(error, "position", 0)].count("\n") + 1
        remedy = "check the indentation, brackets and quotes here and on the line before"
        if "nesting" in problem:
            remedy = f"stay within the limit of {limits.NESTING} levels"
        if "\t" in "".join(text.split("\n")[line - 1 : line]):
            remedy = "indent with spaces, not tabs"
        mistake = Mistake(f"not valid YAML ({problem}); {remedy}", line=line, file=file)
        raise SpecError([mistake]) from None


def dump(data: Any) -> str:
    """Write data so that `parse` gives it back."""

    class Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
        def ignore_aliases(self, data: Any) -> bool:
            return True

    def text(dumper: Any, value: str) -> Any:
        misread = _scalar(value) != value or value == "<<" or value.count("(") > value.count(")")
        style = '"' if misread else None
        return dumper.represent_scalar("tag:yaml.org,2002:str", value, style)

    def number(dumper: Any, value: float) -> Any:
        # PyYAML would write 1e-07 as 1.0e-07, which as a name is another one.
        tag = dumper.resolve(yaml.ScalarNode, repr(value), (True, False))
        return dumper.represent_scalar(tag, repr(value))

    Dumper.add_representer(str, text)
    Dumper.add_representer(float, number)
    return yaml.dump(
        data, Dumper=Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None, width=100
    )


def _scalar(text: str) -> Any:
    if text in _WORDS:
        return _WORDS[text]
    for kind in (int, float) if len(text) < 50 else ():
        try:
            if math.isfinite(number := kind(text)) and repr(number) == text:
                return number
        except ValueError:
            pass
    return text


class _Reader:
    """Builds data from the parser's events."""

    def __init__(self, events: Iterator[Any], document: Document) -> None:
        self.events = events
        self.document = document
        self.anchors: dict[str, tuple[Any, Key]] = {}
        self.values = self.copied = 0
        self.in_mapping = False

    def read(self) -> Document:
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                data = self.node(next(self.events), (), False)
                if data is not None and self.document.data is not None:
                    raise self.stop("a file holds one spec; remove this second one", event)
                self.document.data = self.document.data if data is None else data
        return self.document

    def stop(self, problem: str, event: Any) -> SpecError:
        return SpecError([Mistake(problem, (), _line(event), self.document.file)])

    def note(self, problem: str, key: Key, event: Any) -> None:
        self.document.mistakes.append(Mistake(problem, key, _line(event)))

    def node(self, event: Any, key: Key, flow: bool) -> Any:
        self.values += 1
        if self.values > limits.SPEC_VALUES:
            problem = f"over the limit of {limits.SPEC_VALUES:,} values; move transitions to CSV"
            raise self.stop(problem, event)
        if len(key) > limits.NESTING:
            raise self.stop(f"nested past the limit of {limits.NESTING} levels; flatten it", event)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.stop(f"define the anchor &{event.anchor} before this alias", event)
            value, defined_at = self.anchors[event.anchor]
            self.document.anchored.update(map(str, defined_at[:1]))
            return self.copy(value, len(key), event)
        if event.tag and event.tag.rpartition(":")[2] not in ("str", "int", "float", "map", "seq"):
            raise self.stop(f"the YAML tag {event.tag} is not supported; remove it", event)
        if isinstance(event, yaml.ScalarEvent):
            value = event.value if event.style else _scalar(self.rejoin(event, flow))
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self.sequence(key, bool(event.flow_style))
        else:
            value = self.mapping(key, bool(event.flow_style))
        if event.anchor:
            self.anchors[event.anchor] = value, key
        return value

    def rejoin(self, event: Any, flow: bool) -> str:
        """Inside braces YAML cuts `min(a, b)` at the comma; put the pieces together again."""
        text = event.value
        while flow and text.count("(") > text.count(")") and len(text) < limits.EXPRESSION_LENGTH:
            piece = next(self.events)
            if not isinstance(piece, yaml.ScalarEvent):
                raise self.stop(f"{brief(event.value)} lacks a closing parenthesis", event)
            text += f", {piece.value}"
            if self.in_mapping and getattr(next(self.events), "value", None) != "":
                raise self.stop(f"{brief(event.value)} lacks a closing parenthesis", event)
        return text

    def copy(self, value: Any, depth: int, event: Any) -> Any:
        self.copied += 1
        if self.copied > limits.ALIAS_VALUES or depth > limits.NESTING:
            problem = (
                f"aliases expand past the limit of {limits.ALIAS_VALUES:,} values or "
                f"{limits.NESTING} levels; use fewer aliases within aliases"
            )
            raise self.stop(problem, event)
        if isinstance(value, dict):
            return {k: self.copy(v, depth + 1, event) for k, v in value.items()}
        return [self.copy(v, depth + 1, event) for v in value] if isinstance(value, list) else value

    def sequence(self, key: Key, flow: bool) -> list[Any]:
        items: list[Any] = []
        events = []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            self.document.lines[(*key, len(items))] = _line(event)
            self.in_mapping = False
            items.append(self.node(event, (*key, len(items)), flow))
            events.append(event)
        pairs = list(zip(events, events[1:])) if flow else []
        tight = [(a, b) for a, b in pairs if _cut_number(a, b)]
        if tight and (len(tight) < len(pairs) or any(_cut_zero(b) for _, b in tight)):
            a, b = tight[0]
            if all(re.fullmatch(r"[-+]?\d+([eE][-+]?\d+)?", str(item)) for item in items):
                self.note(_COMMA.format(f"{a.value},{b.value}"), key, a)
        return items

    def mapping(self, key: Key, flow: bool) -> dict[str, Any]:
        found: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        before, last = None, key
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self.stop("a key must be a plain name", event)
            name, start = name_of(event.value), next(self.events)
            self.in_mapping = True
            value = self.node(start, (*key, name), flow)
            if flow and value is None and _cut_number(before, event):
                self.note(_COMMA.format(f"{getattr(before, 'value', '')},{name}"), last, event)
            elif name == "<<" and not event.style:
                for other in value if isinstance(value, list) else [value]:
                    if not isinstance(other, dict):
                        raise self.stop("<< must be followed by the alias of a mapping", event)
                    merged = other | merged
            elif name in found:
                first = self.document.lines[(*key, name)]
                self.note(f"duplicate key, first on line {first}; keep one", (*key, name), event)
            else:
                found[name] = value
                self.document.lines[(*key, name)] = _line(event)
            before, last = start, (*key, name)
        return merged | found


def _cut_number(a: Any, b: Any) -> bool:
    """Whether only a comma stands between two runs of digits."""
    if not all(isinstance(x, yaml.ScalarEvent) and not x.style for x in (a, b)):
        return False
    touching = (a.end_mark.line, a.end_mark.column + 1) == (b.start_mark.line, b.start_mark.column)
    return touching and a.value[-1:].isdigit() and b.value[:1].isdigit()


def _cut_zero(b: Any) -> bool:
    """Whether a run of digits could only be the end of a number, as in 1,000."""
    return len(b.value) > 1 and b.value[0] == "0"


def _line(event: Any) -> int:
    return event.start_mark.line + 1
