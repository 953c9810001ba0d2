"""Stopping a task early. Long loops call `check` between slices of compiled work."""

import threading
from collections.abc import Callable

_local = threading.local()


class Cancelled(Exception):
    """The result of this task is no longer wanted."""


def watch(stopped: Callable[[], bool] | None) -> None:
    """Make `check` raise in this thread once `stopped` says so."""
    _local.stopped = stopped


def check() -> None:
    """Raise `Cancelled` if this thread's work is no longer wanted."""
    stopped = getattr(_local, "stopped", None)
    if stopped is not None and stopped():
        raise Cancelled
