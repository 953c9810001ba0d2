"""Refusing at once the work that would run out of memory."""

from __future__ import annotations

from dsim import machine
from dsim.errors import TooLarge


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse work that is sure not to fit."""
    if needed > (allowed := machine.memory()):
        raise TooLarge(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, and this process may use "
            f"{allowed / 1e9:,.1f}; {remedy}",
            ("estimator",),
        )
