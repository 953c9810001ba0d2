"""A series of parameters under one name, such as the agents of each half hour.

`agents: {count: 3, value: 5}` stands for agents_1, agents_2 and agents_3. A timetable's `values`
and `optimize` take the series by its name.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from itertools import count, takewhile
from typing import Annotated

from pydantic import Field, Tag

from dsim import limits
from dsim.errors import Mistake
from dsim.spec.values.fields import SCALAR, Cell, Section, by_shape, constant

_Length = Annotated[
    int,
    constant(
        f"a whole number from 1 to the limit of {limits.SERIES:,}",
        lambda x: 1 <= x <= limits.SERIES,
        whole=True,
    ),
    SCALAR,
]


class SeriesSpec(Section):
    """Parameters named <name>_1, <name>_2 and so on."""

    count: _Length | None = None
    value: Cell | None = Field(default=None, description="With count: the value of each")
    values: list[Cell] | None = Field(default=None, min_length=1, max_length=limits.SERIES)


Parameter = Annotated[
    Annotated[SeriesSpec, Tag("<dict>")] | Annotated[Cell, Tag("<cell>")],
    by_shape(dict="<dict>", other="<cell>"),
]


def expanded(written: Mapping[str, SeriesSpec | Cell], mistakes: list[Mistake]) -> dict[str, Cell]:
    """Every single parameter."""
    cells: dict[str, Cell] = {}
    for name, spec in written.items():
        if not isinstance(spec, SeriesSpec):
            cells[name] = spec
            continue
        values = spec.values or [1.0 if spec.value is None else spec.value] * (spec.count or 1)
        given = [x is not None for x in (spec.count, spec.value, spec.values)]
        if given not in ([True, True, False], [False, False, True]):
            problem = "give a number, or for a series either `values` or a `count` and a `value`"
            mistakes.append(Mistake(problem, ("parameters", name)))
        for k, value in enumerate(values, 1):
            cells.setdefault(f"{name}_{k}", value)
    return cells


def members(name: str, parameters: Collection[str]) -> list[str]:
    """Those of a series; none if there is no such series."""
    if name in parameters:
        return []
    return list(takewhile(parameters.__contains__, (f"{name}_{k}" for k in count(1))))
