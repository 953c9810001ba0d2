"""The command line: its commands, and how errors become messages and exit statuses."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

from dsim.backends.launcher import launcher
from dsim.cli import folders, running, specs, terminal
from dsim.errors import DsimError, SpecError
from dsim.version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
_COMMANDS = (
    running.run, running.potentials, specs.init, specs.validate, folders.list_runs, folders.show,
    folders.diff, folders.report, running.reproduce, specs.schema,
)  # fmt: skip
_PARALLEL = (running.run, running.potentials, running.reproduce)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"dsim {__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Run experiments on queueing networks and Markov and semi-Markov systems."""


def _guarded(command: Callable[..., None]) -> Callable[..., None]:
    @wraps(command)
    def guarded(**arguments: Any) -> None:
        quiet = bool((started_by := launcher()) and started_by.rank)
        try:
            if command in _PARALLEL or not quiet:
                command(**arguments)
        except (typer.Exit, typer.Abort):
            raise
        except BrokenPipeError:
            sys.stdout = open(os.devnull, "w")  # noqa: SIM115
            raise typer.Exit(1) from None
        except Exception as error:
            if os.environ.get("DSIM_DEBUG"):
                raise
            if quiet:
                time.sleep(1)  # a launcher kills the job at the first failure; let rank 0 speak
            else:
                terminal.warn(_explain(error), "error", 100)
            raise typer.Exit(2 if isinstance(error, SpecError) else 1) from None

    return guarded


def _explain(error: Exception) -> list[str]:
    if isinstance(error, DsimError):
        return str(error).split("\n")
    if isinstance(error, MemoryError):
        return [
            "out of memory; make the model smaller, use fewer workers, or use a sampling estimator"
        ]
    if isinstance(error, OSError):
        return [
            (
                f"{error.filename or 'a file'}: {error.strerror}; check the path, its "
                "permissions and the free space"
            )
        ]
    where = " ".join(getattr(error, "__notes__", ()))
    return [
        (
            f"dsim failed {where}({type(error).__name__}: {error}); this is a bug, and "
            "DSIM_DEBUG=1 shows where"
        )
    ]


for _command in _COMMANDS:
    app.command(_command.__name__.removesuffix("_runs"))(_guarded(_command))
