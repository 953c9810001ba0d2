"""The commands that run an experiment."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dsim.backends import Backend, run_on
from dsim.backends.launcher import is_helper, launcher, shares_one_run
from dsim.cli import terminal
from dsim.cli.signals import on_signal
from dsim.errors import SpecError

if TYPE_CHECKING:
    from dsim.experiment.preparation import Changes, Prepared
    from dsim.results.folder import RunFolder
    from dsim.results.result import Result

Sets = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Set a parameter, or a dotted path such as estimator.cycles.",
    ),
]
Estimator = Annotated[
    str | None, typer.Option(metavar="KIND", help="Use this estimator instead of the spec's.")
]
Seed = Annotated[str | None, typer.Option(metavar="N", help="Use this seed instead of the spec's.")]
BackendName = Annotated[
    str, typer.Option("--backend", metavar="NAME", help="auto, serial, threads or mpi.")
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Threads to use; default: all cores.")
]
Runs = Annotated[Path, typer.Option(metavar="DIR", help="Where run folders go.")]
Resume = Annotated[
    bool, typer.Option("--resume", help="Continue the latest unfinished run of this spec.")
]
Json = Annotated[bool, typer.Option("--json", help="Print metrics.json alone.")]
_CHEAP_STATES = 20_000


def changes(
    sets: Sequence[str] | None, estimator: str | None, seed: str | None, potentials: bool = False
) -> Changes:
    """The command line's changes to a spec."""
    from dsim.experiment.preparation import Changes
    from dsim.spec.reading.yaml_io import parse

    values = []
    for item in sets or ():
        name, equals, text = item.partition("=")
        if not (equals and name.strip() and text.strip()):
            raise SpecError(f"--set takes NAME=VALUE, as in --set lambda=0.8, not {item!r}")
        document = parse(text, f"--set {name}")
        if document.mistakes:
            raise document.locate(document.mistakes)
        values.append((name.strip(), document.data))
    return Changes(seed, values=values, estimator=estimator, potentials=potentials)


def as_job(backend: str, workers: int | None, job: Callable[[Backend], int]) -> None:
    """Run a job, and exit with its status. Of ranks that share a run, rank 0 alone runs it."""
    if is_helper(backend):
        on_signal(lambda: time.sleep(0.5))  # leave rank 0 the time to mark the run
        run_on(backend, workers, job)
        raise typer.Exit(0)

    def announced(chosen: Backend) -> int:
        terminal.warn(_notes_on_launch(backend, chosen), "note")
        return job(chosen)

    raise typer.Exit(run_on(backend, workers, announced))


def _notes_on_launch(backend: str, chosen: Backend) -> list[str]:
    """What rank 0 says when it works without the other processes that there may be."""
    started_by = launcher()
    if started_by is None or started_by.rank > 0 or started_by.size == 1:
        return []
    if not shares_one_run(backend):
        return [
            f"with --backend {backend}, each process of the launcher makes a run of its own; "
            "leave it out to share one run"
        ]
    if chosen.name != "mpi" or chosen.workers == 1:
        return [
            f"MPI finds only this process, so it runs alone; if the launcher ({started_by.family}) "
            "started more, it doesn't match the MPI library"
        ]
    return []


def _experiment(
    prepare: Callable[[], Prepared], backend: Backend, runs: Path, resume: bool
) -> tuple[Prepared, Result]:
    folders: list[RunFolder] = []
    bars: list[Any] = []

    def farewell() -> None:
        for bar in bars:
            bar.close()
        for folder in folders:
            with suppress(OSError):
                folder.mark("interrupted")
            if folder.manifest["status"] == "interrupted":
                terminal.say(
                    (
                        f"interrupted; {folder.path} keeps the finished tasks, so add --resume "
                        "to go on"
                    ),
                    errors=True,
                )
            folder.claim.release()

    on_signal(farewell)
    from dsim.cli.progress import ProgressBar
    from dsim.experiment.driver import execute

    prepared = prepare()
    terminal.warn(prepared.notes, "note")
    with closing(ProgressBar()) as bar:
        bars.append(bar)
        return prepared, execute(prepared, backend, runs, resume, bar, folders.append)


def _present(result: Result, as_json: bool, exact: dict[str, float] | None = None) -> int:
    from dsim.results.result import to_json

    if as_json:
        sys.stdout.write(to_json(result))
        if result.reason:
            terminal.warn([f"auto chose {result.estimator}: {result.reason}"], "note")
    else:
        terminal.show(result, terminal.ROWS if exact is None else 2 * terminal.ROWS, exact)
        terminal.say(f"\nsaved in {result.folder}", "dim")
    sys.stdout.flush()
    terminal.warn(result.warnings)
    return 0 if result.trusted else 3


def run(
    spec: Annotated[Path, typer.Argument(help="A YAML spec.")],
    sets: Sets = None,
    estimator: Estimator = None,
    seed: Seed = None,
    backend: BackendName = "auto",
    workers: Workers = None,
    runs: Runs = Path("runs"),
    resume: Resume = False,
    as_json: Json = False,
) -> None:
    """Run an experiment, print the answer, and write a run folder."""

    def prepared() -> Prepared:
        from dsim.experiment.preparation import prepare

        return prepare(spec, changes(sets, estimator, seed))

    as_job(
        backend,
        workers,
        lambda chosen: _present(_experiment(prepared, chosen, runs, resume)[1], as_json),
    )


def potentials(
    spec: Annotated[
        Path | None, typer.Argument(help="A YAML spec; default: a bundled example.")
    ] = None,
    sets: Sets = None,
    estimator: Estimator = None,
    seed: Seed = None,
    backend: BackendName = "auto",
    workers: Workers = None,
    runs: Runs = Path("runs"),
    resume: Resume = False,
    as_json: Json = False,
) -> None:
    """Estimate performance potentials, beside the exact ones where those are cheap."""

    def prepared() -> Prepared:
        from dsim.experiment.examples import POTENTIALS
        from dsim.experiment.preparation import prepare

        return prepare(spec or POTENTIALS, changes(sets, estimator, seed, potentials=True))

    def job(chosen: Backend) -> int:
        ready, result = _experiment(prepared, chosen, runs, resume)
        from dsim.estimators.potentials.potential_sampler import exact_potentials

        details = result.points[0].details
        wanted = (
            not (as_json or ready.goal or len(result.points) > 1) and result.estimator != "exact"
        )
        cheap = wanted and details.get("states", _CHEAP_STATES) < _CHEAP_STATES
        return _present(
            result,
            as_json,
            exact_potentials(ready.problems[0], details.get("max_jobs")) if cheap else {},
        )

    as_job(backend, workers, job)


def reproduce(
    name: Annotated[
        str | None, typer.Argument(help="A table, or all; left out: list the tables.")
    ] = None,
    backend: BackendName = "auto",
    workers: Workers = None,
    markdown: Annotated[bool, typer.Option("--markdown", help="Print Markdown.")] = False,
) -> None:
    """Reproduce a table of one of the papers, with a verdict on each value."""

    def job(chosen: Backend) -> int:
        from dsim.cli.progress import ProgressBar
        from dsim.papers import catalogue
        from dsim.papers.table import Lab

        if name is None:
            terminal.table(
                ["name", "table"], [(key, x.title) for key, x in catalogue.TABLES.items()], left=2
            )
            return 0
        holds = True
        for entry in catalogue.select(name):
            with closing(ProgressBar()) as bar:
                found = entry.build(Lab(chosen, bar))
            holds &= found.holds
            if markdown:
                sys.stdout.write(found.markdown(entry.title))
            else:
                terminal.table(found.header, found.rows, entry.title)
                for note in found.notes:
                    terminal.say(note, "dim")
        return 0 if holds else 1

    as_job(backend, workers, job)
