"""Running a kernel's source in Python, with the meaning that it has once compiled.

Plain Python and numpy differ from numba in four ways, which are made up for here:

- A record's fields are attributes.
- Narrow integers widen when read and wrap when stored; unsigned 64-bit ones wrap in silence.
- Dividing by 0.0 gives inf or nan. So every float is numpy's, even a literal.
- `math` gives inf or nan outside its domain.

An index out of range does raise here, where compiled code would read or write something else.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator
from functools import cache
from types import CodeType, FunctionType, SimpleNamespace
from typing import Any

import numpy as np

_thread = threading.local()


def is_in_kernel() -> bool:
    """Whether the caller is itself being interpreted."""
    return getattr(_thread, "is_in_kernel", False)


def call(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Call a kernel's function, from Python or from another that is being interpreted."""
    if is_in_kernel():
        return _adapted(function)(*arguments)
    _thread.is_in_kernel = True
    try:
        with np.errstate(all="ignore"):
            return _for_python(_adapted(function)(*_for_kernel(arguments)))
    finally:
        _thread.is_in_kernel = False


class _Array(np.ndarray):
    """A view of an array, whose items are read and stored as in a kernel."""

    def __getitem__(self, index: Any) -> Any:
        return _for_kernel(super().__getitem__(index))

    def __setitem__(self, index: Any, value: Any) -> None:
        super().__setitem__(index, _stored(value, self.dtype))

    def __iter__(self) -> Iterator[Any]:
        return (self[k] for k in range(len(self)))


class _Record:
    """A view of a row of a table."""

    __slots__ = ("_row",)

    def __init__(self, row: np.void) -> None:
        object.__setattr__(self, "_row", row)

    def __getattr__(self, name: str) -> Any:
        if name not in self._row.dtype.fields:
            raise AttributeError(f"the record has no field {name!r}")
        return _for_kernel(self._row[name])

    def __setattr__(self, name: str, value: Any) -> None:
        self._row[name] = _stored(value, self._row.dtype[name])

    def __repr__(self) -> str:
        return repr(dict(zip(self._row.dtype.names, self._row.item())))


def _for_kernel(value: Any) -> Any:
    return _converter(value.__class__)(value)


@cache
def _converter(kind: Any) -> Callable[[Any], Any]:
    """What makes a value of this type act as in a kernel. Every read needs one, hence the cache."""
    if kind is int:
        return lambda value: np.uint64(value) if 2**63 <= value < 2**64 else value
    if issubclass(kind, np.integer):
        return np.uint64 if np.dtype(kind) == np.uint64 else int
    for original, converter in (
        (np.bool_, bool),
        (float, np.float64),
        (complex, np.complex128),
        (np.void, _Record),
        (np.ndarray, lambda array: array.view(_Array)),
        (tuple, lambda items: _each(_for_kernel, items)),
    ):
        if issubclass(kind, original):
            return converter
    return lambda value: value


def _for_python(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, _Record):
        return value._row
    if isinstance(value, _Array):
        return value.view(np.ndarray)
    if isinstance(value, tuple):
        return _each(_for_python, value)
    return value


def _each(convert: Callable[[Any], Any], items: tuple[Any, ...]) -> tuple[Any, ...]:
    """Convert the items of a tuple, and keep their names if they have any."""
    return getattr(items, "_make", tuple)(map(convert, items))


def _stored(value: Any, kind: np.dtype) -> Any:
    if isinstance(value, _Record):
        return value._row
    if kind.kind in "iu" and isinstance(value, int | np.integer):
        span = 1 << 8 * kind.itemsize
        lowest = 0 if kind.kind == "u" else -span // 2
        return (int(value) - lowest) % span + lowest
    return value


def _lenient(strict: Callable[..., float], fallback: np.ufunc) -> Callable[..., np.float64]:
    """numpy's function only stands in at the edges, since its last digit may differ."""

    def function(*arguments: Any) -> np.float64:
        try:
            return np.float64(strict(*arguments))
        except (ValueError, OverflowError):
            return fallback(*arguments)

    return function


_MATH = SimpleNamespace(**vars(math))
for _name in ("sqrt", "exp", "expm1", "log", "log1p", "log2", "log10", "sin", "cos", "tan"):
    setattr(_MATH, _name, _lenient(getattr(math, _name), getattr(np, _name)))


@cache
def _adapted(function: FunctionType) -> FunctionType:
    """The same lines of the same file, so that debuggers find them, with other constants."""
    names: dict[str, Any] = {"float": np.float64, "complex": np.complex128}
    for name, value in function.__globals__.items():
        names[name] = _MATH if value is math else _for_kernel(value)
    code = _with_numpy_floats(function.__code__)
    return FunctionType(code, names, None, function.__defaults__, function.__closure__)


def _with_numpy_floats(constant: Any) -> Any:
    if isinstance(constant, CodeType):
        return constant.replace(co_consts=_with_numpy_floats(constant.co_consts))
    if isinstance(constant, tuple):
        return _each(_with_numpy_floats, constant)
    return np.float64(constant) if isinstance(constant, float) else constant
