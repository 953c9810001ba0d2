"""numba's compiler, less the work that kernels have no use for.

numba makes machine code for every function, though a *part* only ever runs inside a kernel. It also
optimises each part with all that it calls, a kernel again in each kernel that calls it, and passes
a tuple as one argument for each number in it. That tells on the event kernels, which are hundreds
of parts that all take the same 30 arrays, so those are optimised once and get their tuples whole.

This module loads numba, and so is imported only when a kernel is first called.
"""

from __future__ import annotations

from typing import Any

from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import LoweringPass, register_pass
from numba.core.datamodel import models, register_default
from numba.core.typed_passes import NativeLowering

_EVENTS = "dsim.engines.events."
_EVENT_KERNEL = "event kernel "
"""Begins the name of such a library, which is all that marks it once it comes from the cache."""


class _WholeTuple(models.TupleModel):
    """A tuple that is passed as one value."""

    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    def from_argument(self, builder: Any, value: Any) -> Any:
        return value


def _tuple_model(manager: Any, kind: Any) -> Any:
    """Any other code in the process keeps numba's own way, which its cached functions expect."""
    is_whole = kind.instance_class.__module__.startswith(_EVENTS)
    return (_WholeTuple if is_whole else models.TupleModel)(manager, kind)


register_default(types.NamedTuple)(_tuple_model)


class _Part(JITCodeLibrary):
    """The code of a function that only kernels call."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _EventPart(_Part):
    """Only its own lines are simplified. The rest is left to the kernel."""

    def _optimize_final_module(self) -> None:
        pass


class _EventKernel(JITCodeLibrary):
    """The event kernels that it calls are joined to it as they are."""

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, _EVENT_KERNEL + name)
        self._called: list[Any] = []
        self.enable_object_caching()

    def add_linking_library(self, library: Any) -> None:
        if not library.name.startswith(_EVENT_KERNEL):
            super().add_linking_library(library)
        elif library not in self._called:
            self._called.append(library)

    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        for library in self._called:
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)


class _OfferToCallers(LoweringPass):
    """Stands in for the making of machine code."""

    _name = "dsim_offer_to_callers"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        # numba knows a function by its entry point, for which any built-in method will do.
        entry_point = object().__sizeof__
        state.library.finalize()
        state.targetctx.insert_user_function(entry_point, state.cr.fndesc, [state.library])
        state.cr = state.cr._replace(cfunc=entry_point)
        return True


register_pass(mutates_CFG=False, analysis_only=False)(_OfferToCallers)


class PartCompiler(Compiler):
    """For a function that only kernels call."""

    def define_pipelines(self) -> list[Any]:
        state = self.state
        library = _EventPart if state.func_id.modname.startswith(_EVENTS) else _Part
        state.library = library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.flags.no_compile = True
        (passes,) = super().define_pipelines()
        passes.add_pass_after(_OfferToCallers, NativeLowering)
        passes.finalize()
        return [passes]


class KernelCompiler(Compiler):
    """For a function that Python calls."""

    def define_pipelines(self) -> list[Any]:
        state = self.state
        if state.func_id.modname.startswith(_EVENTS):
            state.library = _EventKernel(state.targetctx.codegen(), state.func_id.func_qualname)
        return list(super().define_pipelines())
