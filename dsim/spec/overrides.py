"""Changes to a spec from the command line or from Python."""

from __future__ import annotations

from typing import Any

from dsim.errors import Key, SpecError, brief, suggestion
from dsim.spec.questions.settings import LENGTHS
from dsim.spec.reading.document import Document, fold, name_of
from dsim.spec.schema import Spec
from dsim.spec.values.tabular import TABLE_KEYS, StationTablesSpec, names_a_file


def section(data: Any, name: str) -> dict[str, Any]:
    """A top-level mapping under its key in any letter case; empty if there is none."""
    found = data.get(_key_in(data, name)) if isinstance(data, dict) else None
    return found if isinstance(found, dict) else {}


def set_parameter(document: Document, name: str, value: Any) -> None:
    """Fix a parameter, and take it out of the sweep."""
    name = name_of(name)
    parameters, sweep = section(document.data, "parameters"), section(document.data, "sweep")
    if name not in parameters and name not in sweep:
        remedy = suggestion(name, [*parameters, *sweep])
        raise SpecError(f"can't set {brief(name)}: the spec has no such parameter; {remedy}")
    sweep.pop(name, None)
    put(document, ["parameters", name], value)


def set_value(document: Document, name: str, value: Any) -> None:
    """Set a parameter, or the value at a dotted path. List positions count from 1."""
    data, path = document.data, name.split(".")
    if not isinstance(data, dict):
        return
    known = name in section(data, "parameters") or name in section(data, "sweep")
    if known or (len(path) == 1 and fold(name) not in Spec.model_fields):
        set_parameter(document, name, value)
    elif fold(path[0]) == "parameters" and len(path) > 1:
        set_parameter(document, ".".join(path[1:]), value)
    else:
        if fold(path[0]) == "estimator" and fold(path[-1]) in LENGTHS:
            _switch_length(section(data, "estimator"), fold(path[-1]), document)
        set_path(document, name, value)


def set_path(document: Document, name: str, value: Any) -> Key:
    """Set the value at a dotted path, and say under which key it went."""
    data, path = document.data, name.split(".")
    if fold(path[0]) == "scenarios":
        return put(document, _into_scenario(section(data, "scenarios"), path), value)
    return put(document, _into_table(data, path), value)


def _into_scenario(scenarios: dict[str, Any], path: list[str]) -> list[str]:
    """What follows a scenario's name is one key of it. The name may hold dots too."""
    ends = (k for k in range(len(path), 1, -1) if ".".join(path[1:k]) in scenarios)
    end = next(ends, 2)
    return [part for part in (path[0], ".".join(path[1:end]), ".".join(path[end:])) if part]


def _into_table(data: Any, path: list[str]) -> list[str]:
    """A path that leads into the rows of a table goes under that table's `set`."""
    own = {field.alias or name for name, field in StationTablesSpec.model_fields.items()}
    for depth, (name, following) in enumerate(zip(path, path[1:]), 1):
        data = data.get(_key_in(data, name))
        if not isinstance(data, dict):
            break
        if fold(name) in TABLE_KEYS and names_a_file(data) and fold(following) not in own:
            return [*path[:depth], "set", ".".join(path[depth:])]
    return path


def _switch_length(options: dict[str, Any], unit: str, document: Document) -> None:
    """A new length replaces the file's, whatever its unit."""
    for key in list(options):
        if (
            fold(key) in LENGTHS
            and fold(key) != unit
            and document.lines.get(("estimator", key)) != 0
        ):
            del options[key]


def _key_in(mapping: dict[str, Any], name: str) -> str:
    return name if name in mapping else next((k for k in mapping if fold(k) == fold(name)), name)


def put(document: Document, path: list[str], value: Any) -> Key:
    """Set the value at a path, and return its key as the spec has it."""
    holder: Any = document.data
    key: Key = ()
    for depth, name in enumerate(path, 1):
        part: str | int
        if isinstance(holder, list):
            if not (name.isascii() and name.isdigit() and 1 <= int(name) <= len(holder)):
                raise SpecError(
                    f"can't set {'.'.join(path)}: count its list from 1 to {len(holder)}"
                )
            part = int(name) - 1
        elif isinstance(holder, dict):
            is_name = key[:1] in (("parameters",), ("scenarios",))
            part = name if is_name else _key_in(holder, name)
            holder.setdefault(part, None)
        else:
            raise SpecError(f"can't set {'.'.join(path)}: {path[depth - 2]} has no keys")
        key = (*key, part)
        if depth == len(path):
            holder[part] = value
        elif holder[part] is None:
            holder[part] = {}
        elif fold(name) == "estimator" and isinstance(holder[part], str):
            holder[part] = {"kind": holder[part]}
        holder = holder[part]
    document.lines = {k: line for k, line in document.lines.items() if k[: len(key)] != key}
    document.lines[key] = 0
    return key
