"""Which parameters of `optimize` take whole values, and a start for them that can be built."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from dsim.errors import Key
from dsim.spec.questions.parameter_space import OptimizeSpec
from dsim.spec.values.scope import Scope
from dsim.spec.values.series import members

_SCATTERED = 24
_EQUALITY = re.compile(r"([^\W\d]\w*)\s*[=!]=\s*\d+(?![\d.])")


def chosen(spec: OptimizeSpec, scope: Scope) -> dict[str, Key]:
    """The parameters in `over`, each with the key of its bounds. A series stands for all its
    members, but for one with bounds of its own.
    """
    found: dict[str, Key] = {}
    for name in spec.over:
        for member in members(name, scope.parameters) or [name]:
            found[member] = ("optimize", "over", member if member in spec.over else name)
    return found


def whole(spec: OptimizeSpec, built: Scope, data: Any) -> set[str]:
    """The chosen parameters that set a count, pick by `==`, or are listed under `whole`."""
    listed = [x for name in spec.whole for x in members(name, built.parameters) or [name]]
    picking = {name for text in _texts(data) for name in _EQUALITY.findall(text)}
    return chosen(spec, built).keys() & {*built.counts, *listed, *picking}


def others(spec: OptimizeSpec, scope: Scope) -> Iterator[dict[str, float]]:
    """Whole values for the chosen parameters: the nearest to their own, then others within their
    bounds. There are none if the spec's numbers have a mistake.
    """
    keys = {name: key for name, key in chosen(spec, scope).items() if name in scope.parameters}
    bounds = [
        [float(scope.number(x, key)) for x in spec.over[str(key[-1])]] for key in keys.values()
    ]
    if scope.mistakes or not keys:
        return
    low, high = np.ceil(np.array(bounds)[:, 0]), np.floor(np.array(bounds)[:, 1])
    own = np.array([float(scope.parameters[name]) for name in keys])
    if np.any(low > high):
        low, high = np.where(low > high, own, low), np.where(low > high, own, high)
    nearest, random = np.round(own).clip(low, high), np.random.default_rng(0)
    starts = [nearest, nearest + 1, nearest - 1, low, low + 1, np.floor((low + high) / 2), high]
    for _ in range(_SCATTERED):
        starts.append(low + np.floor((high - low + 2) ** random.random(len(own)) - 1))
    for start in dict.fromkeys(tuple(x.clip(low, high).tolist()) for x in starts):
        if all(map(math.isfinite, start)):
            yield dict(zip(keys, start))


def _texts(data: Any) -> Iterator[str]:
    if isinstance(data, str):
        yield data
    elif isinstance(data, dict | list):
        for item in data.values() if isinstance(data, dict) else data:
            yield from _texts(item)
