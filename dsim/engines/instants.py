"""Times with 32 digits, so that a microsecond of work keeps its length after years.

An instant is the sum of two doubles: the nearest double, and what that leaves out. The pair is held
as a complex number, which numba can keep in registers and in a record's field. So `+` and `<` are
wrong for instants; use the functions here.
"""

from __future__ import annotations

from dsim.engines.compiled import inline


@inline
def plus(instant: complex, span: complex) -> complex:
    """The sum, by Knuth's error-free addition."""
    total = instant.real + span.real
    from_span = total - instant.real
    lost = (instant.real - (total - from_span)) + (span.real - from_span)
    rest = lost + (instant.imag + span.imag)
    nearest = total + rest
    return complex(nearest, rest - (nearest - total))


@inline
def minus(instant: complex, earlier: complex) -> complex:
    """The difference, with all its digits."""
    return plus(instant, complex(-earlier.real, -earlier.imag))


@inline
def elapsed(instant: complex, earlier: complex) -> float:
    """The difference, as a plain number."""
    return (instant.real - earlier.real) + (instant.imag - earlier.imag)


@inline
def is_before(instant: complex, other: complex) -> bool:
    """Whether one instant is strictly earlier than another."""
    return instant.real < other.real or (instant.real == other.real and instant.imag < other.imag)
