"""The keys that move parameters: the ranges of a `sweep`, and `optimize`."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from dsim.spec.values.fields import (
    Cell,
    Count,
    Name,
    Section,
)


class RangeSpec(Section):
    """Evenly spaced values, both ends included."""

    from_: Cell = Field(alias="from")
    to: Cell
    count: Count | None = Field(default=None, description="Default: steps of 1")


class OptimizeSpec(Section):
    """Choose parameters to minimise or maximise an expression in metrics and parameters."""

    minimize: Name | None = None
    maximize: Name | None = None
    over: dict[str, Annotated[list[Cell], Field(min_length=2, max_length=2)]] = Field(min_length=1)
    subject_to: list[Name] = Field(default=[], description="Comparisons, such as mu1 + mu2 <= 1")
    whole: list[Name] = Field(
        default=[], description="Parameters that take whole values, beside those that set a count"
    )
    max_iterations: Count = 100
