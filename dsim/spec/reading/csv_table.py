"""CSV files as spreadsheets save them, in any country."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice

from dsim import limits
from dsim.errors import Mistake, SpecError, brief, listing, suggestion
from dsim.spec.reading.document import fold, name_of

_TITLE_LINES = 50
_GROUPS = r"[-+]?[1-9]\d{{0,2}}(?:{0}\d{{3}})+"
_PLAIN = {mark: re.compile(rf"[-+]?\d*[{mark}]\d+(?:[eE][-+]?\d+)?") for mark in ".,"}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NO_FORMULA = re.compile(r"\([\d., ]+\)|\d{1,4}([-/])\d{1,2}\1\d{1,4}")
"""What a spreadsheet writes that would also pass for arithmetic."""
_GROUPED = {
    ".": re.compile(_GROUPS.format("[,' ’]") + r"(?:\.\d+)?"),
    ",": re.compile(_GROUPS.format("[.' ’]") + r"(?:,\d+)?"),
}


@dataclass
class Table:
    """The cells below the header, by column. Headers are folded to lower case."""

    file: str
    columns: dict[str, Sequence[str]]
    lines: list[int]
    header_line: int
    delimiter: str

    def error(self, problem: str, line: int | None = None, column: str | None = None) -> SpecError:
        """An error at a place in this file."""
        key = (column,) if column else ()
        return SpecError([Mistake(problem, key, line or self.header_line, self.file)])

    def numbers(self, column: str) -> Sequence[str]:
        """A column with its numbers written the way Python does; other cells stay as they are."""
        cells = self.columns[column]
        joined = "".join(cells)
        if (
            joined.isascii()
            and not re.search("[,' %(/-]", joined)
            and ("." not in joined or self._mark == ".")
        ):
            return cells
        return [self._number(cell, line, column) for cell, line in zip(cells, self.lines)]

    @cached_property
    def _mark(self) -> str | None:
        """The decimal mark, if the file shows which it is."""
        sample = {cell for cells in self.columns.values() for cell in cells[:100_000]}
        shown = [
            mark
            for mark in ".,"
            if any(
                mark in cell
                and (_PLAIN[mark].fullmatch(cell) or _GROUPED[mark].fullmatch(cell))
                and not _EITHER.fullmatch(cell)
                for cell in sample
            )
        ]
        if len(shown) == 1:
            return shown[0]
        unsure = {cell[-4] for cell in sample if _EITHER.fullmatch(cell)}
        if not shown and "," not in unsure:
            return "."
        return "," if not shown and unsure == {","} and self.delimiter == ";" else None

    def _number(self, cell: str, line: int, column: str) -> str:
        cell = unicodedata.normalize("NFKC", cell) if re.search("[０-９]", cell) else cell
        if _NO_FORMULA.fullmatch(cell):
            problem = (
                f"{cell!r} may be a date, or a negative number in brackets; write it as a plain "
                "number"
            )
            raise self.error(problem, line, column)
        if cell.endswith("%"):
            return self._number(cell[:-1].strip(), line, column) + "/100"
        if _EITHER.fullmatch(cell) and cell[-4] != self._mark:
            problem = (
                f"{cell!r} could hold a decimal comma or point, or a thousands separator; "
                "write the file's numbers with a decimal point and no separator"
            )
            raise self.error(problem, line, column)
        if _PLAIN[","].fullmatch(cell):
            return cell.replace(",", ".")
        for mark in ".,":
            if not _PLAIN["."].fullmatch(cell) and _GROUPED[mark].fullmatch(cell):
                return re.sub(rf"[^-+\d{mark}]", "", cell).replace(",", ".")
        return cell


def read_table(text: str, file: str, needed: Sequence[str]) -> Table:
    """Find the header that has the needed columns, and read the rows below it.

    With no needed column, the file is one column of numbers, with or without a heading.
    """
    wanted = {fold(name) for name in needed}
    try:
        delimiter, header, header_line = _find_header(text, file, wanted)
        reader = csv.reader(
            io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=False
        )
        rows, lines = [], []
        table = Table(file, {}, [], header_line, delimiter)
        width = len(header)
        for row in reader:
            if reader.line_num <= header_line or not (joined := "".join(row).strip()):
                continue
            if joined[0] == "#" and not any(cell.strip() for cell in row[1:]):
                continue
            if len(row) != width:
                if "".join(row[width:]).strip():
                    problem = (
                        f"{len(row)} cells under {width} headings; with decimal commas, "
                        "separate the cells by semicolons"
                    )
                    raise table.error(problem, reader.line_num)
                row = row[:width] + [""] * (width - len(row))
            rows.append(row)
            lines.append(reader.line_num)
            if len(rows) > limits.PROCESS_TRANSITIONS:
                raise table.error(f"over the limit of {limits.PROCESS_TRANSITIONS:,} rows")
    except csv.Error as error:
        raise SpecError(
            [Mistake(f"not a CSV file ({error}); check its quotes", file=file)]
        ) from None
    if not rows:
        raise table.error("no rows below the header; add some")
    table.lines = lines
    tidy: Callable[[str], str] = str.strip if text.isascii() else name_of
    for position, name in enumerate(header):
        cells = [tidy(row[position]) for row in rows]
        if name in table.columns:
            raise table.error(f"duplicate column {name!r}; keep one")
        if name or not wanted:
            table.columns[name] = cells
        elif position and (filled := next((k for k, c in enumerate(cells) if c), None)) is not None:
            raise table.error(f"{brief(cells[filled])} has no heading; add one", lines[filled])
    return table


def _find_header(text: str, file: str, wanted: set[str]) -> tuple[str, list[str], int]:
    top = [line.rstrip("\n") for line in islice(io.StringIO(text), _TITLE_LINES)]
    if not wanted:
        first = (
            k for k, line in enumerate(top) if re.fullmatch(r'[-+\s".,]*\d[-+\s".,\deE]*', line)
        )
        if (start := next(first, None)) is not None:
            return "\x1f", [""], start
        problem = "this is not a single column of numbers; say which `column` to read"
        raise SpecError([Mistake(problem, file=file)])
    seen: list[str] = []
    for number, line in enumerate(top, 1):
        for delimiter in [mark for mark in ";\t,|" if mark in line] or ["\x1f"]:
            cells = chain(*csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            header = [fold(name_of(cell)) for cell in cells]
            if wanted <= set(header):
                return delimiter, header, number
            seen += filter(None, header) if number < 4 else []
    missing = min(wanted - set(seen) or wanted)
    problem = f"no header with the columns {listing(sorted(wanted))}; for {missing!r}, "
    raise SpecError([Mistake(problem + suggestion(missing, seen), line=1, file=file)])
