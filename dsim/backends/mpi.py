"""Tasks on MPI ranks. Rank 0 runs the experiment, hands out tasks, and takes some on a thread.

A rank that waits sleeps between probes, because MPI's own waiting spins and would starve the ranks
that work when there are more ranks than cores.
"""

from __future__ import annotations

import pickle
import re
import threading
import time
import traceback
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from dsim import interrupt
from dsim.backends.base import Backend, Function, Outcome, attempt
from dsim.backends.launcher import Launcher, NotConnected, offers_only_pmix
from dsim.backends.numerics import one_blas_thread
from dsim.errors import DsimError, SpecError

T = TypeVar("T")
_TASK, _CANCEL, _OUTCOME, _END = range(4)
_POLL = 0.002


def run_on_ranks(world: Any, workers: int | None, job: Callable[[Backend], T]) -> T:
    """Run the job on rank 0 while the others serve it. An error in it is raised on every rank."""
    if workers not in (None, world.size):
        raise SpecError(
            f"under MPI the launcher sets the workers, here {world.size}; use mpiexec -n {workers}"
        )
    if world.rank:
        try:
            result, error = _serve(world)
        except BaseException:
            traceback.print_exc()
            world.Abort(1)
    else:
        try:
            result, error = job(Ranks(world)), None
        except BaseException as failure:
            result, error = None, failure
        for rank in range(1, world.size):
            _send(world, (result, error and _portable(error)), rank, _END)
    if error:
        raise error
    return result


def connect(started_by: Launcher | None) -> Any:
    """The world of ranks, once it is clear that the launcher and the library belong together."""
    try:
        import mpi4py

        mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
        from mpi4py import MPI
        from mpi4py.util import pkl5
    except (ImportError, RuntimeError):
        raise NotConnected(
            "no MPI library was found; load your cluster's MPI module, run `pip install mpich`, "
            "or use --backend threads"
        ) from None
    version = MPI.Get_library_version()
    library = version.split("\n")[0].split(",")[0].strip("\0 ")
    mismatch = NotConnected(
        f"the launcher ({started_by and started_by.family}) doesn't match the MPI library "
        f"({' '.join(library.split())}), so each process would run alone; use the mpiexec that "
        "came with the library, or set MPI4PY_LIBMPI to the launcher's libmpi.so (and `pip "
        "uninstall mpich` to keep a cluster's own MPI). If the processes are meant to make a "
        "run each, add --backend threads"
    )
    if started_by and _cannot_start(started_by, version):
        raise mismatch
    if not MPI.Is_initialized():
        MPI.Init_thread(MPI.THREAD_FUNNELED)
    if started_by and MPI.COMM_WORLD.size < started_by.fewest:
        raise mismatch
    return pkl5.Intracomm(MPI.COMM_WORLD)


def _cannot_start(started_by: Launcher, version: str) -> bool:
    """Whether the library's description of itself rules the launcher out.

    Starting it all the same may abort the process before dsim can say why.
    """
    if started_by.family in ("Open MPI", "MPICH"):
        return ("Open MPI" in version.split("\n")[0]) != (started_by.family == "Open MPI")
    mpich_options = re.search("^MPICH configure:(.*)", version, re.MULTILINE)
    return offers_only_pmix() and mpich_options is not None and "pmix" not in mpich_options[1]


def _portable(error: BaseException) -> BaseException:
    """The error if it survives pickling, else one with its text."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return DsimError(f"{type(error).__name__}: {error}")


def _until(done: Callable[[], bool]) -> None:
    started = time.monotonic()
    while not done():
        time.sleep(min(0.0001 + (time.monotonic() - started) / 20, 0.05))


def _send(world: Any, message: Any, rank: int, tag: int) -> None:
    request = world.isend(message, rank, tag)
    _until(lambda: request.test()[0])


def _serve(world: Any) -> tuple[Any, Any]:
    """Run tasks until rank 0 sends the job's result."""
    from mpi4py import MPI

    shared, status = None, MPI.Status()
    interrupt.watch(lambda: world.iprobe(0, _CANCEL))
    try:
        while True:
            _until(lambda: world.iprobe(0, status=status))
            message = world.recv(source=0, tag=status.tag)
            if status.tag == _END:
                return message
            if status.tag == _TASK:  # a cancellation that is read here has done its work
                function, number, task, *fresh = message
                shared = fresh[0] if fresh else shared
                with one_blas_thread():
                    outcome = attempt(function, shared, number, task)
                if outcome.error:
                    outcome.error.add_note(f"on MPI rank {world.rank}")
                    outcome = outcome._replace(error=_portable(outcome.error))  # type: ignore[arg-type]
                _send(world, outcome, 0, _OUTCOME)
    finally:
        interrupt.watch(None)


class Ranks(Backend):
    """Rank 0's view of the world."""

    name = "mpi"

    def __init__(self, world: Any) -> None:
        self.world, self.workers = world, world.size
        self.holds: dict[int, Any] = {}
        """The shared object that each rank has."""

    def run(
        self, function: Function, shared: Any, tasks: Mapping[int, Any]
    ) -> Generator[Outcome, None, None]:
        if min(self.workers, len(tasks)) < 2:
            yield from super().run(function, shared, tasks)
            return
        from mpi4py import MPI

        world, status, stop = self.world, MPI.Status(), threading.Event()
        waiting, idle = list(tasks.items())[::-1], list(range(self.workers - 1, 0, -1))
        busy: dict[int, Any] = {}
        own: Future[Outcome] | None = None
        pool = ThreadPoolExecutor(1, initializer=interrupt.watch, initargs=(stop.is_set,))
        ready: list[Outcome] = []
        try:
            while waiting or busy or own or ready:
                if waiting and not own:
                    own = pool.submit(attempt, function, shared, *waiting.pop())
                while waiting and idle:
                    rank = idle.pop()
                    fresh = () if rank in self.holds and self.holds[rank] is shared else (shared,)
                    busy[rank] = world.isend((function, *waiting.pop(), *fresh), rank, _TASK)
                    self.holds[rank] = shared
                while ready:
                    yield ready.pop()
                if world.iprobe(tag=_OUTCOME, status=status):
                    ready.append(world.recv(source=status.source, tag=_OUTCOME))
                    busy.pop(status.source).wait()
                    idle.append(status.source)
                elif own and wait([own], _POLL).done:
                    ready.append(own.result())
                    own = None
                elif busy and not own:
                    time.sleep(_POLL / 4)
        finally:
            stop.set()
            pool.shutdown(wait=False)
            for rank in busy:
                _send(world, None, rank, _CANCEL)
            while busy:
                _until(lambda: world.iprobe(tag=_OUTCOME, status=status))
                world.recv(source=status.source, tag=_OUTCOME)
                busy.pop(status.source).wait()
