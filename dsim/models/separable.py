"""Arrays over (state, action, next state), kept as sums of products while that is possible.

A transition rule is often a function of the action times a function of the next state. Its sum over
next states then costs the same for a thousand actions as for one. Any other operation falls back on
the full array.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from dsim.models.dual import Dual, lift

Term = tuple[Any, Any]
"""A factor that may depend on anything, and one that doesn't depend on the action."""
_MOST_TERMS = 6
_ONE = np.float64(1.0)


class Separable(Dual):
    """A sum of terms. It carries no slopes."""

    def __init__(self, terms: list[Term]) -> None:
        self.terms = terms
        self.slopes = {}

    @property
    def value(self) -> Any:
        """The full array."""
        first, *rest = (_times(left, right) for left, right in self.terms)
        return sum(rest, first)

    @value.setter
    def value(self, array: Any) -> None:
        self.terms = _split(array)

    def __add__(self, other: Any) -> Dual:
        terms = [(a, b) for a, b in self.terms + _terms(other) if np.ndim(b) or b != 0]
        local = [(a, b) for a, b in terms if _width(a) == _width(b) == 1]
        if len(local) > 1:
            local = _split(Separable(local).value)
        return _compact(
            local + [(a, b) for a, b in terms if max(_width(a), _width(b)) > 1] or self.terms
        )

    def __mul__(self, other: Any) -> Dual:
        return _compact(
            [(_times(a, c), _times(b, d)) for a, b in self.terms for c, d in _terms(other)]
        )

    def __truediv__(self, other: Any) -> Dual:
        terms = _terms(other)
        left, right = terms[0] if len(terms) == 1 else _split(lift(other).value)[0]
        return Separable([(a if left is _ONE else a / left, b / right) for a, b in self.terms])

    def __rtruediv__(self, other: Any) -> Dual:
        return Separable(_terms(other)) / self

    def __radd__(self, other: Any) -> Dual:
        return self + other

    def __rmul__(self, other: Any) -> Dual:
        return self * other

    @property
    def width(self) -> int:
        """The numbers that are held for each state and action."""
        return max(_width(left) for left, _ in self.terms)

    def over_next_states(self) -> Any:
        """The sum along the last axis, which a factor of every term must span."""
        first, *rest = (
            a * b.sum(axis=-1, keepdims=True)
            if _width(a) == 1
            else (a * b).sum(axis=-1, keepdims=True)
            for a, b in self.terms
        )
        return sum(rest, first)[..., 0]


def separable(number: Any) -> Separable:
    """A number or a three-axis array as a Separable."""
    return Separable(_terms(number))


def _width(factor: Any) -> int:
    return np.shape(factor)[-1] if np.ndim(factor) else 1


def _times(a: Any, b: Any) -> Any:
    return b if a is _ONE else a if b is _ONE else a * b


def _split(array: Any) -> list[Term]:
    """What doesn't depend on the action goes on the right, where arithmetic is cheap."""
    return [(_ONE, array)] if np.ndim(array) < 3 or array.shape[1] == 1 else [(array, _ONE)]


def _terms(number: Any) -> list[Term]:
    return number.terms if isinstance(number, Separable) else _split(lift(number).value)


def _compact(terms: list[Term]) -> Separable:
    number = Separable(terms)
    if len(terms) > _MOST_TERMS:
        number.value = number.value
    return number
