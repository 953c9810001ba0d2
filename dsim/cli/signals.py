"""Answering Ctrl-C and SIGTERM at once, even while the main thread is inside compiled code."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Callable


def on_signal(farewell: Callable[[], None]) -> None:
    """On SIGINT or SIGTERM, call `farewell` from a thread of its own, and exit."""
    if threading.current_thread() is not threading.main_thread():
        return
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    signal.set_wakeup_fd(writing)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, frame: None)

    def wait() -> None:
        while (number := os.read(reading, 1)[0]) not in (signal.SIGINT, signal.SIGTERM):
            pass
        try:
            farewell()
        finally:
            os._exit(128 + number)

    threading.Thread(target=wait, daemon=True).start()
