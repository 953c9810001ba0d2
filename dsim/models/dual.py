"""Numbers that carry their derivatives by the spec's parameters.

A model is built once from these, so every rate knows its total derivative by every parameter. A
slope of NaN marks a point where the derivative does not exist.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np


def _digamma(x: Any) -> Any:
    from scipy.special import digamma

    return digamma(x)


def _gamma(x: Any) -> Any:
    from scipy.special import gamma

    return gamma(x)


def _select(first: Any, tie: Any, da: Any, db: Any) -> Any:
    return np.where(tie & (da != db), np.nan, np.where(first, da, db))


def _power_slope(y: Any, a: Any, b: Any, da: Any, db: Any) -> Any:
    by_base = np.where((da == 0) | (b == 0), 0.0, da * b * a ** (b - 1))
    return by_base + np.where((db == 0) | (y == 0), 0.0, db * y * np.log(a))


def _jump(y: Any, *operands_and_slopes: Any) -> Any:
    slopes = operands_and_slopes[len(operands_and_slopes) // 2 :]
    return np.where(sum(np.abs(slope) for slope in slopes) == 0, 0.0, np.nan)


def _same(a: Any, b: Any) -> Any:
    """Equal but for rounding, as 0.1 + 0.2 and 0.3 are."""
    return np.abs(a - b) <= 1e-13 * np.abs(a)


def _logical(function: Callable[..., Any]) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return (lambda *operands: function(*operands) * 1.0), _jump


# name: (function of the operands, its slope from the result, the operands and their slopes)
FUNCTIONS: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    "exp": (np.exp, lambda y, a, da: y * da),
    "log": (np.log, lambda y, a, da: da / a),
    "sqrt": (np.sqrt, lambda y, a, da: np.where(da == 0, 0.0, da / (2 * y))),
    "abs": (np.abs, lambda y, a, da: _select(a > 0, a == 0, da, -da)),
    "gamma": (_gamma, lambda y, a, da: y * _digamma(a) * da),
    "min": (np.minimum, lambda y, a, b, da, db: _select(a < b, a == b, da, db)),
    "max": (np.maximum, lambda y, a, b, da, db: _select(a > b, a == b, da, db)),
    "^": (np.power, _power_slope),
    "%": (np.mod, lambda y, a, b, da, db: _select(True, y == 0, da - db * (a // b), 0.0)),
    "<": _logical(lambda a, b: (a < b) & ~_same(a, b)),
    "<=": _logical(lambda a, b: (a < b) | _same(a, b)),
    ">": _logical(lambda a, b: (a > b) & ~_same(a, b)),
    ">=": _logical(lambda a, b: (a > b) | _same(a, b)),
    "==": _logical(_same),
    "!=": _logical(lambda a, b: ~_same(a, b)),
    "and": _logical(np.logical_and),
    "or": _logical(np.logical_or),
    "not": _logical(np.logical_not),
}


class Dual:
    """A number or an array, with a slope of the same shape for each parameter it depends on."""

    __array_ufunc__ = None
    value: Any
    slopes: dict[str, Any]

    def __init__(self, value: Any, slopes: dict[str, Any] | None = None) -> None:
        self.value = np.float64(value) if isinstance(value, int | float) else value
        self.slopes = slopes or {}

    def __repr__(self) -> str:
        return f"Dual({self.value!r}, {self.slopes!r})"

    def __float__(self) -> float:
        return float(self.value)

    def __add__(self, other: Any) -> Dual:
        other = lift(other)
        return Dual(self.value + other.value, _blend(self, 1.0, other, 1.0))

    def __mul__(self, other: Any) -> Dual:
        other = lift(other)
        return Dual(self.value * other.value, _blend(self, other.value, other, self.value))

    def __truediv__(self, other: Any) -> Dual:
        other = lift(other)
        ratio = self.value / other.value
        if not self.slopes and not other.slopes:
            return Dual(ratio)
        return Dual(ratio, _blend(self, 1 / other.value, other, -ratio / other.value))

    def __neg__(self) -> Dual:
        return self * -1.0

    def __sub__(self, other: Any) -> Dual:
        return self + -lift(other)

    def __radd__(self, other: Any) -> Dual:
        return self + other

    def __rmul__(self, other: Any) -> Dual:
        return self * other

    def __rsub__(self, other: Any) -> Dual:
        return -self + other

    def __rtruediv__(self, other: Any) -> Dual:
        return lift(other) / self

    def __getitem__(self, index: Any) -> Dual:
        return self.linear(lambda array: array[index])

    def apply(self, name: str, *others: Dual) -> Dual:
        """Apply one of `FUNCTIONS` to this number and the others."""
        function, slope = FUNCTIONS[name]
        operands = (self, *others)
        values = [operand.value for operand in operands]
        result = function(*values)
        slopes = {
            parameter: slope(result, *values, *(x.slopes.get(parameter, 0.0) for x in operands))
            for parameter in parameters_of(operands)
        }
        return Dual(result, slopes)

    def slope(self, parameter: str) -> Any:
        """The derivative by one parameter, in the shape of the value."""
        return np.broadcast_to(self.slopes.get(parameter, 0.0), np.shape(self.value))

    def jacobian(self, parameters: Sequence[str]) -> np.ndarray:
        """The derivatives by the parameters, along a new last axis."""
        table = np.zeros((*np.shape(self.value), len(parameters)))
        for column, parameter in enumerate(parameters):
            table[..., column] = self.slopes.get(parameter, 0.0)
        return table

    def linear(self, operator: Callable[[Any], Any]) -> Dual:
        """Apply a linear map to the value and to every slope."""
        return Dual(operator(self.value), {p: operator(self.slope(p)) for p in self.slopes})

    def spread(self, size: int) -> Dual:
        """This number as a vector of the given length."""
        return self.linear(lambda array: np.broadcast_to(array, (size,)))

    def nonzero(self) -> Any:
        """Where the number is not zero, or leaves zero when a parameter moves."""
        found = self.value != 0
        for slope in self.slopes.values():
            found = found | ((slope != 0) & np.isfinite(slope))
        return found


def lift(number: Any) -> Dual:
    """A constant as a Dual; a Dual as it is."""
    return number if isinstance(number, Dual) else Dual(number)


def parameters_of(numbers: Iterable[Dual]) -> list[str]:
    """The parameters that any of the numbers depends on, in the order met."""
    return list(dict.fromkeys(parameter for number in numbers for parameter in number.slopes))


def total(numbers: Iterable[Dual]) -> Dual:
    """The sum of the numbers."""
    return sum(numbers, Dual(0.0))


def stack(numbers: Sequence[Dual]) -> Dual:
    """Join numbers of one shape, or scalars, along a new last axis."""
    shape = np.broadcast_shapes(*{np.shape(number.value) for number in numbers})
    return _join(numbers, np.zeros((*shape, len(numbers))), range(len(numbers)))


def concatenate(vectors: Sequence[Dual]) -> Dual:
    """Join vectors end to end."""
    ends = np.cumsum([0] + [len(vector.value) for vector in vectors])
    return _join(vectors, np.zeros(ends[-1]), map(slice, ends, ends[1:]))


def _join(parts: Sequence[Dual], value: np.ndarray, places: Iterable[Any]) -> Dual:
    slopes = {parameter: np.zeros_like(value) for parameter in parameters_of(parts)}
    for part, place in zip(parts, places):
        value[..., place] = part.value
        for parameter, slope in part.slopes.items():
            slopes[parameter][..., place] = slope
    return Dual(value, slopes)


def _blend(a: Dual, weight_a: Any, b: Dual, weight_b: Any) -> dict[str, Any]:
    slopes = {parameter: slope * weight_a for parameter, slope in a.slopes.items()}
    for parameter, slope in b.slopes.items():
        slopes[parameter] = slopes.get(parameter, 0.0) + slope * weight_b
    return slopes
