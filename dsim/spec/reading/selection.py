"""The rows of a table that a `where` selects."""

from __future__ import annotations

import re
import unicodedata

from dsim.errors import SpecError, brief, listing, suggestion
from dsim.spec.reading.csv_table import Table
from dsim.spec.reading.text import UNKNOWN, wrong_encoding


def rows_where(table: Table, column: str, value: str) -> Table:
    """The rows whose cell in a column is this value.

    Another spelling, such as TRUE for true or 3.0 for 3, counts if it is the file's only one.
    """
    cells = table.columns[column]
    spellings = list(dict.fromkeys(cells))
    if table.is_legacy:
        for cell in spellings:
            if UNKNOWN in cell and _may_be(cell, value):
                raise SpecError([wrong_encoding(table.file, table.lines[cells.index(cell)])])
    meaning = _meaning(value)
    alike = [cell for cell in spellings if _meaning(cell) == meaning]
    if value not in alike and len(alike) != 1:
        remedy = suggestion(value, alike or filter(None, spellings), most=12)
        is_narrowed = len(table.lines) < len((table.whole or table).lines)
        among = " that meets the rest of `where`" if is_narrowed else ""
        raise table.error(f"no row{among} has {brief(value)}; {remedy}", None, column)
    chosen = value if value in alike else alike[0]
    if others := dict.fromkeys(cell for cell in alike if cell != chosen):
        table.warn(
            f"`where` takes {brief(chosen)} and leaves out {listing(map(brief, others), 4)}; if "
            "they mean the same, spell them alike",
            [line for cell, line in zip(cells, table.lines) if cell in others],
        )
    return table.take([k for k, cell in enumerate(cells) if cell == chosen])


def _may_be(cell: str, value: str) -> bool:
    """Whether some code page could make a cell the value; it may end in a no-break space."""
    return not value.isascii() or _meaning(cell.replace(UNKNOWN, " ")) == _meaning(value)


def _meaning(cell: str) -> str | float:
    """What is the same in all spellings of a value."""
    if re.fullmatch(r"[-+]?\d{1,15}([.,]\d+)?", cell):  # a longer code would lose digits
        return float(cell.replace(",", "."))
    return " ".join(unicodedata.normalize("NFKC", cell).casefold().rstrip(".,;:").split())
