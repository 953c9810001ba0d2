"""dsim: an experiment runner for queueing networks and Markov and semi-Markov systems.

The names in `__all__` are the public API. Every submodule is internal.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dsim.errors import DsimError, SpecError
from dsim.version import __version__

if TYPE_CHECKING:
    from dsim.experiment.api import load, run
    from dsim.results.result import Point, Result
    from dsim.statistics import Estimate

__all__ = ["DsimError", "Estimate", "Point", "Result", "SpecError", "__version__", "load", "run"]
_HOMES = {
    "run": "experiment.api",
    "load": "experiment.api",
    "Result": "results.result",
    "Point": "results.result",
    "Estimate": "statistics",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts quickly."""
    if name not in _HOMES:
        raise AttributeError(f"module 'dsim' has no attribute {name!r}")
    return getattr(import_module(f"dsim.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
