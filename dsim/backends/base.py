"""The serial backend, which the others extend."""

from __future__ import annotations

import time
from collections.abc import Callable, Generator, Mapping
from typing import Any, NamedTuple

Function = Callable[[Any, Any], Any]


class Outcome(NamedTuple):
    """What became of one task."""

    number: int
    result: Any
    error: Exception | None
    seconds: float


def attempt(function: Function, shared: Any, number: int, task: Any) -> Outcome:
    """Run a task, and catch its error."""
    start = time.perf_counter()
    try:
        return Outcome(number, function(shared, task), None, time.perf_counter() - start)
    except Exception as error:
        return Outcome(number, None, error, 0.0)


class Backend:
    """Runs tasks one after another."""

    name = "serial"
    workers = 1

    def run(
        self, function: Function, shared: Any, tasks: Mapping[int, Any]
    ) -> Generator[Outcome, None, None]:
        """Yield the outcomes as they come. Closing the generator stops the tasks that are left."""
        for number, task in tasks.items():
            yield attempt(function, shared, number, task)
