"""Numbers as they are written in any country, and which mark in them is the decimal one."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from statistics import median

MARKS = {"point": ".", "comma": ","}
REMEDY = "add `decimal: point` or `decimal: comma` beside `file` to say which mark is decimal"

EITHER = re.compile(r"(?m)^[-+]?[1-9]\d{0,2}([.,])\d{3}(?= *%?$)")
"""A number whose one mark may be decimal, or may set off thousands."""
_GROUPS = r"[-+]?[1-9]\d{{0,2}}(?:{0}\d{{3}})+"
_PLAIN = {mark: re.compile(rf"[-+]?\d*[{mark}]\d+(?:[eE][-+]?\d+)?") for mark in ".,"}
_GROUPED = {
    ".": re.compile(_GROUPS.format("[,' ’]") + r"(?:\.\d+)?"),
    ",": re.compile(_GROUPS.format("[.' ’]") + r"(?:,\d+)?"),
}
_NO_FORMULA = re.compile(r"\([\d., ]+\)|\d{1,4}([-/])\d{1,2}\1\d{1,4}")
"""What a spreadsheet writes that would also pass for arithmetic."""
_WHOLE = re.compile(r"[-+]?0*[1-9]\d*")
_HALFWAY = math.sqrt(1000)
"""The two readings of 1.250 differ by a factor of 1000, and this ratio lies midway."""


class Unreadable(ValueError):
    """A cell could be misread; the message says how to write it."""


def narrow(cell: str) -> str:
    """A cell with its full-width digits and marks as ordinary ones."""
    return unicodedata.normalize("NFKC", cell) if re.search("[０-９]", cell) else cell


def is_number(cell: str) -> bool:
    """Whether a cell is a number in some country's spelling."""
    return bool(re.fullmatch(r"[-+]?[.,]?\d[\d.,' ’]*(?:[eE][-+]?\d+)? *%?", cell))


def shown_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some cell can only have as its decimal one."""
    shown: set[str] = set()
    for cell in set(cells):
        cell = narrow(cell).rstrip(" %")
        if ("." in cell or "," in cell) and is_number(cell) and not EITHER.match(cell):
            shown.update(mark for mark in ".," if _fits(cell, mark))
    return shown


def whole_numbers(cells: Iterable[str]) -> list[float]:
    """The sizes of the whole numbers other than 0."""
    return [abs(float(cell)) for cell in cells if _WHOLE.fullmatch(cell)]


def look_like_thousands(doubtful: Sequence[str], wholes: Sequence[float]) -> bool:
    """Whether numbers such as 1.250 are nearer to their whole neighbours as thousands."""
    sizes = [abs(float(cell.rstrip(" %").replace(",", "."))) for cell in doubtful]
    return bool(wholes) and median(wholes) > _HALFWAY * median(sizes)


def python_spelling(cell: str, mark: str | None, is_declared: bool) -> str:
    """A number as Python writes it; any other cell as it is.

    `mark` is the decimal mark, if it is known. Only a declared one makes 1.250 a thousand or more.
    """
    if _NO_FORMULA.fullmatch(cell):
        raise Unreadable(
            f"{cell!r} may be a date, or a negative number in brackets; write it as a plain number"
        )
    if cell.endswith("%"):
        return python_spelling(cell[:-1].strip(), mark, is_declared) + "/100"
    if mark and (is_declared or mark in cell) and _fits(cell, mark):
        return _plain(cell, mark)
    if EITHER.match(cell):
        raise Unreadable(
            f"{cell!r} could hold a decimal comma or point, or a thousands separator; {REMEDY}"
        )
    for other in ".,":
        if _fits(cell, other) and is_declared:
            raise Unreadable(f"{cell!r} does not fit the spec's `decimal`; correct one of them")
        if _fits(cell, other):
            return _plain(cell, other)
    return cell


def _fits(cell: str, mark: str) -> bool:
    return bool(_PLAIN[mark].fullmatch(cell) or _GROUPED[mark].fullmatch(cell))


def _plain(cell: str, mark: str) -> str:
    if not _PLAIN[mark].fullmatch(cell):
        cell = re.sub(rf"[^-+\d{mark}]", "", cell)
    return cell.replace(",", ".")
