"""Mapping tasks in order over a backend, saving each as it ends and reusing what was saved."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import Any

from dsim.backends.base import Backend, Function, Outcome
from dsim.errors import SpecError, Untrusted
from dsim.results.journal import Journal

Progress = Callable[[str, int, int], None]
"""Told what is being done, how many tasks have ended, and how many there are."""


class Tasks:
    """A run makes the same calls in the same order on any backend, so their count names a task."""

    def __init__(
        self, backend: Backend, journal: Journal | None, progress: Progress | None
    ) -> None:
        self.backend, self.journal = backend, journal
        self.progress = progress or (lambda label, done, total: None)
        self.calls = self.reused = 0

    def map(
        self, function: Function, shared: Any, tasks: Sequence[Any], label: str
    ) -> Iterator[Any]:
        """Yield function(shared, task) for each task, in order."""
        self.calls += 1
        journal, keys = self.journal, [f"{self.calls} {label} {k}" for k in range(len(tasks))]
        todo = {
            k: task for k, task in enumerate(tasks) if not (journal and keys[k] in journal.places)
        }
        done = len(tasks) - len(todo)
        self.reused += done
        self.progress(label, done, len(tasks))
        ended: dict[int, Outcome] = {}
        with closing(self.backend.run(function, shared, todo)) as outcomes:
            for k, key in enumerate(keys):
                while k in todo and k not in ended:
                    outcome = next(outcomes)
                    # A finding waits for its turn, so that every backend reports the same one.
                    if outcome.error and not isinstance(outcome.error, Untrusted | SpecError):
                        raise outcome.error
                    if journal and not outcome.error:
                        journal.save(keys[outcome.number], outcome.result, outcome.seconds)
                    ended[outcome.number], done = outcome, done + 1
                    self.progress(label, done, len(tasks))
                if k in todo and (error := ended[k].error):
                    raise error
                yield ended.pop(k).result if k in todo else journal and journal.load(key)
