"""One time stamp as its parts, with the order of day and month left open.

dateutil's parser would settle that order for each cell on its own, and fill in what a cell lacks
from today's date. So only its names of months and weekdays are used.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from dateutil.parser import parserinfo  # type: ignore[import-untyped, unused-ignore]

SECOND = 10**9
"""Times are whole nanoseconds, so a difference of two loses no digits."""
DAY = 86_400 * SECOND
ORDERS = ("dmy", "mdy", "ymd")

_NAMES = parserinfo()
_CLOCK = re.compile(
    r"""(?<!\d) (\d\d?) (?: :(\d\d) (?: :(\d\d) ([.,]\d+)? )? (?![:\d]) | (?=\ ?[ap]\.?m\b) )
    \ * (?: ([ap]) \.?m\b\.? )?
    \ * (?: (?:utc|gmt)? \ * ([-+]\d\d?(?::?\d\d)?) | (z|utc|msk|(?!oct|sat|sept)[a-z]{2,3}t)\b )?
    (?: \ *\([a-z\ ]+\) | \[[\w/]+\] )?""",
    re.IGNORECASE | re.VERBOSE,
)
_DIGITS = str.maketrans("123456789", "0" * 9)
_TOKEN = re.compile(r"\d+|[^\W\d_年月日]+")
_FIRST_OF_1900S = 69
"""As in POSIX, the year 68 is 2068 and 69 is 1969."""
_CACHED = 200_000
"""Enough for every second of a day, and for the days of centuries."""


class Clock(NamedTuple):
    """A time of day."""

    time: int | None
    """Since midnight; in UTC if the stamp has an offset. None if there is no such time of day."""
    zone: str
    """UTC if the stamp has an offset; else the name of its zone, if it has one."""


def shapes_of(cells: Sequence[str]) -> list[str]:
    """Each cell with its digits as 0. A column has only a few such shapes."""
    return "\0".join(cells).translate(_DIGITS).split("\0")


def split_stamps(cells: Sequence[str]) -> Iterator[tuple[str, int | None, str]]:
    """For each stamp: the text of its date, and the two parts of its Clock."""
    for cell, shape in zip(cells, shapes_of(cells)):
        start, fraction, after, end = _layout(shape)
        time, zone = _clock(cell[start:fraction] + cell[after:end])
        if after > fraction and time is not None:
            time += int(cell[fraction + 1 : after].ljust(9, "0")[:9])
        yield (cell[:start] + " " + cell[end:]).strip(), time, zone


@lru_cache(_CACHED)
def _layout(shape: str) -> tuple[int, int, int, int]:
    """Where the time of day starts, where its fraction of a second starts and ends, and its end."""
    if not (found := _CLOCK.search(shape)):
        return 0, 0, 0, 0
    start, end = found.span()
    return (start, *found.span(4), end) if found[4] else (start, end, end, end)


@lru_cache(_CACHED)
def _clock(text: str) -> Clock:
    if not (found := _CLOCK.match(text)):
        return Clock(None if text else 0, "")
    hour, minute, second, _, half, offset, zone = found.groups()
    hours, minutes, seconds = int(hour), int(minute or 0), int(second or 0)
    if minutes > 59 or seconds > 60 or (half and hours > 12):
        return Clock(None, "")
    if half:
        hours = hours % 12 + (12 if half in "pP" else 0)
    time = (3600 * hours + 60 * minutes + seconds) * SECOND
    if time > DAY:
        return Clock(None, "")
    if offset:
        digits = offset[1:].replace(":", "")
        ahead = 60 * int(digits) if len(digits) <= 2 else 60 * int(digits[:-2]) + int(digits[-2:])
        return Clock(time - int(f"{offset[0]}{ahead}") * 60 * SECOND, "UTC")
    zone = (zone or "").upper()
    return Clock(time, "UTC" if zone in ("Z", "GMT") else zone)


def day_number(text: str, order: str) -> int | None:
    """A date as a count of days; None if it isn't a date when read in this order.

    A month's name or a year in front that can be no day overrules the order.
    """
    tokens = _TOKEN.findall(text)
    numbers = [token for token in tokens if token.isdecimal()]
    words = [x for x in tokens if not (x.isdecimal() or _NAMES.jump(x))]
    months = [_NAMES.month(word) for word in words if _NAMES.weekday(word) is None]
    if len(numbers) + len(months) != 3 or len(months) > 1 or None in months:
        return None
    if any(len(number) not in (1, 2, 4) for number in numbers):
        return None
    if len(numbers[0]) == 4 or int(numbers[0]) > 31:
        order = "ymd"
    if months:
        numbers.insert(1, str(months[0]))
        order = "ymd" if order == "ymd" and len(numbers[-1]) < 4 else "dmy"
    parts = dict(zip(order, numbers))
    year = int(parts["y"])
    if len(parts["y"]) == 1:
        return None
    if len(parts["y"]) == 2:
        year += 1900 if year >= _FIRST_OF_1900S else 2000
    try:
        return date(year, int(parts["m"]), int(parts["d"])).toordinal()
    except ValueError:
        return None
