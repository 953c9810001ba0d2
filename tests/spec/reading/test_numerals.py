"""Whether the mark in 1.250 is decimal."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import dsim
from tests.spec.helpers import observed


def table(delimiter, *cells):
    if not delimiter:
        return "\n".join(["t", *cells])
    return "\n".join([f"lot{delimiter}t", *(f"a{delimiter}{cell}" for cell in cells)])


@pytest.mark.parametrize(
    "content",
    [
        *(table(delimiter, "870", "1.500", "910") for delimiter in (";", "\t", "|", "")),
        table(";", "2", "1.500"),
        table(";", "", "1.500", "2.750"),
        table(",", "1.250.000", "1.500"),
    ],
)
def test_a_point_that_may_set_off_thousands_is_refused(tmp_path, content):
    with pytest.raises(dsim.SpecError, match="line 3: t: '1.500' could hold.*`decimal: comma`"):
        observed(tmp_path, content, column="t")


@pytest.mark.parametrize(
    ("content", "times"),
    [
        (table(",", "870", "1.500"), [870, 1.5]),
        (table(";", "0.125", "1.500"), [0.125, 1.5]),
        (table("\t", "870", "2.5", "1.500"), [870, 2.5, 1.5]),
        ("cost;t\n2.5;2\n3;1.500\n", [2, 1.5]),
        (table(";", "2", "1,500"), [2, 1.5]),
        (table("", "2.750", "1.500"), [2.75, 1.5]),
        (table(";", *["1.500"] * 100_001, "0.5"), [1.5] * 100_001 + [0.5]),
    ],
    ids=range(7),
)
def test_a_decimal_that_shows_is_read_without_a_word(tmp_path, content, times):
    assert observed(tmp_path, content, column="t") == (times, [])


@pytest.mark.parametrize(
    "content",
    [
        table("", "2", "1.500"),
        table("\t", "2", "1.500"),
        table("|", "0", "1.500"),
        table(";", "870", "1,500"),
        "at;t\n12.30;870\n14.15;1.500\n",
    ],
)
def test_a_likely_decimal_is_read_with_a_warning(tmp_path, content):
    times, (warning,) = observed(tmp_path, content, column="t")
    assert times[1] == 1.5 and "line 3" in warning and "`decimal: point`" in warning
    assert observed(tmp_path, content, column="t", decimal="Point")[1] == []


def test_a_declared_mark_must_fit_every_number(tmp_path):
    with pytest.raises(dsim.SpecError, match="line 3: t: '2.5' does not fit"):
        observed(tmp_path, table(";", "1.500", "2.5"), column="t", decimal="comma")


def test_transitions_take_a_declared_mark(tmp_path):
    (tmp_path / "t.csv").write_text("from;to;rate\n1;2;500\n2;1;1.500\n")
    moves = {"file": tmp_path / "t.csv", "decimal": "comma"}
    result = dsim.run({"network": {"kind": "semi_markov", "states": 2, "transitions": moves}})
    assert result.metrics["probability.1"].value == approx(0.75)


@given(
    st.lists(st.integers(1, 3_000_000), min_size=1, max_size=4),
    st.sampled_from([0, 1, 3]),
    st.sampled_from([";", "\t", "|", ""]),
    st.sampled_from(["point", "comma"]),
)
def test_a_declared_mark_settles_any_number(tmp_path_factory, digits, places, delimiter, decimal):
    times = [x / 10**places for x in digits]
    marks = str.maketrans(".,", ",." if decimal == "comma" else ".,")
    content = table(delimiter, *(f"{x:,.{places}f}".translate(marks) for x in times))
    found = observed(tmp_path_factory.getbasetemp(), content, column="t", decimal=decimal)
    assert found == (times, [])


@given(st.lists(st.integers(1, 99_999), min_size=1, max_size=5), st.sampled_from(";\t|"))
def test_thousands_are_never_misread_in_silence(tmp_path_factory, times, delimiter):
    content = table(delimiter, *(f"{x:,}".replace(",", ".") for x in times))
    try:
        found, warnings = observed(tmp_path_factory.getbasetemp(), content, column="t")
    except dsim.SpecError as error:
        assert "thousands" in str(error)
    else:
        assert found == times or "thousands" in warnings[0]
