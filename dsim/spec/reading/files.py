"""The files that a spec refers to: read once, and kept for the run folder."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from dsim import limits
from dsim.spec.reading.csv_table import Table, read_table
from dsim.spec.reading.text import decode_table, read_bytes


class Files:
    """Reads files from beside the spec."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.content: dict[str, bytes] = {}
        self._tables: dict[tuple[str | None, ...], Table] = {}

    def table(self, name: str, encoding: str | None, needed: Sequence[str]) -> Table:
        """A CSV file that has the needed columns."""
        if (name, encoding, *needed) not in self._tables:
            path = self.folder / name
            if not path.exists():
                path = self.folder / name.replace("\\", "/")
            if name not in self.content:
                self.content[name] = read_bytes(path, limits.CSV_BYTES)
            text, is_legacy = decode_table(self.content[name], str(path), encoding)
            self._tables[(name, encoding, *needed)] = read_table(text, str(path), needed, is_legacy)
        return self._tables[(name, encoding, *needed)]

    def copies(self) -> dict[str, str]:
        """For each file that was read, the path of its copy in a run folder."""
        found: dict[str, str] = {}
        for name in self.content:
            base = re.sub(r"[^\w.-]", "_", re.split(r"[/\\]", name)[-1])[-60:].lstrip(".") or "file"
            while f"inputs/{base}".casefold() in map(str.casefold, found.values()):
                base = f"{len(found) + 1}_{base}"
            found[name] = f"inputs/{base}"
        return found
