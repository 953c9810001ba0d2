"""A progress bar on stderr, which appears only once the work has lasted a moment."""

from __future__ import annotations

import threading
import time

from dsim.cli import terminal
from dsim.engines import compiled

_DELAY, _TICK, _LOG_EVERY = 1.5, 0.1, 10.0
_WIDTH = 24


class ProgressBar:
    """A terminal gets one line that is redrawn; a log gets a new line every ten seconds."""

    def __init__(self) -> None:
        self.state = ("starting", 0, 1)
        self._stop, self._console = threading.Event(), terminal.console(errors=True)
        self._thread = threading.Thread(target=self._draw, daemon=True)
        self._thread.start()

    def __call__(self, label: str, done: int, total: int) -> None:
        self.state = (label, done, total)

    def close(self) -> None:
        """Take the bar away."""
        self._stop.set()
        self._thread.join(0.5)

    def _draw(self) -> None:
        started, out, live = time.monotonic(), self._console.file, self._console.is_terminal
        if self._stop.wait(_DELAY):
            return
        while not self._stop.is_set():
            label, done, total = self.state
            label = "compiling (first use only)" if compiled.is_compiling() else label
            filled = _WIDTH * done // max(total, 1)
            line = (
                f"[{'#' * filled}{'-' * (_WIDTH - filled)}] {100 * done // max(total, 1):3}% "
                f"{done}/{total} {label}, {time.monotonic() - started:.0f} s"
            )
            out.write(f"\r{line[: self._console.width - 1]}\x1b[K" if live else line + "\n")
            out.flush()
            self._stop.wait(_TICK if live else _LOG_EVERY)
        out.write("\r\x1b[K" * live)
        out.flush()
