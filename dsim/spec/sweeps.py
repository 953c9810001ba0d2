"""The values of a `sweep`."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from dsim import limits
from dsim.errors import Key
from dsim.spec.questions.parameter_space import RangeSpec
from dsim.spec.values.fields import Cell
from dsim.spec.values.scope import Scope

_ROUNDING = 1e-9


def read(written: Mapping[str, list[Cell] | RangeSpec], scope: Scope) -> dict[str, list[float]]:
    """Those of each parameter. After a mistake, which goes to the scope, they are stand-ins."""
    ranges = {
        name: _ends_and_count(axis, ("sweep", name), scope)
        for name, axis in written.items()
        if isinstance(axis, RangeSpec)
    }
    lists = {name: axis for name, axis in written.items() if isinstance(axis, list)}
    size = math.prod([*(count for _, _, count in ranges.values()), *map(len, lists.values())])
    if size > limits.SWEEP_POINTS:
        scope.fail(too_many(size), ("sweep",))
        return {name: [math.nan] for name in written}
    found = {
        name: [float(f"{x:.15g}") for x in np.linspace(*axis)] for name, axis in ranges.items()
    }
    for name, cells in lists.items():
        found[name] = [float(scope.number(x, ("sweep", name, k))) for k, x in enumerate(cells)]
    return {name: [x for x in found[name] if math.isfinite(x)] or [1.0] for name in written}


def too_many(points: int) -> str:
    """The message for a run that is past the limit."""
    return f"{points:,} points are over the limit of {limits.SWEEP_POINTS:,}; use fewer values"


def _ends_and_count(axis: RangeSpec, key: Key, scope: Scope) -> tuple[float, float, int]:
    first = float(scope.number(axis.from_, (*key, "from")))
    last = float(scope.number(axis.to, (*key, "to")))
    if axis.count or not math.isfinite(last - first):
        return first, last, axis.count or 1
    steps = math.floor(abs(last - first) + _ROUNDING)
    if not steps and first != last:
        scope.fail(f"a step of 1 from {first:g} passes {last:g}; give a `count` of values", key)
    return first, first + math.copysign(steps, last - first), steps + 1
