"""The commands that read run folders."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

from dsim.cli import terminal
from dsim.cli.running import Json, Runs
from dsim.errors import DsimError, SpecError, listing

RunName = Annotated[str, typer.Argument(help="A run folder, or a name for its latest run.")]


def list_runs(
    name: Annotated[str | None, typer.Argument(help="Only the runs of this name.")] = None,
    runs: Runs = Path("runs"),
) -> None:
    """List the runs."""
    from dsim.results import stored
    from dsim.results.folder import numbered, safe_name

    parents = [runs / safe_name(name)] if name else sorted(runs.iterdir()) if runs.is_dir() else []
    rows = []
    for path in (path for parent in parents for path in numbered(parent)):
        manifest = stored.read_manifest(path)
        started = str(manifest.get("started", ""))[:16].replace("T", " ")
        rows.append(
            [
                str(path.relative_to(runs)),
                str(manifest.get("status")),
                str(manifest.get("estimator", "")),
                started,
            ]
        )
    if rows:
        terminal.table(["run", "status", "estimator", "started (UTC)"], rows, left=4)
    else:
        terminal.say(f"no runs under {runs}; `dsim run SPEC` makes one")


def show(
    run: RunName,
    runs: Runs = Path("runs"),
    everything: Annotated[bool, typer.Option("--all", help="List every metric.")] = False,
    as_json: Json = False,
) -> None:
    """Print a finished run."""
    from dsim.results import stored

    path = stored.find(run, runs)
    result = stored.read_run(path).result
    if as_json:
        sys.stdout.write((path / "metrics.json").read_text(encoding="utf-8"))
    elif everything:
        terminal.show_everything(result)
    else:
        terminal.show(result)
    terminal.warn(result.warnings)


def diff(
    first: RunName,
    second: RunName,
    statistical: Annotated[
        bool, typer.Option("--statistical", help="Judge by the standard errors.")
    ] = False,
    runs: Runs = Path("runs"),
) -> None:
    """Compare two runs; the exit status is 1 if they differ."""
    from dsim.presentation.summary import number
    from dsim.results import stored
    from dsim.results.diff import compare

    try:
        a, b = (stored.read_run(stored.find(run, runs)) for run in (first, second))
    except DsimError as error:
        raise SpecError(str(error)) from None
    found = compare(a, b, statistical)
    count, how = len(found.differences), "their standard errors" if statistical else "rounding"
    if count:
        terminal.say(
            f"the runs differ in {count:,} of {max(found.compared, count):,} values", "bold red"
        )
        rows = [
            [x.name, number(x.first, 9), number(x.second, 9), x.size]
            for x in found.differences[:30]
        ]
        terminal.table(["metric", "first", "second", "difference"], rows)
    else:
        terminal.say(
            f"the runs agree: all {found.compared:,} values are the same within {how}", "bold"
        )
    if count > 30:
        terminal.say(f"... and {count - 30:,} more", "dim")
    if found.unshared:
        terminal.say(
            f"only one of the two estimators gives {listing(dict.fromkeys(found.unshared), 4)}",
            "dim",
        )
    if found.added:
        terminal.say(f"the later version adds {listing(dict.fromkeys(found.added), 4)}", "dim")
    is_sampled = any(x.first and x.first.stderr for x in found.differences)
    if found.versions and is_sampled and not statistical:
        terminal.say(
            f"dsim {' and '.join(found.versions)} may draw other random numbers; "
            "compare sampled values with --statistical"
        )
    if found.spec_changes:
        terminal.say("\nChanges in the spec", "bold")
        for line in found.spec_changes[:40]:
            terminal.say(line, "green" if line[0] == "+" else "red")
    raise typer.Exit(1 if count else 0)


def report(
    run: RunName,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Default: report.html in the run folder.")
    ] = None,
    runs: Runs = Path("runs"),
) -> None:
    """Write a run as one self-contained HTML page."""
    from dsim.presentation.report.page import render
    from dsim.results import stored
    from dsim.results.folder import write_whole

    path = stored.find(run, runs)
    page, output = render(stored.read_run(path)), output or path / "report.html"
    try:
        write_whole(output, page)
    except OSError as error:
        raise DsimError(
            f"can't write {output} ({error.strerror}); name another file with --output"
        ) from None
    terminal.say(str(output))
