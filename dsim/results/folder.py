"""Writing a run folder. A file appears whole or not at all, and the manifest's status changes
last.
"""

from __future__ import annotations

import fcntl
import json
import os
import re
import shutil
import threading
import uuid
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from dsim.results.claim import Claim, Taken, why_claimed
from dsim.results.journal import Journal
from dsim.results.result import Result, to_csv, to_json

FINISHED = ("complete", "untrusted")
JOURNAL = "tasks.journal"


def safe_name(name: str) -> str:
    """A name as one harmless path component."""
    safe = re.sub(r"[^\w.-]", "_", name).encode()[:120].decode(errors="ignore")
    return re.sub(r"^[.-]+|\.+$", "_", safe).replace("..", "_") or "run"


def numbered(parent: Path) -> list[Path]:
    """The run folders of one name, oldest first."""
    found = (
        [p for p in parent.iterdir() if p.name.isascii() and p.name.isdigit()]
        if parent.is_dir()
        else []
    )
    return sorted(found, key=lambda path: int(path.name))


def write_whole(path: Path, content: str | bytes | Callable[[IO[bytes]], Any]) -> None:
    """Write a file beside its place, then rename it."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("wb") as file:
            if callable(content):
                content(file)
            else:
                file.write(
                    content.encode(errors="replace") if isinstance(content, str) else content
                )
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def why_running(path: Path) -> str | None:
    """Who is writing an unfinished run and what to do about it, or None if nobody is.

    A lock that is held proves that the owner lives, even if it is suspended on another node. One
    that is free proves nothing, so the claim decides.
    """
    if reason := why_claimed(path):
        return reason
    with suppress(OSError), (path / JOURNAL).open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return f"{path} is still running; wait for it, or stop it first"
    return None


def _has_finished(path: Path) -> bool:
    try:
        return json.loads((path / "manifest.json").read_bytes())["status"] in FINISHED
    except FileNotFoundError:
        return False


class RunFolder:
    """An unfinished run, which this process alone may write. Raises Taken if another has it."""

    def __init__(self, path: Path, manifest: dict[str, Any]) -> None:
        self.path, self.manifest = path, manifest
        self._changing = threading.RLock()
        if reason := why_running(path):
            raise Taken(reason)
        with ExitStack() as opened:
            self.claim = Claim(path)
            opened.callback(self.claim.release)
            if _has_finished(path):
                self.claim.remove_all()
                raise Taken(f"another process has just finished {path}; `dsim show` prints it")
            for partial in path.glob(".*.partial"):  # of a process that was killed
                partial.unlink()
            lock = opened.enter_context((path / JOURNAL).open("ab"))
            with suppress(OSError):  # the claim does without it
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self.journal = Journal(path / JOURNAL, self.claim.confirm)
            opened.enter_context(self.journal.file)
            self._opened = opened.pop_all()

    @staticmethod
    def create(
        parent: Path, manifest: dict[str, Any], files: Mapping[str, str | bytes]
    ) -> RunFolder:
        """Take the next number; mkdir fails for all but one of the runs that want it."""
        while True:
            parent.mkdir(parents=True, exist_ok=True)
            path = parent / f"{max([0] + [int(p.name) for p in numbered(parent)]) + 1:04d}"
            with suppress(FileExistsError, FileNotFoundError):
                path.mkdir()
                break
        folder = None
        try:
            folder = RunFolder(path, manifest)
            for name, content in files.items():
                (path / name).parent.mkdir(exist_ok=True)
                write_whole(path / name, content)
            folder.mark("running")
        except OSError:
            if folder:
                folder.close()
            shutil.rmtree(path, ignore_errors=True)
            raise
        return folder

    def mark(self, status: str, **more: Any) -> None:
        """Set the status, unless the run has finished or is now another's."""
        with self._changing:
            if self.manifest.get("status") not in FINISHED and self.claim.holds():
                manifest = self.manifest | {"status": status, **more}
                write_whole(self.path / "manifest.json", json.dumps(manifest, indent=2) + "\n")
                self.manifest = manifest

    def finish(self, result: Result, seeds: dict[str, Any], **more: Any) -> None:
        """Write the results."""
        self.claim.confirm()
        prefixes = (
            [""]
            if len(result.points) == 1
            else [f"point{k + 1}." for k in range(len(result.points))]
        )
        arrays: dict[str, Any] = {
            prefix + name: x
            for prefix, point in zip(prefixes, result.points)
            for name, x in point.arrays.items()
        }
        try:
            if arrays:
                big = sum(x.nbytes for x in arrays.values()) > 5e7
                save = np.savez if big else np.savez_compressed
                write_whole(self.path / "arrays.npz", lambda file: save(file, **arrays))
            write_whole(self.path / "seeds.json", json.dumps(seeds, indent=2) + "\n")
            write_whole(self.path / "metrics.csv", to_csv(result))
            with self._changing:
                write_whole(self.path / "metrics.json", to_json(result))
                self.mark("complete" if result.trusted else "untrusted", **more)
        except OSError:
            for name in ("metrics.json", "metrics.csv", "seeds.json", "arrays.npz"):
                (self.path / name).unlink(missing_ok=True)
            raise
        (self.path / JOURNAL).unlink()
        self.claim.remove_all()

    def discard(self) -> None:
        """Remove a run that turned out to have bad input."""
        if not self.claim.holds():
            return
        shutil.rmtree(self.path, ignore_errors=True)
        with suppress(OSError):
            self.path.parent.rmdir()

    def close(self) -> None:
        """Give the run up."""
        self._opened.close()
