"""Which rows of a file count as observed times."""

import pytest

import dsim
from tests.spec.helpers import observed


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("lot,t\na,2\nb,\nc,3\nd\n", "times.csv, lines 3, 5: 2 of 4 rows are left out"),
        ("t\n2\n\n3\n\n\n", "times.csv, line 3: 1 of 3 rows"),
        ('t\n""\n2\n3\n""\n', "times.csv, lines 2, 5: 2 of 4 rows"),
        ("t\n2\n#N/A\n3\n#DIV/0!\n", "times.csv, lines 3, 5: 2 of 4 rows"),
        ("lot,t\na,2\nb,3\n" + "c,\n" * 50, "times.csv, lines 4, 5, 6, 7, 8, 9 and 44 more: 50 of"),
    ],
    ids=range(5),
)
def test_empty_cells_are_counted_in_a_warning(tmp_path, content, words):
    times, (warning,) = observed(tmp_path, content, column="t")
    assert times == [2, 3] and warning.startswith(words)


@pytest.mark.parametrize(
    "content",
    ["lot,t\na,2\n\n,\nb,3\n", "t\n\n2\n# checked\n3\n\n", "t\r\r\n2\r\r\n3\r\r\n", "t,x\n2,\n3,"],
)
def test_blank_rows_and_comments_are_no_missing_times(tmp_path, content):
    assert observed(tmp_path, content, column="t") == ([2, 3], [])


def test_a_column_without_any_time(tmp_path):
    with pytest.raises(dsim.SpecError, match="the column 't' is empty"):
        observed(tmp_path, "lot,t\na,\nb,\n", column="t")
