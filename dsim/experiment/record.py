"""The run folder of an experiment: a new one, or the one to resume."""

from __future__ import annotations

import difflib
import hashlib
from pathlib import Path
from typing import Any

from dsim.errors import SpecError
from dsim.experiment.preparation import Prepared
from dsim.results import provenance
from dsim.results.claim import Taken
from dsim.results.folder import FINISHED, RunFolder, numbered, safe_name
from dsim.results.stored import read_manifest
from dsim.spec.reading.document import name_of
from dsim.spec.reading.yaml_io import dump
from dsim.spec.study import Study
from dsim.spec.tables.reader import TableReader
from dsim.spec.values.observed import FILE_KEYS
from dsim.spec.values.tabular import names_a_file
from dsim.version import FORMAT

_WITH_FILES = ("network", "observe", "passage")


def resolved_spec(prepared: Prepared, seed: int) -> str:
    """The spec with every change made, its name and seed, and its files' copies."""
    study, copies = prepared.study, prepared.study.files.copies()
    rest = {
        k: _relocated(x, copies, study.tables) if copies and k in _WITH_FILES else x
        for k, x in study.document.data.items()
        if k not in ("name", "seed")
    }
    if study.spec.scenarios:
        rest["scenarios"] = {x.first.scenario: _changes(x, copies) for x in study.variants}
    return dump({"name": prepared.name, "seed": seed, **rest})


def _changes(variant: Study, copies: dict[str, str]) -> dict[str, Any]:
    """Those of a scenario, written out even if they came from a file."""
    assert variant.applied
    found = {}
    for name, value, _ in variant.applied.scenario.changes:
        if "." in name and names_a_file({name.rpartition(".")[2]: value}):
            found[name] = copies.get(name_of(value), value)
        else:
            found[name] = _relocated(value, copies, variant.tables)
    return found


def _relocated(value: Any, copies: dict[str, str], tables: TableReader) -> Any:
    if isinstance(value, list):
        return [_relocated(item, copies, tables) for item in value]
    if not isinstance(value, dict):
        return value
    if (named := tables.files_named(value)) is not None:
        moved = {"file": copies[name_of(value["file"])]}
        paths = {cell: copies[name] for cell, name in named.items() if name in copies}
        rest = {
            k: x if k == "set" else _relocated(x, copies, tables)
            for k, x in value.items()
            if k != "paths"
        }
        return rest | moved | ({"paths": paths} if paths else {})
    if names_a_file(value) and value.keys() <= {"dist", "every", "scale", *FILE_KEYS}:
        return value | {"file": copies.get(name_of(value["file"]), value["file"])}
    return {k: _relocated(x, copies, tables) for k, x in value.items()}


def _digests(prepared: Prepared) -> dict[str, str]:
    files = prepared.study.files
    return {
        copy: hashlib.sha256(files.content[name]).hexdigest()
        for name, copy in files.copies().items()
    }


def create(prepared: Prepared, seed: int, runs: Path) -> RunFolder:
    """A new folder that holds the spec and its files."""
    files = prepared.study.files
    manifest = {
        "format": FORMAT,
        "status": "running",
        "name": prepared.name,
        "seed": seed,
        "started": provenance.now(),
        "versions": provenance.versions(),
        "machine": provenance.machine(),
        "inputs": _digests(prepared),
        "notes": prepared.notes,
    }
    copies = {copy: files.content[name] for name, copy in files.copies().items()}
    return RunFolder.create(
        runs / safe_name(prepared.name),
        manifest,
        {"spec.yaml": resolved_spec(prepared, seed), **copies},
    )


def resume(prepared: Prepared, runs: Path) -> RunFolder:
    """The latest unfinished run of this spec. A spec without a seed takes that run's."""
    parent, refusal = runs / safe_name(prepared.name), None
    taken: Taken | None = None
    for path in reversed(numbered(parent)):
        manifest = read_manifest(path)
        if manifest.get("status") in FINISHED or "seed" not in manifest:
            continue
        seed = prepared.study.spec.seed
        stored = (path / "spec.yaml").read_text(encoding="utf-8").splitlines()
        wanted = resolved_spec(prepared, manifest["seed"] if seed is None else seed).splitlines()
        changes = [
            line
            for line in list(difflib.unified_diff(stored, wanted, n=0, lineterm=""))[2:]
            if line[0] != "@"
        ]
        changes += [
            f"{name} differs"
            for name, digest in _digests(prepared).items()
            if manifest["inputs"].get(name) != digest
        ]
        if changes:
            refusal = refusal or (
                f"the spec has changed since {path} began "
                f"({'; '.join(' '.join(c.split())[:100] for c in changes[:4])})"
            )
        elif manifest["versions"] != provenance.versions():
            refusal = refusal or f"{path} was begun with other versions of dsim or its libraries"
        else:
            try:
                return RunFolder(path, manifest)
            except Taken as error:
                taken = taken or error
    if taken:
        raise SpecError(f"can't resume: {taken}")
    refusal = refusal or f"{parent} holds no unfinished run"
    raise SpecError(f"can't resume: {refusal}; leave out --resume to start a new run")
