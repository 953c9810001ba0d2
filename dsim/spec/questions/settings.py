"""The `estimator` of a spec."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, Tag

from dsim import limits
from dsim.spec.reading.document import fold
from dsim.spec.values.fields import (
    SCALAR,
    Count,
    Flag,
    Name,
    Positive,
    Section,
    Share,
    by_shape,
    constant,
    keyword,
)

LENGTHS = ("horizon", "customers", "cycles", "transitions")
_Rates = Literal["min_residual", "mean_time"]
_Splits = Literal["path", "matrix"]
_Laws = Literal["exact", "normal"]
_NOT_NEGATIVE: Any = constant("auto or a number from 0", lambda x: 0 <= x <= 1e18)
Replications = Annotated[
    int,
    constant(
        f"a whole number from 1 to the limit of {limits.REPLICATIONS:,}",
        lambda x: 1 <= x <= limits.REPLICATIONS,
        whole=True,
    ),
    SCALAR,
]
Warmup = Annotated[
    float | None,
    PlainValidator(lambda x: None if x is None or fold(x) == "auto" else _NOT_NEGATIVE.func(x)),
    SCALAR,
]
Names = Annotated[
    Annotated[list[Name], Tag("<list>")] | Annotated[Name, Tag("<cell>")],
    by_shape(list="<list>", other="<cell>"),
]
Policy = Annotated[
    Annotated[list[Name], Tag("<list>")]
    | Annotated[dict[str, Name], Tag("<dict>")]
    | Annotated[Name, Tag("<cell>")],
    by_shape(list="<list>", dict="<dict>", other="<cell>"),
]


class Settings(Section):
    """The estimator and its options. An option that is left out is None."""

    kind: Name = Field(default="auto", description="The method")
    replications: Replications | None = Field(default=None, description="Independent runs")
    horizon: Positive | None = Field(
        default=None, description="The length of a replication, in time"
    )
    customers: Count | None = Field(default=None, description="The length, in completed jobs")
    cycles: Count | None = Field(default=None, description="The length, in returns to one state")
    transitions: Count | None = Field(default=None, description="The length, in events")
    warmup: Warmup = Field(
        default=None, description="Left out of the statistics; in the length's unit"
    )
    precision: Share | None = Field(default=None, description="The headline's relative half-width")
    max_replications: Replications | None = Field(
        default=None, description="The budget for precision"
    )
    max_events: Positive | None = Field(
        default=None, description="Allows a run that would take more than about a day"
    )
    confidence: Share | None = Field(
        default=None, description="The level of the intervals; default 0.95"
    )
    gradients: Names | None = Field(
        default=None, description="Parameters, all, or stations; default: every parameter with one"
    )
    tolerance: Positive | None = Field(
        default=None, description="The error allowed in a computed result"
    )
    max_jobs: Count | None = Field(default=None, description="A fixed truncation of the open jobs")
    control_variates: Flag | None = Field(default=None, description="Default: true")
    passage_law: Annotated[_Laws, keyword(_Laws)] | None = None
    rates: Annotated[_Rates, keyword(_Rates)] | None = None
    split: Annotated[_Splits, keyword(_Splits)] | None = None
    discount_rate: Positive | None = Field(default=None, description="Left out: average cost")
    initial_policy: Policy | None = Field(
        default=None, description="One action, or one for each state"
    )
    max_iterations: Count | None = None

    @property
    def given(self) -> list[str]:
        """The options that were set."""
        return [name for name, value in self if value is not None and name != "kind"]

    @property
    def length(self) -> tuple[str, float] | None:
        """The unit and size of a replication, if one was set."""
        return next(((unit, x) for unit in LENGTHS if (x := getattr(self, unit))), None)

    @property
    def is_from_start(self) -> bool:
        """Whether a run of a given length from the start is asked for, not a steady state."""
        return self.warmup == 0 and self.length is not None and not self.cycles

    @property
    def level(self) -> float:
        """The confidence level."""
        return self.confidence or 0.95
