"""A table of a result, as the terminal and the report take it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple


class Section(NamedTuple):
    """A table. `more` counts the rows that were left out."""

    title: str
    header: Sequence[str]
    rows: list[list[str]]
    more: int = 0
    note: str = ""
    findings: Sequence[str] = ()
    """What follows from it, in sentences."""
