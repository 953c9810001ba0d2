"""Which process writes an unfinished run, told without file locks.

On a cluster's file system `flock` may fail, or bind only the node that took it. Creating a file
that doesn't exist yet works everywhere. So the processes that take up a run create `.claim.1`,
`.claim.2` and so on, and the run belongs to the last. A claim names its process, which those on the
same machine can look up. For the others, its owner renews the time of the file.
"""

from __future__ import annotations

import json
import math
import os
import platform
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from dsim.errors import DsimError

RENEWAL_SECONDS = 5.0
LAPSE_SECONDS = 120.0
"""An owner elsewhere counts as dead after this long a silence. That allows for a file server that
stalls, for NFS's minute of caching, and for clocks that differ a little."""
_RELEASED = 0
"""The time of a claim that was given up. Setting it needs no room on a full disk."""


class Taken(DsimError):
    """Another process has the run."""


class Claim:
    """This process's right to write a run. Of several that ask at once, one gets it."""

    def __init__(self, folder: Path) -> None:
        last = _last(folder)
        if reason := _why_live(folder, last):
            raise Taken(reason)
        self._folder, self._number = folder, last + 1
        self._path = _path(folder, self._number)
        try:
            self._path.touch(exist_ok=False)
        except FileExistsError:
            raise Taken(f"another process has just resumed {folder}; wait for it") from None
        pid = os.getpid()
        owner = {"host": platform.node(), "pids": _pid_space(), "pid": pid, "born": _birth(pid)}
        try:
            self._path.write_text(json.dumps(owner))
        except OSError:
            os.utime(self._path, (_RELEASED, _RELEASED))
            raise
        self._released = threading.Event()
        self._renewing = threading.Thread(target=self._renew, daemon=True)
        self._renewing.start()

    def _renew(self) -> None:
        while not self._released.wait(RENEWAL_SECONDS):
            with suppress(OSError):
                os.utime(self._path)

    def holds(self) -> bool:
        """False if another took the run while this process was suspended, or if it is gone."""
        return self._path.exists() and not _path(self._folder, self._number + 1).exists()

    def confirm(self) -> None:
        """Stop a process that no longer has the right to write."""
        if not self.holds():
            raise Taken(
                f"{self._folder} was removed, or another process resumed it while this one was "
                "suspended, so this one stops; `dsim list` shows what became of the run"
            )

    def release(self) -> None:
        """Let another process have the run at once. The file stays, so no number is used twice."""
        self._released.set()
        self._renewing.join()
        with suppress(OSError):
            os.utime(self._path, (_RELEASED, _RELEASED))

    def remove_all(self) -> None:
        """Clear the claims out of a run that has finished."""
        for number in range(1, self._number + 1):
            _path(self._folder, number).unlink(missing_ok=True)


def why_claimed(folder: Path) -> str | None:
    """Who has the run and what to do about it, or None if it is free."""
    return _why_live(folder, _last(folder))


def _path(folder: Path, number: int) -> Path:
    return folder / f".claim.{number}"


def _last(folder: Path) -> int:
    number = 0
    while _path(folder, number + 1).exists():
        number += 1
    return number


def _why_live(folder: Path, number: int) -> str | None:
    try:
        # Opening a file makes NFS fetch its time afresh.
        with _path(folder, number).open("rb") as file:
            renewed, content = os.fstat(file.fileno()).st_mtime, file.read()
    except FileNotFoundError:
        return None
    if renewed == _RELEASED:
        return None
    owner: dict[str, Any] = {}
    with suppress(ValueError, TypeError):  # a claim is empty for a moment
        owner = dict(json.loads(content))
    if (owner.get("host"), owner.get("pids")) == (platform.node(), _pid_space()):
        if not _is_alive(owner["pid"], owner["born"]):
            return None
        return f"{folder} is still running as process {owner['pid']}; wait for it, or stop it first"
    left = renewed + LAPSE_SECONDS - time.time()
    if left <= 0:
        return None
    return (
        f"{folder} is still running on {owner.get('host', 'some machine')}, or was just now; wait "
        f"for it, or stop it first. If it was killed, resume it in {math.ceil(left)} seconds"
    )


def _pid_space() -> str:
    """Sets apart containers and machines that have one host name but processes of their own."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return ""


def _birth(pid: int) -> str | None:
    """When a process began, since its number is used again. None if the system doesn't say."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].decode().split()
    except OSError:
        return None
    state, started = fields[0], fields[19]
    return "ended" if state == "Z" else started


def _is_alive(pid: int, born: str | None) -> bool:
    try:
        with suppress(PermissionError):  # it exists, and is another user's
            os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return _birth(pid) in (born, None)
