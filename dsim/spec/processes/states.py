"""The states of a process: their names, and the numbers that i and j stand for."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsim import limits
from dsim.errors import Key, brief, suggestion
from dsim.spec.values.scope import Column, Scope


@dataclass(frozen=True, eq=False)
class States:
    """If every name is a number, i is that number; otherwise it is the position, from 1."""

    names: Sequence[str]
    numbers: np.ndarray

    @cached_property
    def positions(self) -> dict[str, int]:
        """The position of each name."""
        return {name: k for k, name in enumerate(self.names)}

    def numbered(self, values: np.ndarray) -> np.ndarray:
        """The positions of the states with these numbers; -1 where there is none."""
        order, rounding = (
            np.argsort(self.numbers, kind="stable"),
            1e-14 * np.abs(self.numbers).max(),
        )
        place = np.searchsorted(self.numbers, values - rounding, sorter=order)
        found = order[place.clip(max=len(order) - 1)]
        return np.where(np.abs(self.numbers[found] - values) <= rounding, found, -1)

    def unknown(self, name: str) -> str:
        """The message for a name that is no state."""
        if name.isdigit() and self.names[-1] == str(len(self.names)):
            return (
                f"unknown state {brief(name)}; the states are {self.names[0]} to {self.names[-1]}"
            )
        return f"unknown state {brief(name)}; {suggestion(name, self.names)}"


def read_states(written: list[str] | float | str, scope: Scope, key: Key) -> States:
    """The states, from a list of names or a count."""
    for name in {"i", "j", "v"} & set(scope.parameters):
        scope.fail(f"{name} is a variable of the transitions; rename it", ("parameters", name))
    if not isinstance(written, list):
        count = int(scope.whole(written, key, 1, limits.PROCESS_STATES))
        return States(list(map(str, range(1, count + 1))), np.arange(1.0, count + 1))
    scope.fail("list at least one state", key, not written)
    for name, times in Counter(written).items():
        scope.fail(f"duplicate state {brief(name)}; keep one", key, times > 1)
    names = written or ["1"]
    column = Column.of(names)
    numeric = not column.texts and np.isfinite(column.numbers).all()
    return States(names, column.numbers if numeric else np.arange(1.0, len(names) + 1))
