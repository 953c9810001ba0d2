"""Whether two problems are about the same system, however their specs were written."""

from __future__ import annotations

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from dsim.models.dual import Dual
from dsim.models.problem import Problem


def are_same(first: Problem[Any], second: Problem[Any]) -> bool:
    """False also where that can't be told, as for two decision processes."""
    return _equal(*((x.model, x.passage, x.observation) for x in (first, second)))


def _equal(a: Any, b: Any) -> bool:
    if a is b:
        return True
    if isinstance(a, Dual) and isinstance(b, Dual):
        return np.array_equal(a.value, b.value)
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return np.array_equal(a, b)
    if is_dataclass(a) and type(a) is type(b):
        return all(_equal(getattr(a, x.name), getattr(b, x.name)) for x in fields(a))
    if isinstance(a, tuple | list) and isinstance(b, tuple | list):
        return len(a) == len(b) and all(map(_equal, a, b))
    return bool(a == b)
