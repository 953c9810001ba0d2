"""Where tasks run: in turn, on threads, or on MPI ranks. A backend knows nothing of models."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from dsim.backends.base import Backend
from dsim.backends.launcher import launcher, shares_one_run
from dsim.errors import SpecError, brief, suggestion
from dsim.machine import cores

NAMES = ("auto", "serial", "threads", "mpi")
MOST_THREADS = 1024
T = TypeVar("T")


def run_on(name: str, workers: int | None, job: Callable[[Backend], T]) -> T:
    """Call `job` with a backend. Under MPI rank 0 calls it, and every rank gets its result."""
    name = str(name).lower()
    if name not in NAMES:
        raise SpecError(f"unknown backend {brief(name)}; {suggestion(name, NAMES)}")
    if workers is not None and not (isinstance(workers, int) and 1 <= workers <= MOST_THREADS):
        raise SpecError(
            f"workers must be a whole number from 1 to {MOST_THREADS}, not {brief(workers)}"
        )
    if shares_one_run(name):
        from dsim.backends.mpi import connect, run_on_ranks

        world = connect(launcher())
        if name == "mpi" or world.size > 1:
            return run_on_ranks(world, workers, job)
    if name == "serial":
        if workers not in (None, 1):
            raise SpecError("the serial backend has one worker; use the threads backend for more")
        return job(Backend())
    from dsim.backends.threads import Threads

    return job(Threads(workers or cores()))
