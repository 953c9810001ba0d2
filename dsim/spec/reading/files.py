"""The files that a spec refers to: read once, and kept for the run folder."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from dsim import limits
from dsim.spec.reading.csv_table import Table, read_table
from dsim.spec.reading.numerals import MARKS
from dsim.spec.reading.text import TableText, decode_table, read_bytes

T = TypeVar("T")


class Files:
    """Reads files from beside the spec."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.content: dict[str, bytes] = {}
        self._remembered: dict[Hashable, Any] = {}

    def remember(self, key: Hashable, read: Callable[[], T]) -> T:
        """What `read` gives, computed once for all the points of a study."""
        if key not in self._remembered:
            self._remembered[key] = read()
        return self._remembered[key]

    def text(self, name: str, encoding: str | None) -> TableText:
        """The text of a CSV file."""
        path = self.folder / name
        if not path.exists():
            path = self.folder / name.replace("\\", "/")
        if name not in self.content:
            self.content[name] = read_bytes(path, limits.CSV_BYTES)
        return decode_table(self.content[name], str(path), encoding)

    def table(
        self, name: str, encoding: str | None, needed: Sequence[str], decimal: str | None = None
    ) -> Table:
        """A CSV file that has the needed columns. `decimal` is the spec's word for its mark."""
        table = self.remember(
            ("table", name, encoding, *needed),
            lambda: read_table(self.text(name, encoding), needed),
        )
        return replace(table, decimal=MARKS.get(decimal or ""), warnings=[], whole=table)

    def copies(self) -> dict[str, str]:
        """For each file that was read, the path of its copy in a run folder."""
        found: dict[str, str] = {}
        for name in self.content:
            base = re.sub(r"[^\w.-]", "_", re.split(r"[/\\]", name)[-1])[-60:].lstrip(".") or "file"
            while f"inputs/{base}".casefold() in map(str.casefold, found.values()):
                base = f"{len(found) + 1}_{base}"
            found[name] = f"inputs/{base}"
        return found
