"""The one place where a user's file becomes text."""

from __future__ import annotations

import codecs
import io
import re
from pathlib import Path
from typing import NamedTuple

from dsim.errors import Mistake, SpecError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_DECLARED = re.compile(rb"\A(?:[^\n]*\n)?#[^\n]*coding[:=][ \t]*([-\w.]+)")
_COMMENT = re.compile(rb"(?m)(?:^|[ \t])#[^\r\n\"']*(?=\r|$)|^[ \t]*#[^\r\n]*")
UNKNOWN = "\ufffd"
"""Stands for a byte whose code page nobody has named."""


class TableText(NamedTuple):
    """A decoded table."""

    lines: list[str]
    file: str
    is_legacy: bool
    """Whether its code page is unknown."""


class UnknownCodePage(SpecError):
    """A file that neither marks nor declares its encoding is not UTF-8."""


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        if path.stat().st_size <= limit:
            with path.open("rb") as file:
                content = file.read(path.stat().st_size + 1 if path.is_file() else limit + 1)
            if len(content) <= limit:
                return content
        problem = f"the file is over the limit of {limit // 10**6} MB; shorten it"
    except (OSError, ValueError) as error:
        problem = f"can't read this file ({getattr(error, 'strerror', error)}); check the path"
    raise SpecError([Mistake(problem, file=str(path))])


def decode(content: bytes, file: str, encoding: str | None = None, comments: bool = False) -> str:
    """Decode by what the file marks or declares. A code page is never guessed.

    With `comments`, undecodable bytes in `#` comments are harmless and are dropped.
    """
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if marked is None and 5 * content[:200].count(0) > len(content[:200]):
        marked = (
            "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"
        )
    if declared := _DECLARED.match(content[:400]):
        encoding = encoding or declared[1].decode()
    is_named = bool(marked or encoding)
    encoding = marked or encoding or "utf-8"
    try:
        text = content.decode(encoding)
    except LookupError:
        problem = f"{encoding!r} is not an encoding; use a name such as cp1252 or gbk"
        raise SpecError([Mistake(problem, file=file)]) from None
    except UnicodeError as error:
        if comments and not marked and (bare := _COMMENT.sub(b"", content)) != content:
            return decode(bare, file, encoding)
        line = content[: getattr(error, "start", 0)].count(b"\n") + 1
        kind = SpecError if is_named else UnknownCodePage
        raise kind([wrong_encoding(file, line, encoding)]) from None
    return _with_plain_lines(text, file)


def decode_table(content: bytes, file: str, encoding: str | None) -> TableText:
    """Decode a table, whose unused cells may be in any code page.

    In an unknown one, every byte outside ASCII becomes UNKNOWN, even where a few of them happen to
    be valid UTF-8. The reader must then refuse to use a cell that holds one.
    """
    try:
        text, is_legacy = decode(content, file, encoding), False
    except UnknownCodePage:
        text, is_legacy = _with_plain_lines(content.decode("ascii", "replace"), file), True
    return TableText(io.StringIO(text).readlines(), file, is_legacy)


def wrong_encoding(file: str, line: int, encoding: str = "utf-8") -> Mistake:
    """The mistake of a line that can't be decoded."""
    problem = (
        f"the file's encoding is not {encoding.upper()}, so it may be in a legacy code page; "
        "save it as UTF-8, or name the code page in a first line such as '# encoding: cp1252'"
    )
    return Mistake(problem, line=line, file=file)


def _with_plain_lines(text: str, file: str) -> str:
    text = text.replace("\r\r\n", "\n")  # from Python's csv module on Windows
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")
    if "\0" in text:
        problem = "this is not a text file; save a spec as plain text and a table as CSV"
        raise SpecError([Mistake(problem, file=file)])
    return text
