"""Decorators that compile with numba on first use, once per installation.

Kernels are driven by tables, so a new model compiles nothing. They release the GIL and run without
numba's memory manager: they allocate nothing, and passing a named tuple of arrays costs no
reference counting. A kernel that needs more room returns and says so.

With NUMBA_DISABLE_JIT=1 they are interpreted instead, for a debugger. So is an `inline` function or
a `routine` that Python calls, since its machine code has no wrapper for that.
"""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any

import numpy as np

from dsim.engines import interpreted, kernel_cache
from dsim.engines.kernel_cache import is_compiling as is_compiling

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_CACHE_LINE = 64
_creating = threading.RLock()


class Compiled:
    """Stands in for a function until it is called, so importing an engine doesn't load numba."""

    def __init__(self, function: Callable[..., Any], entry: bool, **options: Any) -> None:
        update_wrapper(self, function)
        self._function, self._entry, self._options = function, entry, options
        self._dispatcher: Any = None

    def __call__(self, *arguments: Any) -> Any:
        if not self._entry or interpreted.is_in_kernel():
            return self._interpret(*arguments)
        return (self._dispatcher or self._create())(*arguments)

    def _interpret(self, *arguments: Any) -> Any:
        return interpreted.call(self._function, arguments)

    @property
    def _numba_type_(self) -> Any:
        """How numba sees this object when another kernel calls it."""
        return self._create()._numba_type_

    def _all_options(self) -> dict[str, Any]:
        from dsim.engines.pipeline import KernelCompiler, PartCompiler

        return {
            **_OPTIONS,
            **self._options,
            "no_cpython_wrapper": not self._entry,
            "pipeline_class": KernelCompiler if self._entry else PartCompiler,
        }

    def _create(self) -> Any:
        import numba

        with _creating:
            if self._dispatcher is None and numba.config.DISABLE_JIT:
                self._dispatcher = self._interpret
            elif self._dispatcher is None:
                # Code for a record suits one that only adds fields at its end, and numba uses it.
                warnings.filterwarnings("ignore", r"Record\(.* has been considered a subtype")
                dispatcher = numba.njit(**self._all_options())(self._function)
                if self._entry:
                    kernel_cache.keep(dispatcher)
                self._dispatcher = dispatcher
        return self._dispatcher


class _Extra(Compiled):
    def __init__(self, function: Callable[..., Any], position: int) -> None:
        super().__init__(function, entry=False, forceinline=True)
        self._position = position

    def _interpret(self, *arguments: Any) -> Any:
        return False if arguments[0][self._position] is None else super()._interpret(*arguments)

    @cached_property
    def _numba_type_(self) -> Any:
        import numba.extending

        def stand_in(*arguments: Any) -> bool:
            return False

        def choose(*types: Any) -> Callable[..., Any]:
            return stand_in if types[0][self._position] is numba.types.none else self._function

        numba.extending.overload(stand_in, self._all_options(), strict=False)(choose)
        typing = numba.core.registry.cpu_target.typing_context
        typing.refresh()
        return typing.resolve_value_type(stand_in)


def kernel(function: Callable[..., Any]) -> Compiled:
    """Compile a function that Python calls."""
    return Compiled(function, entry=True)


def inline(function: Callable[..., Any]) -> Compiled:
    """Compile a function into each kernel that calls it."""
    return Compiled(function, entry=False, forceinline=True)


def extra(function: Callable[..., Any]) -> Compiled:
    """Like `inline`, for a function whose first argument is a tuple that may end in None. If it
    does, the function is not even compiled, and a call gives False.
    """
    return _Extra(function, -1)


def for_services(function: Callable[..., Any]) -> Compiled:
    """Like `extra`, for the last but one of the tuple."""
    return _Extra(function, -2)


def routine(function: Callable[..., Any]) -> Compiled:
    """Compile a function that kernels call off their fast path."""
    return Compiled(function, entry=False)


class _Intrinsic:
    """Stands in for a function that a kernel does in one instruction."""

    _typed: Callable[..., Any]
    """From the types of the arguments to the signature, and a function that emits the code."""

    @cached_property
    def _numba_type_(self) -> Any:
        import numba.extending

        self._intrinsic = numba.extending.intrinsic(self._typed)  # numba holds it only weakly
        typing = numba.core.registry.cpu_target.typing_context
        typing.refresh()
        return typing.resolve_value_type(self._intrinsic)


class _LowestBit(_Intrinsic):
    """The position of a whole number's lowest 1."""

    def __call__(self, bits: int) -> int:
        bits = int(bits)
        return (bits & -bits).bit_length() - 1

    @staticmethod
    def _typed(_: Any, bits: Any) -> Any:
        import numba

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.cttz(arguments[0], context.get_constant(numba.boolean, False))

        return bits(bits), emit


class _Prefetch(_Intrinsic):
    """Ask the processor to fetch the first bytes of a table's row, which need not exist."""

    def __call__(self, table: np.ndarray, row: int, size: int) -> None:
        pass

    @staticmethod
    def _typed(_: Any, table: Any, row: Any, size: Any) -> Any:
        import numba
        from llvmlite import ir

        if not isinstance(size, numba.types.IntegerLiteral):
            return None

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            rows = context.make_array(table)(context, builder, arguments[0]).data
            start = builder.gep(rows, [context.cast(builder, arguments[1], row, numba.intp)])
            address, word = ir.IntType(8).as_pointer(), ir.IntType(32)
            kind = ir.FunctionType(ir.VoidType(), [address, word, word, word])
            fetch = builder.module.declare_intrinsic("llvm.prefetch", [address], kind)
            for offset in range(0, size.literal_value, _CACHE_LINE):
                at = builder.gep(builder.bitcast(start, address), [word(offset)])
                builder.call(fetch, [at, word(0), word(3), word(1)])  # read, keep, data

        return numba.void(table, row, size), emit


lowest_bit, prefetch = _LowestBit(), _Prefetch()


def records(**fields: str) -> np.dtype:
    """A record type for a kernel's tables."""
    return np.dtype(list(fields.items()), align=True)
