"""The commands that write and check specs."""

from __future__ import annotations

import json
import sys
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from dsim.cli import terminal
from dsim.cli.running import Estimator, Sets, changes
from dsim.errors import SpecError, brief, listing, suggestion

_EXAMPLES = {"reentrant_line": "reentrant_lbfs", "queueing_network": "fab"}


def validate(
    specs: Annotated[list[Path], typer.Argument(metavar="SPEC...", help="YAML specs.")],
    sets: Sets = None,
    estimator: Estimator = None,
) -> None:
    """Check specs without running them."""
    from dsim.estimators import registry
    from dsim.experiment.preparation import prepare
    from dsim.results.result import label

    mistakes = []
    for spec in specs:
        try:
            prepared = prepare(spec, changes(sets, estimator, None))
        except SpecError as error:
            mistakes += error.mistakes
            continue
        count = len(prepared.problems)
        points = "1 point" if count == 1 else f"{count} points"
        fitting = listing(registry.fitting(prepared.solvable))
        terminal.say(f"{spec} is valid: {points}; estimators that fit: {fitting}")
        terminal.warn(
            prepared.study.warnings
            + list(
                dict.fromkeys(text for problem in prepared.problems for text in problem.warnings)
            )
        )
        for k, obstacle in islice(prepared.obstacles.items(), terminal.ROWS):
            point, why = prepared.problems[k], obstacle.mistakes[0].message
            where = label(point.scenario, point.parameters, list(prepared.study.sweep))
            terminal.warn([f"{where} can't be solved, so will be null: {why}"])
    if mistakes:
        raise SpecError(mistakes)


def init(
    kind: Annotated[
        str, typer.Argument(help="A kind of network, such as queue, or a bundled example.")
    ],
    path: Annotated[Path | None, typer.Argument(help="Default: KIND.yaml; - prints it.")] = None,
) -> None:
    """Write a commented spec that runs as it is, with any table that it reads."""
    from dsim.experiment.examples import CONFIGS
    from dsim.spec.reading.document import fold

    names = [*_EXAMPLES, *sorted(example.stem for example in CONFIGS.glob("*.yaml"))]
    if fold(kind) not in names:
        raise SpecError(f"unknown kind {brief(kind)}; {suggestion(kind, names, 40)}")
    example = CONFIGS / f"{_EXAMPLES.get(fold(kind), fold(kind))}.yaml"
    text, table = example.read_text(encoding="utf-8"), example.with_suffix(".csv")
    path = path or Path(f"{fold(kind)}.yaml")
    if str(path) == "-":
        sys.stdout.write(text)
        if table.exists():
            terminal.warn([f"this reads {table.name}, which `dsim init {kind}` writes too"], "note")
        return
    copy = path.parent / table.name
    if table.exists() and path == copy:
        raise SpecError(f"{path} is the name of the example's table; name the spec otherwise")
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise SpecError(
            f"{path} exists already; name another file, as in `dsim init {kind} new.yaml`"
        ) from None
    beside = ""
    if table.exists() and copy.exists():
        beside = f", which reads the {copy} that was there"
    elif table.exists():
        copy.write_bytes(table.read_bytes())
        beside = f", with {copy}"
    terminal.say(f"wrote {path}{beside}; run it with: dsim run {path}")


def import_model(
    source: Annotated[
        Path, typer.Argument(help="A model of JMT (.jsimg, .jsimw, .jmva), or an SMT2020 folder.")
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="The spec to write. Default: the source's name."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace files that exist.")] = False,
) -> None:
    """Turn another tool's model into a spec, with any tables beside it."""
    from dsim.importers.sources import import_source

    output = output or Path(f"{source.resolve().stem}.yaml")
    draft = import_source(source, output, force)
    terminal.say(f"wrote {output}" + (f", with {listing(draft.tables)}" if draft.tables else ""))
    terminal.say(f"{draft.summary}; run it with: dsim run {output}")
    terminal.warn(draft.warnings)


def schema() -> None:
    """Print the JSON Schema of a spec, for completion in editors."""
    from dsim.estimators.registry import KINDS
    from dsim.spec.validation import json_schema

    sys.stdout.write(json.dumps(json_schema(KINDS), indent=2) + "\n")
