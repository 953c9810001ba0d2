"""The errors that dsim reports to its user."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from dataclasses import dataclass

Key = tuple[str | int, ...]


def dotted(key: Key) -> str:
    """Write a key as `--set` takes it; list positions count from 1."""
    return ".".join(str(part + 1) if isinstance(part, int) else part for part in key)


def brief(value: object, width: int = 60) -> str:
    """Quote a value, cut to a length that suits a message."""
    text = repr(value)
    return text if len(text) <= width else text[: width - 3] + "..."


def listing(names: Iterable[object], most: int = 12) -> str:
    """Join names with commas, and count those past `most`."""
    items = [str(name) for name in names]
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def nearest(name: str, valid: Iterable[str], likeness: float = 0.6) -> str | None:
    """The valid name that `name` most likely misspells."""
    folded = {option.casefold(): option for option in list(valid)[:5000]}
    close = difflib.get_close_matches(name.casefold()[:200], folded, 1, likeness)
    return folded[close[0]] if close else None


def suggestion(name: str, valid: Iterable[str], most: int = 24) -> str:
    """A remedy for an unknown name."""
    options = list(valid)
    if (close := nearest(name, options)) is not None:
        return f"did you mean {close!r}?"
    return f"choose from {listing(options, most)}" if options else "none is defined"


@dataclass(frozen=True)
class Mistake:
    """One fault in the input, with its place."""

    message: str
    key: Key = ()
    line: int | None = None
    file: str | None = None

    def __str__(self) -> str:
        place = [self.file, self.line and f"line {self.line}"]
        parts = [", ".join(str(part) for part in place if part), dotted(self.key), self.message]
        return ": ".join(part for part in parts if part)


class DsimError(Exception):
    """A run failed; the message says why."""


class SpecError(DsimError, ValueError):
    """Bad input. The message lists every mistake found, one a line."""

    def __init__(self, problem: str | Iterable[Mistake], key: Key = ()) -> None:
        found = [Mistake(problem, key)] if isinstance(problem, str) else problem
        self.mistakes = list(dict.fromkeys(found))
        super().__init__(self.mistakes)

    def __str__(self) -> str:
        return "\n".join(str(mistake) for mistake in self.mistakes)


class TooLarge(SpecError):
    """The model is valid, but past what the chosen method can hold."""


class Unstable(SpecError):
    """A station is overloaded, so there is no steady state."""


class Untrusted(DsimError):
    """A method found that it has no trustworthy answer; the run is written and flagged."""


class Deadlock(Untrusted):
    """Jobs wait for each other for ever, whichever method looks."""
