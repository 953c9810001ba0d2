"""A legacy code page that nobody has named matters only in the cells that are used."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import dsim
from tests.spec.helpers import observed


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Schicht früh\nGerät;t\nSäge;2\nFräse à;3\n", "cp1252"),
        ("who|t\nRené|2\nZoé|3\n", "cp1252"),
        ("工号,备注,t\n张三,状态,2\n李四,,3\n", "gbk"),
        ("名前,t\nポンプ,2\n表,3\n", "shift_jis"),
        ("Станок\tt\nпресс\t2\nпечь\t3\n", "cp1251"),
    ],
    ids=range(5),
)
def test_unused_cells_need_no_code_page(tmp_path, text, encoding):
    assert observed(tmp_path, text.encode(encoding), column="t") == ([2, 3], [])


def test_the_heading_of_a_single_column_is_not_used(tmp_path):
    assert observed(tmp_path, "durée\n2\n3\n".encode("cp1252")) == ([2, 3], [])


@pytest.mark.parametrize(
    ("content", "column", "line"),
    [
        ("Titel\nlot;durée\na;2\n".encode("cp1252"), "durée", 2),
        ("lot;t\nà;2\nb;1\u00a0250\n".encode("cp1252"), "t", 3),
        ("who|n|t|x\na|1|2|\nポ|7|3|\n".encode("shift_jis"), "t", 3),
        ("ポ|t|n\nポ|2|7\n".encode("shift_jis"), "t", 1),
    ],
    ids=range(4),
)
def test_a_code_page_is_not_guessed(tmp_path, content, column, line):
    with pytest.raises(dsim.SpecError, match=f"line {line}: the file's encoding"):
        observed(tmp_path, content, column=column)


def test_a_named_code_page_must_fit_the_whole_file(tmp_path):
    with pytest.raises(dsim.SpecError, match="line 2: the file's encoding"):
        observed(tmp_path, "lot;t\nà;2\n".encode("cp1252"), column="t", encoding="utf-8")


def test_a_state_that_passes_for_utf8_is_not_guessed(tmp_path):
    (tmp_path / "t.csv").write_bytes("from,to,rate,备注\na,状态,1,\n".encode("gbk"))
    states = ["a", "状态".encode("gbk").decode()]
    network = {"kind": "semi_markov", "states": states, "transitions": {"file": tmp_path / "t.csv"}}
    with pytest.raises(dsim.SpecError, match="line 2: the file's encoding"):
        dsim.run({"network": network})


@given(st.lists(st.text("aポ表ン", max_size=3), min_size=2, max_size=4), st.sampled_from(",;\t|"))
def test_a_second_byte_never_moves_a_column(tmp_path_factory, names, delimiter):
    rows = [(names[0] + "x", "n", "t", "m"), *((name, "7", "2", "9") for name in names[1:])]
    content = "\n".join(map(delimiter.join, rows)).encode("shift_jis")
    try:
        found = observed(tmp_path_factory.getbasetemp(), content, column="t")
    except dsim.SpecError as error:
        assert delimiter == "|" and "encoding" in str(error)
    else:
        assert found == ([2] * len(names[1:]), [])
