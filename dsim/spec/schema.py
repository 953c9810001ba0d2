"""The top level of a spec."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import Field, PlainValidator, Tag

from dsim.spec.questions.observing import ObserveSpec
from dsim.spec.questions.parameter_space import OptimizeSpec, RangeSpec
from dsim.spec.questions.passages import PassageSpec
from dsim.spec.questions.settings import Settings
from dsim.spec.values.fields import (
    SCALAR,
    Cell,
    Name,
    Section,
    Seed,
    by_shape,
)
from dsim.spec.values.series import Parameter


class Spec(Section):
    """A dsim experiment."""

    name: Name | None = Field(
        default=None, description="Names the run folder; default: the file's stem"
    )
    description: Annotated[str, PlainValidator(str), SCALAR] | None = None
    seed: Seed | None = Field(default=None, description="Default: drawn afresh, and recorded")
    parameters: dict[str, Parameter] | None = Field(
        default=None, description="Numbers, or expressions"
    )
    sweep: (
        dict[
            str,
            Annotated[
                Annotated[list[Cell], Field(min_length=1), Tag("<list>")]
                | Annotated[RangeSpec, Tag("<dict>")],
                by_shape(dict="<dict>", other="<list>"),
            ],
        ]
        | None
    ) = Field(
        default=None, description="One point for each combination, the last key varying fastest"
    )
    scenarios: dict[str, Any] | None = Field(
        default=None,
        min_length=1,
        description="Name: {parameter or dotted path: value}; or {file} with a row each",
    )
    conditions: dict[str, Name] | None = Field(
        default=None, description="Name: a test on the jobs at stations, such as shop >= 2"
    )
    observe: ObserveSpec | None = None
    passage: PassageSpec | None = None
    optimize: OptimizeSpec | None = None
    show: list[Name] | None = Field(
        default=None, min_length=1, description="The metrics to show, the headline first"
    )
    network: dict[str, Any]
    estimator: Settings | None = None
