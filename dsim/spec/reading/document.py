"""A spec as plain data, with the line of every value."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from dsim import limits
from dsim.errors import Key, Mistake, SpecError

SPACES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u3000": " ", "\u200b": None})


def fold(word: object) -> str:
    """A keyword in the form the schema uses: lower case, with underscores."""
    return re.sub(r"[-\s]+", "_", unicodedata.normalize("NFKC", str(word)).strip().casefold())


def name_of(value: object) -> str:
    """A scalar as a name, so that 3 and "3" are the same."""
    text = str(value).lower() if isinstance(value, bool) else str(value)
    return unicodedata.normalize("NFC", text.translate(SPACES).strip())


@dataclass
class Document:
    """The data of a spec, and where it came from."""

    data: Any
    file: str | None = None
    folder: Path = Path()
    lines: dict[Key, int] = field(default_factory=dict)
    anchored: set[str] = field(default_factory=set)
    """Top-level keys that hold an anchor to which an alias refers."""
    mistakes: list[Mistake] = field(default_factory=list)

    def locate(self, mistakes: list[Mistake]) -> SpecError:
        """An error that gives each mistake its file and line, in the order of the file."""
        folded = {tuple(map(fold, key)): line for key, line in self.lines.items()}

        def line_of(key: Key) -> int | None:
            found = self.lines.get(key, folded.get(tuple(map(fold, key))))
            return found if found is not None or not key else line_of(key[:-1])

        placed = [
            m if m.file else replace(m, file=self.file, line=m.line or line_of(m.key) or None)
            for m in mistakes
        ]
        return SpecError(sorted(placed, key=lambda m: (m.file != self.file, m.line or 0)))


def from_mapping(spec: Mapping[Any, Any]) -> Document:
    """Copy a spec given from Python, under the limits that hold for a file."""
    count = 0

    def plain(value: Any, key: Key) -> Any:
        nonlocal count
        count += 1
        if len(key) > limits.NESTING or count > limits.SPEC_VALUES:
            raise SpecError("the spec is past the limit on nesting or on values", key[:3])
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, Mapping):
            copied = {name_of(k): plain(v, (*key, name_of(k))) for k, v in value.items()}
            if len(copied) < len(value):
                raise SpecError("duplicate key: a number and its text are one name", key)
            return copied
        if isinstance(value, list | tuple | range):
            return [plain(item, (*key, position)) for position, item in enumerate(value)]
        return value if value is None or isinstance(value, int | float) else str(value)

    return Document(plain(spec, ()))
