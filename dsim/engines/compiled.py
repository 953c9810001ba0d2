"""Decorators that compile with numba on first use, once per installation.

Kernels are driven by tables, so a new model compiles nothing. They release the GIL and run without
numba's memory manager: they allocate nothing, and passing a named tuple of arrays costs no
reference counting. A kernel that needs more room returns and says so.
"""

from __future__ import annotations

import hashlib
import os
import platform
import re
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from typing import Any

import numpy as np

_PACKAGE = Path(__file__).parent.parent
_IMPORTS = re.compile(
    r"^from dsim\.(engines[\w.]*|models\.distributions) import (\([^)]*|.*)", re.MULTILINE
)
_creating = threading.RLock()


class Compiled:
    """Stands in for a function until it is called, so importing an engine doesn't load numba."""

    def __init__(self, function: Callable[..., Any], entry: bool, **options: Any) -> None:
        update_wrapper(self, function)
        self._function, self._entry, self._options = function, entry, options
        self._dispatcher: Any = None

    def __call__(self, *arguments: Any) -> Any:
        if not self._entry:  # its machine code has no wrapper for Python to call
            return self._function(*arguments)
        return (self._dispatcher or self._create())(*arguments)

    @property
    def _numba_type_(self) -> Any:
        """How numba sees this object when another kernel calls it."""
        return self._create()._numba_type_

    def _create(self) -> Any:
        import numba

        with _creating:
            if self._dispatcher is None:
                folder = _cache_folder(self._function.__module__) if self._entry else None
                usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
                try:
                    dispatcher = numba.njit(
                        cache=folder is not None,
                        nogil=True,
                        error_model="numpy",
                        no_cfunc_wrapper=True,
                        no_cpython_wrapper=not self._entry,
                        _nrt=False,
                        **self._options,
                    )(self._function)
                finally:
                    numba.config.CACHE_DIR = usual
                if folder is not None:
                    dispatcher.compile = _one_at_a_time(folder)(dispatcher.compile)
                self._dispatcher = dispatcher
        return self._dispatcher


def kernel(function: Callable[..., Any]) -> Compiled:
    """Compile a function that Python calls."""
    return Compiled(function, entry=True)


def inline(function: Callable[..., Any]) -> Compiled:
    """Compile a function into each kernel that calls it."""
    return Compiled(function, entry=False, forceinline=True)


def routine(function: Callable[..., Any]) -> Compiled:
    """Compile a function that kernels call off their fast path."""
    return Compiled(function, entry=False)


class _LowestBit:
    """The position of a whole number's lowest 1. In a kernel it is one instruction."""

    def __call__(self, bits: int) -> int:
        return int(bits & -bits).bit_length() - 1

    @cached_property
    def _numba_type_(self) -> Any:
        import numba.extending

        @numba.extending.intrinsic
        def count_trailing_zeros(_: Any, bits: Any) -> Any:
            def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
                return builder.cttz(arguments[0], context.get_constant(numba.boolean, False))

            return bits(bits), emit

        self._intrinsic = count_trailing_zeros  # numba holds it only weakly
        typing = numba.core.registry.cpu_target.typing_context
        typing.refresh()
        return typing.resolve_value_type(count_trailing_zeros)


lowest_bit = _LowestBit()


def records(**fields: str) -> np.dtype:
    """A record type for a kernel's tables."""
    return np.dtype(list(fields.items()), align=True)


def _sources(module: str, found: dict[str, str]) -> dict[str, str]:
    """The text of a module and of those whose code or constants it compiles in."""
    if module not in found:
        __import__(module)
        found[module] = Path(str(sys.modules[module].__file__)).read_text(encoding="utf-8")
        for origin, names in _IMPORTS.findall(found[module]):
            if _PACKAGE.joinpath(*origin.split(".")).is_dir():
                for name in re.findall(r"\w+", names):
                    _sources(f"dsim.{origin}.{name}", found)
            else:
                _sources(f"dsim.{origin}", found)
    return found


@cache
def _cache_folder(module: str) -> Path | None:
    """The first writable place, under a name that changes with any source that is compiled in."""
    digest = hashlib.sha256("".join(_sources(module, {}).values()).encode()).hexdigest()[:16]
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
            folder = Path(root, "kernels", f"{module}-{digest}")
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
        try:
            yield
        finally:
            _holding.pop()
