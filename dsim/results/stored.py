"""Reading run folders."""

from __future__ import annotations

import json
import os
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dsim.errors import DsimError, SpecError
from dsim.results.folder import FINISHED, numbered, safe_name, why_running
from dsim.results.result import Result, from_json
from dsim.version import FORMAT


@dataclass(frozen=True)
class Run:
    """A finished run."""

    result: Result
    manifest: dict[str, Any]
    spec: str
    """The text of spec.yaml."""


def read_manifest(path: Path) -> dict[str, Any]:
    """A folder's manifest. A run that was killed says `running` there, and is `interrupted`
    here.
    """
    try:
        manifest = dict(json.loads((path / "manifest.json").read_bytes()))
    except (OSError, ValueError, TypeError):
        return {"status": "incomplete"}
    killed = manifest.get("status") == "running" and not why_running(path)
    return manifest | {"status": "interrupted"} if killed else manifest


def find(reference: str | os.PathLike[str], runs: Path) -> Path:
    """A run folder: by its path or a file in it, or the latest finished run of a name."""
    for path in (Path(reference), runs / reference, runs / safe_name(str(reference))):
        if os.path.isfile(path) and path.name in ("metrics.json", "manifest.json"):
            return path.parent
        if os.path.isfile(path / "manifest.json") or os.path.isfile(path / "metrics.json"):
            return path
        if os.path.isdir(path) and (found := numbered(path)):
            finished = [run for run in found if read_manifest(run).get("status") in FINISHED]
            return (finished or found)[-1]
    raise SpecError(f"{reference} is not a run folder; `dsim list` shows the runs")


def read_run(path: Path) -> Run:
    """Everything in a finished run's folder."""
    manifest = read_manifest(path)
    if manifest.get("status") == "running" and (reason := why_running(path)):
        raise DsimError(f"there are no results yet: {reason}")
    if manifest.get("status") not in FINISHED:
        raise DsimError(
            f"{path} is unfinished ({manifest.get('status')}), so it has no results; "
            "continue it with `dsim run SPEC --resume`"
        )
    try:
        data = json.loads((path / "metrics.json").read_bytes())
        if data["format"] > FORMAT:
            raise SpecError(
                f"{path} has format {data['format']}, from a later dsim; upgrade to read it"
            )
        result = from_json(data, manifest["name"], manifest["seed"], path)
        if (path / "arrays.npz").exists():
            with np.load(path / "arrays.npz") as arrays:
                for key in arrays.files:
                    prefix, _, name = (
                        key.partition(".") if len(result.points) > 1 else ("point1", "", key)
                    )
                    result.points[int(prefix[5:]) - 1].arrays[name] = arrays[key]
        return Run(result, manifest, (path / "spec.yaml").read_text(encoding="utf-8"))
    except SpecError:
        raise
    except (
        OSError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        zipfile.BadZipFile,
    ) as error:
        raise SpecError(f"{path} is damaged ({error!r}); run its spec.yaml again") from None
