"""Instants against exact fractions."""

from fractions import Fraction

from hypothesis import given
from hypothesis import strategies as st

from dsim.engines.instants import elapsed, is_before, minus, plus


def exactly(instant):
    return Fraction(instant.real) + Fraction(instant.imag)


@given(st.lists(st.floats(1e-6, 1e6), min_size=1, max_size=40))
def test_sums_and_differences_are_exact(spans):
    now = 0j
    for span in spans:
        before, now = now, plus(now, complex(span))
        assert exactly(minus(now, before)) == Fraction(span)
        assert abs(elapsed(now, before) - span) <= 1e-15 * span
        assert is_before(before, now) and not is_before(now, before) and not is_before(now, now)
    assert exactly(now) == sum(map(Fraction, spans))
