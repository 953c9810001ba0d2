"""Quotes in CSV files: those that hold a note, and those that would swallow rows."""

import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

import dsim
from tests.spec.helpers import observed


@pytest.mark.parametrize(
    ("content", "line"),
    [
        ('t,note\n2,a\n3,"urgent\n4,b\n5,c\n', 3),
        ('t,note\n2,a\n3,"urgent', 3),
        ('t,note\n2,"urgent\n3,b\n4,"late"\n5,c\n', 2),
        ('t,note\n2,"urgent\n3,b\n4,"late\n5,c\n', 2),
        ('t,note\n2,"urgent\n3,bolt 5"\n5,c\n', 2),
        ('t,note\n2,"urgent, or so\n3\n4,bolt 5"\n', 2),
        ('t,note\n2,"\n3,"\n4,a\n', 2),
        ('note;t\na;1\n"urgent;2,5\nb;3\nbolt 5";4\n', 3),
        ('lot,note,t\na,"urgent,2\nb,bolt 5",3\n', 2),
        ('lot,t\na,"2\nb,3"\nc,4\n', 2),
        ('t\n1\n"2\n3"\n', 3),
        ('t,"note\n2,a\n3,b\n', 1),
        ('t,"note\n2,a\n3,bolt 5"\n4,c\n', 1),
        ('t,note\n1,"two\nlines"\n2,"urgent\n3,b\n', 4),
        ('t,note\n2,"urgent\n' + "3,more than a cell can hold\n" * 9000, 2),
    ],
    ids=range(15),
)
def test_an_open_quote_is_named_by_its_line(tmp_path, content, line):
    with pytest.raises(dsim.SpecError, match=f"line {line}: a quote opens"):
        observed(tmp_path, content, column="t")


def test_an_open_quote_among_transitions_without_numbers(tmp_path):
    (tmp_path / "t.csv").write_text('from,to,rate,note\na,b,mu,"worn\nb,a,mu,bolt 5"\n')
    moves = {"file": tmp_path / "t.csv"}
    network = {"kind": "semi_markov", "states": ["a", "b"], "transitions": moves}
    with pytest.raises(dsim.SpecError, match="line 2: a quote opens"):
        dsim.run({"parameters": {"mu": 1}, "network": network})


@pytest.mark.parametrize(
    "content",
    [
        't,note\n2,5" pipe\n3,6" pipe\n',
        't,note\n2,"called twice,\nno answer, left"\n3,a\n',
        't,note\n2,"steps:\n1. cut\n\n2. weld ""hot""" \n3,a\n',
        'note,t\n"one, two\nthree",2\na,3\n',
        'lot,note,t\n1,"one, two\nthree, four",2\n2,a,3\n',
        't,note\n2,"big" order\n3,a',
        '"A title\nt,note\n2,a\n3,b\n',
        't,"note of\nthe shift"\n2,a\n3,b\n',
    ],
    ids=range(8),
)
def test_quotes_that_lose_nothing(tmp_path, content):
    assert observed(tmp_path, content, column="t") == ([2, 3], [])


@given(st.lists(st.text('ab ,;"\n', max_size=8), min_size=1, max_size=5), st.sampled_from(",;\t"))
def test_any_properly_quoted_words_are_passed_over(tmp_path_factory, notes, delimiter):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([("t", "note"), *enumerate(notes, 1)])
    times, _ = observed(tmp_path_factory.getbasetemp(), text.getvalue(), column="t")
    assert times == list(range(1, len(notes) + 1))


@given(st.lists(st.sampled_from(["a", '"a', 'a"', '"', '"a"', '5" a', ""]), min_size=1, max_size=6))
def test_no_stray_quotes_lose_a_row(tmp_path_factory, notes):
    content = "t,note\n" + "".join(f"{k},{note}\n" for k, note in enumerate(notes, 1))
    try:
        times, _ = observed(tmp_path_factory.getbasetemp(), content, column="t")
    except dsim.SpecError as error:
        assert "a quote opens" in str(error)
    else:
        assert times == list(range(1, len(notes) + 1))


def test_a_cell_that_where_looks_at_may_hold_a_line_break(tmp_path):
    content = 'desk,t\n"back\noffice",2\npay,3\n'
    assert observed(tmp_path, content, column="t", where={"desk": "pay"}) == ([3], [])
