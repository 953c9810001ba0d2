"""Where compiled kernels are kept, on a disk that the nodes of a cluster may share.

numba's own cache lists numbered files in an index that it rewrites with no lock, so two nodes can
give one number to different code, and it runs whatever bytes it finds. Here a file is named by what
it holds and carries a checksum. There is no index, and a damaged file is compiled again.
"""

from __future__ import annotations

import gc
import hashlib
import os
import pickle
import platform
import re
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).parent.parent
_IMPORTS = re.compile(
    r"^from dsim\.(engines[\w.]*|models\.(?:distributions|parts)) import (\([^)]*|.*)", re.MULTILINE
)
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_OBJECTS_PER_COLLECTION = 100_000
"""While compiling. At Python's 700, a tenth of the time goes to looking for garbage."""


def keep(dispatcher: Any) -> None:
    """Have one of numba's functions save and load its machine code, if any place is writable."""
    import llvmlite
    import numba

    # The system, the processor and its features, after NUMBA_CPU_NAME and NUMBA_CPU_FEATURES.
    processor = dispatcher.targetctx.codegen().magic_tuple()
    compiler = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__)
    folder = _folder(dispatcher.py_func.__module__, _digest(repr((processor, compiler))))
    if folder is None:
        return
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = usual
    dispatcher._cache._cache_file = _Files(folder, dispatcher.py_func.__name__)
    dispatcher.compile = _one_at_a_time(folder)(dispatcher.compile)


class _Files:
    """The code of one function, a file for each of numba's keys: types of arguments, mainly."""

    def __init__(self, folder: Path, name: str) -> None:
        self.folder, self.name = folder, name

    def _path(self, key: Any) -> Path:
        return self.folder / f"{self.name}-{_digest(repr(key))}.nbc"

    def load(self, key: Any) -> Any:
        """The code, or None to have it compiled."""
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, body = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if hashlib.sha256(body).digest() != checksum:
            return None
        saved_key, code = pickle.loads(body)
        return code if saved_key == key else None  # two types may print alike

    def save(self, key: Any, code: Any) -> None:
        """Keep the code. On a full disk the run goes on without that."""
        from numba.core.serialize import dumps

        body, partial = dumps((key, code)), self.folder / f"{uuid.uuid4().hex}.partial"
        with suppress(OSError):
            try:
                partial.write_bytes(hashlib.sha256(body).digest() + body)
                partial.replace(self._path(key))
            finally:
                partial.unlink(missing_ok=True)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _sources(module: str, found: dict[str, str]) -> dict[str, str]:
    """The text of a module and of those whose code or constants it compiles in."""
    if module not in found:
        __import__(module)
        found[module] = Path(str(sys.modules[module].__file__)).read_text(encoding="utf-8")
        for origin, names in _IMPORTS.findall(found[module]):
            if _PACKAGE.joinpath(*origin.split(".")).is_dir():
                for name in re.findall(r"(\w+)(?: as \w+)?", names):
                    _sources(f"dsim.{origin}.{name}", found)
            else:
                _sources(f"dsim.{origin}", found)
    return found


@cache
def _folder(module: str, target: str) -> Path | None:
    """The first writable place, under a name that changes with any source that is compiled in."""
    digest = _digest("".join(_sources(module, _sources("dsim.engines.pipeline", {})).values()))
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    roots = [
        os.environ.get("NUMBA_CACHE_DIR"),
        _PACKAGE / "__pycache__",
        Path(user_cache, "dsim"),
        Path(tempfile.gettempdir(), f"dsim-{os.getuid()}"),
    ]
    for root in filter(None, roots):
        with suppress(OSError):
            private = root is roots[-1]  # others can create it first, and cached code is run
            Path(root).mkdir(0o700 if private else 0o777, parents=True, exist_ok=True)
            if private and Path(root).lstat().st_uid != os.getuid():
                continue
            folder = Path(root, "kernels", target, f"{module}-{digest}")
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


_holding: list[float] = []
"""When each of the nested compilations began."""


def is_compiling() -> bool:
    """Whether this process is busy with a kernel for longer than loading one takes."""
    return any(time.monotonic() - since > 1.2 for since in _holding[:1])


@contextmanager
def _one_at_a_time(folder: Path) -> Iterator[None]:
    """Let one process on this machine compile, while the others sleep and then load its work."""
    import fcntl

    from numba.core.compiler_lock import global_compiler_lock

    with global_compiler_lock, open(folder / f"{platform.node()}.lock", "a") as lock:
        if not _holding:
            with suppress(OSError):
                fcntl.flock(lock, fcntl.LOCK_EX)
        _holding.append(time.monotonic())
        usual = gc.get_threshold()
        gc.set_threshold(usual[0] and max(usual[0], _OBJECTS_PER_COLLECTION))
        try:
            yield
        finally:
            gc.set_threshold(*usual)
            _holding.pop()
