"""The functions of the public API."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dsim.backends import run_on
from dsim.experiment.driver import execute
from dsim.experiment.preparation import Changes, Source, prepare
from dsim.results import stored
from dsim.results.result import Result


def run(
    spec: Source,
    *,
    seed: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    backend: str = "auto",
    workers: int | None = None,
    runs: str | os.PathLike[str] | None = None,
) -> Result:
    """Run an experiment.

    `spec` is a YAML file or a mapping. `seed` and `parameters` replace the spec's. A run folder is
    written only if `runs` is given. Under mpiexec, every rank must call this and gets the result.

    Raises SpecError for bad input. A result that did not converge is returned with `trusted` false.
    """
    changes, folder = Changes(seed, parameters or {}), None if runs is None else Path(runs)
    return run_on(backend, workers, lambda chosen: execute(prepare(spec, changes), chosen, folder))


def load(folder: str | os.PathLike[str]) -> Result:
    """Read a finished run from its folder."""
    return stored.read_run(stored.find(folder, Path("runs"))).result
