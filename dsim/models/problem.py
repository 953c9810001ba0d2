"""What an estimator is asked: a model at one parameter point, and what to measure on it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

from dsim.models.decision import DecisionProcess
from dsim.models.network import Network
from dsim.models.process import Process

Model = TypeVar("Model", bound=Network | Process | DecisionProcess, covariant=True)


@dataclass(frozen=True)
class Passage:
    """A first passage. A network ends at its first lost job unless `wip`, `floor` or `states` is
    given.
    """

    times: tuple[float, ...] = ()
    start: int = 0
    """The first state of a process, or the number of open jobs in a network."""
    wip: int | None = None
    """A number of jobs to rise to."""
    floor: int | None = None
    """A number of jobs to fall to, or if it is the number at the start, to come back to."""
    states: tuple[int, ...] = ()
    """Those of a process, or a network's conditions. If one of those holds at the start, the
    passage ends when one next holds after none has.
    """

    @property
    def endings(self) -> tuple[int, ...]:
        """The states whose chance of ending the passage is a metric."""
        return self.states if len(self.states) > 1 else ()

    @property
    def names(self) -> list[str]:
        """The metric for each of `times`."""
        return [f"passage.probability.{time:.15g}" for time in self.times]


@dataclass(frozen=True)
class Observation:
    """Following a system from time 0. What is seen at a time is the state after all that happens
    then. A network's first jobs are part of the model.
    """

    times: tuple[float, ...]
    """They rise, and the last is above 0."""
    start: int = 0
    """The first state of a process."""

    @property
    def labels(self) -> list[str]:
        """Each of `times`, as the names of metrics have it."""
        return [f"{time:.15g}" for time in self.times]


@dataclass(frozen=True)
class Problem(Generic[Model]):
    """One point of an experiment."""

    model: Model
    parameters: dict[str, float] = field(default_factory=dict)
    gradients: tuple[str, ...] = ()
    """The parameters to differentiate by."""
    passage: Passage | None = None
    warnings: tuple[str, ...] = ()
    observation: Observation | None = None
    increments: tuple[str, ...] = ()
    """The counts to raise by one."""
    shown: tuple[str, ...] = ()
    """The metrics that the spec asks to `show`."""
    scenario: str | None = None
    """The name of the one that it belongs to."""
    rebuild: Callable[[Mapping[str, float]], Problem[Any]] | None = field(
        default=None, compare=False, repr=False
    )
    """The problem with these amounts added to parameters, and no gradients; or a SpecError."""

    def __getstate__(self) -> dict[str, Any]:
        """`rebuild` holds the whole spec, so it isn't sent to another process."""
        return vars(self) | {"rebuild": None}

    def bare(self) -> Problem[Model]:
        """With no gradient or increment asked for."""
        return replace(self, gradients=(), increments=())

    def value_of(self, name: str) -> float:
        """That of a parameter, or of the factor on a station's speed."""
        return self.parameters.get(name, 1.0)

    @property
    def passage_names(self) -> list[str]:
        """The metrics of the passage after its mean: the chances by time, and of each ending."""
        assert self.passage
        model = self.model
        targets = [x.name for x in model.conditions] if isinstance(model, Network) else model.states
        return [
            *self.passage.names,
            *(f"passage.ending.{targets[i]}" for i in self.passage.endings),
        ]
