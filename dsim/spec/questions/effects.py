"""What `gradients` asks for: a gradient by what moves smoothly, and an increment of a count."""

from __future__ import annotations

from typing import Any

from dsim.errors import Key, SpecError, brief, suggestion
from dsim.models import levers
from dsim.models.network import Network
from dsim.spec.questions.settings import Settings
from dsim.spec.reading.document import fold
from dsim.spec.values.scope import Scope

_KEY = ("estimator", "gradients")
_WORDS = ("all", "stations")


def moves_stations(settings: Settings, scope: Scope) -> bool:
    """Whether the model must be built with a slope for the speed of each station."""
    return any(_word(name, settings, scope) == "stations" for name, _ in _written(settings))


def wanted(
    settings: Settings, model: Any, scope: Scope, is_long_run: bool
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names to differentiate by, and the counts to raise by one."""
    moving = set(model.parameters) - scope.rough - scope.structural
    smooth = [name for name in scope.parameters if name in moving]
    counts = [
        name
        for name, x in scope.parameters.items()
        if name in scope.counts and float(x).is_integer()
    ]
    if settings.gradients is None:
        if not is_long_run:
            return (), ()
        return tuple(smooth), tuple(counts if settings.kind == "auto" else ())
    gradients, increments = list[str](), list[str]()
    for name, key in _written(settings):
        word = _word(name, settings, scope)
        if word == "all":
            gradients, increments = gradients + smooth, increments + counts
            if not (smooth or counts):
                remedy = "write one under `parameters` and use it in the model"
                if isinstance(model, Network):
                    remedy += ", or ask for `gradients: stations`"
                scope.fail(f"no parameter has a gradient or sets a count; {remedy}", key)
        elif word == "stations" and isinstance(model, Network):
            gradients += levers.speeds(model)
            increments += levers.counts(model)
        elif word == "stations":
            scope.fail("a process has no stations; ask for `all`, or name parameters", key)
        elif name in smooth:
            gradients.append(name)
        elif name in counts:
            increments.append(name)
        else:
            scope.fail(_why_not(name, scope), key)
    if scope.mistakes:
        raise SpecError(scope.mistakes)
    return tuple(dict.fromkeys(gradients)), tuple(dict.fromkeys(increments))


def _written(settings: Settings) -> list[tuple[str, Key]]:
    if isinstance(settings.gradients, str):
        return [(settings.gradients, _KEY)]
    return [(name, (*_KEY, k)) for k, name in enumerate(settings.gradients or ())]


def _word(name: str, settings: Settings, scope: Scope) -> str | None:
    """In a list, a parameter of that name comes first."""
    if isinstance(settings.gradients, list) and name in scope.parameters:
        return None
    return fold(name) if fold(name) in _WORDS else None


def _why_not(name: str, scope: Scope) -> str:
    if name not in scope.parameters:
        return f"unknown parameter {brief(name)}; {suggestion(name, [*scope.parameters, *_WORDS])}"
    if name not in scope.used:
        return f"{name} is not used, so it has no gradient; use it in the model, or leave it out"
    return (
        f"{name} sets an order, a target or a time of the clock, or sits at a jump or kink, so it "
        "has no gradient; sweep it instead"
    )
