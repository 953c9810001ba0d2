"""Tasks on threads. The kernels release the GIL, so they run side by side."""

from __future__ import annotations

import threading
from collections.abc import Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import Any

from dsim import interrupt
from dsim.backends.base import Backend, Function, Outcome, attempt


class Threads(Backend):
    """A pool of threads."""

    name = "threads"

    def __init__(self, workers: int) -> None:
        self.workers = workers

    def run(
        self, function: Function, shared: Any, tasks: Mapping[int, Any]
    ) -> Generator[Outcome, None, None]:
        if min(self.workers, len(tasks)) < 2:
            yield from super().run(function, shared, tasks)
            return
        stop, waiting = threading.Event(), iter(tasks.items())
        pool = ThreadPoolExecutor(
            self.workers, initializer=interrupt.watch, initargs=(stop.is_set,)
        )
        running: set[Future[Outcome]] = set()
        try:
            while True:
                for number, task in islice(waiting, self.workers + 1 - len(running)):
                    running.add(pool.submit(attempt, function, shared, number, task))
                if not running:
                    return
                done, running = wait(running, return_when=FIRST_COMPLETED)
                yield from (future.result() for future in done)
        finally:
            stop.set()
            pool.shutdown(wait=False, cancel_futures=True)
