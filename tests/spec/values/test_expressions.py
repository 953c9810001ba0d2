"""Expressions and their slopes."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from dsim.models.dual import Dual
from dsim.spec.values.expressions import ExpressionError, evaluate, parse


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2 * 3 ^ 2", 19),
        ("-2^2", -4),
        ("2 ** 3 ^ 2", 512),
        ("2^-1", 0.5),
        ("7 % 4 - 8 / 4 / 2", 2),
        ("1 < 2 <= 2", 1),
        ("not 1 > 2 and (0 or 3)", 1),
        ("max(1, 5, 2) − abs(−3)", 2),
        ("010 + 1e2 + .5", 110.5),
        ("LN(exp(lambda)) × `odd name`", 6),
        ("+".join(["1"] * 4000), 4000),
    ],
    ids=range(11),
)
def test_expressions(text, value):
    assert float(evaluate(parse(text), {"lambda": Dual(2.0), "odd name": Dual(3.0)})) == approx(
        value
    )


FORMULAS = st.recursive(
    st.sampled_from(["x", "y", "2", "0.7"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+*/^"), inner)
        | st.builds("{}(1 + {})".format, st.sampled_from(["sqrt", "ln", "abs"]), inner)
        | st.builds("exp(-{})".format, inner)
        | st.builds("max({}, 1.234)".format, inner)
    ),
    max_leaves=5,
)


@given(FORMULAS)
def test_slopes_match_differences(text):
    def at(x):
        return evaluate(parse(text), {"x": Dual(x, {"x": 1.0}), "y": Dual(1.3)})

    assert float(at(0.9).slope("x")) == approx(
        (float(at(0.9 + 1e-6)) - float(at(0.9 - 1e-6))) / 2e-6, rel=1e-5, abs=1e-6
    )


@settings(max_examples=500)
@given(st.text("x12.e+-*/^%()<=, `_minandor'[]λ²", max_size=14))
def test_any_text_parses_or_is_refused(text):
    try:
        assert parse(text).kind in ("number", "name", "call", "chain")
    except ExpressionError as error:
        assert ";" in str(error) or "as in" in str(error)
