"""Where tasks run: in turn, on threads, or on MPI ranks. A backend knows nothing of models."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from dsim.backends.base import Backend
from dsim.backends.launcher import launcher
from dsim.errors import SpecError, brief, suggestion
from dsim.machine import cores

NAMES = ("auto", "serial", "threads", "mpi")
MOST_THREADS = 1024
T = TypeVar("T")


def run_on(name: str, workers: int | None, job: Callable[[Backend], T]) -> T:
    """Call `job` with a backend. Under MPI rank 0 calls it, and every rank gets its result."""
    name, started_by = str(name).lower(), launcher()
    if name not in NAMES:
        raise SpecError(f"unknown backend {brief(name)}; {suggestion(name, NAMES)}")
    if workers is not None and not (isinstance(workers, int) and 1 <= workers <= MOST_THREADS):
        raise SpecError(
            f"workers must be a whole number from 1 to {MOST_THREADS}, not {brief(workers)}"
        )
    if name == "mpi" or (name == "auto" and started_by):
        from dsim.backends.mpi import run_on_ranks

        return run_on_ranks(started_by, workers, job)
    if name == "serial":
        if workers not in (None, 1):
            raise SpecError("the serial backend has one worker; use the threads backend for more")
        return job(Backend())
    from dsim.backends.threads import Threads

    return job(Threads(workers or cores()))
