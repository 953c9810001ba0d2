"""Transitions that are evaluated together."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dsim.errors import Key
from dsim.spec.values.scope import Column, Places

MEASURES = ("probability", "weight", "rate")


@dataclass(frozen=True, eq=False)
class Rule:
    """Transitions that are evaluated together. A cell is one expression, or a Column."""

    origin: np.ndarray
    target: np.ndarray
    cells: Mapping[str, Any]
    """One of the measures, and perhaps `lump`."""
    sojourn: Mapping[str, Any] | None
    action: str | None
    key: Key
    places: Places | None = None

    @property
    def measure(self) -> str:
        """Whether the transitions have a probability, a weight or a rate."""
        return next(name for name in MEASURES if name in self.cells)

    def take(self, rows: Any) -> Rule:
        """Some of the transitions."""

        def part(cells: Mapping[str, Any]) -> dict[str, Any]:
            return {k: x.take(rows) if isinstance(x, Column) else x for k, x in cells.items()}

        return replace(
            self,
            origin=self.origin[rows],
            target=self.target[rows],
            cells=part(self.cells),
            sojourn=self.sojourn and part(self.sojourn),
            places=self.places and self.places.take(rows),
        )
