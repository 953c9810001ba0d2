"""Times from the two columns of stamps in a log."""

from datetime import datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import dsim
from tests.spec.helpers import observed


def minutes(folder, *rows, **keys):
    content = "\n".join(["in|out", *rows])
    return observed(folder, content, **{"start": "in", "end": "out", "unit": "minutes", **keys})


@pytest.mark.parametrize(
    "row",
    [
        "2025-12-31 23:50:00|2026-01-01 00:20:00",
        "2025-12-31T23:50Z|2026-01-01T01:20+01:00",
        "2025-03-30T01:45:00.250+0100|2025-03-30T03:15:00.250+0200",
        "2025-03-30 01:45:00.1234567 -03:30|2025-03-30 05:45:00.1234567 UTC",
        "20251231T235000Z|20260101T002000Z",
        "2025/12/31 23:50|2026/1/1 0:20",
        "2025-12-31 23:30|2025-12-31 24:00",
        "2025-12-31 23:30|2026-01-01",
        "2025年12月31日 23:50|2026年1月1日 0:20",
        "31/12/2025 23:50|01/01/2026 00:20",
        "12/31/25 11:50 PM|1/1/26 12:20 AM",
        "12/31/2025, 11:50:00\u202fa.m.|12/31/2025, 12:20:00\u202fp.m.",
        "31.12.25 23:50:00,5|01.01.26 00:20:00,5",
        "13/02/26 23:50|14/02/26 00:20",
        "99-12-31 23:50|1/1/00 00:20",
        "03/04/2026 10:00|03/04/2026 10:30",
        "31-Dec-25 23:50|1-JAN-26 00:20",
        "December 31st, 2025 at 11:30pm|Jan 1 2026 12am",
        "Wed, 31 Dec 2025 23:50:00 GMT|Thu, 01 Jan 2026 00:20:00 +0000",
        "Wed Dec 31 23:50:00 CET 2025|Thu Jan  1 00:20:00 CET 2026",
        "31/Dec/2025:23:50:00 -0500|01/Jan/2026:00:20:00 -0500",
        "31DEC25:23:50:00|01JAN26:00:20:00",
        "23:50 Oct 3 2025|00:20 Sat Oct 4 2025",
        "9:45|10:15:00",
        "11:45 AM|12:15 PM",
    ],
)
def test_spellings_of_half_an_hour(tmp_path, row):
    assert minutes(tmp_path, row) == ([30], [])


@pytest.mark.parametrize(
    ("unit", "time"), [("second", 129_600), ("Minutes", 2160), ("hour", 36), ("days", 1.5)]
)
def test_units(tmp_path, unit, time):
    assert minutes(tmp_path, "2026-02-28|2026-03-01 12:00", unit=unit) == ([time], [])


OVERNIGHT = "03/04/2026 23:50|04/04/2026 00:20"


def test_the_order_of_dates_is_given_or_shown_by_another_row(tmp_path):
    assert minutes(tmp_path, OVERNIGHT, date_order="dmy") == ([30], [])
    assert minutes(tmp_path, OVERNIGHT, date_order="mdy") == ([30 * 1440 + 30], [])
    assert minutes(tmp_path, OVERNIGHT, "13/04/2026 1:00|13/04/2026 1:05") == ([30, 5], [])
    assert minutes(tmp_path, "26-03-02 23:50|26-03-03 00:20", date_order="ymd") == ([30], [])
    content = f"desk|in|out\na|{OVERNIGHT}\nb|13/04/2026|\n"
    keys = {"start": "in", "end": "out", "unit": "minutes", "where": {"desk": "a"}}
    assert observed(tmp_path, content, **keys) == ([30], [])


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (OVERNIGHT.replace("/", "."), "line 2: dates with dots are read with the day first"),
        ("23:50|00:20", "line 2: the end is earlier in the day"),
        ("1:00|1:30\n2:00|", "line 3: 1 of 2 rows are left out for an empty 'in' or 'out' cell"),
    ],
)
def test_what_is_assumed_is_said(tmp_path, row, words):
    times, (warning,) = minutes(tmp_path, row)
    assert times == [30] and words in warning


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (OVERNIGHT, "line 2: .*ambiguous.*`date_order: dmy` or `date_order: mdy`"),
        ("26-03-02 23:50|26-03-03 00:20", "line 2: .*ambiguous.*`date_order: ymd`"),
        ("2026-03-02|2026-03-03\n2026-03-02 10:00|2026-03-02 09:00", "line 3: the end .* before"),
        ("13/03/26|14/02/26", "line 2: the end .* before"),
        ("10:00|09:00", "line 2: the end .* before"),
        ("12:50|1:20", "line 2: the end .* before"),
        ("13/03/2026|14/03/2026\n03/14/2026|03/15/2026", "line 3: in: .* in the order dmy"),
        ("2026-02-28|2026-02-30", "line 2: out: '2026-02-30' is not a time stamp"),
        ("2026-03-02 10:00|2026-03-02 10:61", "line 2: out: .* not a time stamp"),
        ("Mar 2 10:00|Mar 2 11:00", "line 2: in: .* with its year"),
        ("1701011212345|1701011213345", "line 2: in: .* not a time stamp"),
        ("2026-03-02|NaT", "line 2: out: 'NaT' is not a time stamp"),
        ("2026-03-02 10:00|11:00", "line 2: only one of"),
        ("2026-03-02 10:00|2026-03-02 11:00Z", "line 2: .* differ in time zone"),
        ("2026-03-08 01:50 EST|2026-03-08 03:10 EDT", "line 2: .* differ in time zone"),
    ],
)
def test_mistakes_name_their_line(tmp_path, row, words):
    with pytest.raises(dsim.SpecError, match=words):
        minutes(tmp_path, row)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"unit": None}, "or file and start and end and unit"),
        ({"unit": "mins"}, "did you mean 'minutes'"),
        ({"column": "in"}, "it may have only where, encoding, decimal"),
        ({"end": "IN"}, "name two columns"),
    ],
)
def test_keys_that_do_not_go_together(tmp_path, keys, words):
    with pytest.raises(dsim.SpecError, match=words):
        minutes(tmp_path, "1:00|2:00", **keys)


FORMATS = [
    "%Y-%m-%dT%H:%M:%S",
    "%Y/%m/%d %H:%M:%S",
    "%d/%m/%Y %H:%M:%S",
    "%m/%d/%y %I:%M:%S %p",
    "%d.%m.%y %H:%M:%S",
    "%d-%b-%y %H:%M:%S",
    "%y-%m-%d %H:%M:%S",
    "%A, %B %d, %Y %I:%M:%S%p",
]
VISITS = st.tuples(st.integers(0, 10**8), st.integers(1, 10**6))


@given(st.lists(VISITS, min_size=1, max_size=3), st.sampled_from(FORMATS))
def test_a_log_is_read_rightly_or_asks_for_its_order(tmp_path_factory, visits, spelling):
    def stamp(seconds):
        return (datetime(2023, 1, 1) + timedelta(seconds=seconds)).strftime(spelling)

    folder = tmp_path_factory.getbasetemp()
    rows = [f"{stamp(start)}|{stamp(start + length)}" for start, length in visits]
    try:
        times, _ = minutes(folder, *rows)
    except dsim.SpecError as error:
        assert "date_order" in str(error)
        order = {"d": "dmy", "m": "mdy", "y": "ymd"}[spelling[1]]
        times, _ = minutes(folder, *rows, date_order=order)
    assert times == approx([length / 60 for _, length in visits])


@given(st.integers(0, 33), st.integers(0, 3), st.text("0139:/.-+ TZapm{²٣", max_size=4))
def test_a_damaged_stamp_is_read_or_explained(tmp_path_factory, start, cut, junk):
    try:
        row = OVERNIGHT[:start] + junk + OVERNIGHT[start + cut :]
        (time,), _ = minutes(tmp_path_factory.getbasetemp(), row)
    except dsim.SpecError as error:
        assert error.mistakes[0].line
    else:
        assert time >= 0


def test_a_log_gives_sojourns_and_is_kept_with_the_run(tmp_path, call):
    (tmp_path / "log.csv").write_text("file,in,out\nlog.csv,1:00,2:00\nother,1:00,4:00\n")
    sojourn = "{dist: empirical, file: log.csv, start: in, end: out, unit: hour, where: {file: %s}}"
    (tmp_path / "spec.yaml").write_text(
        "network:\n  kind: semi_markov\n  states: [a, b]\n  transitions:\n"
        f"    - {{from: a, to: b, probability: 1, sojourn: {sojourn % 'log.csv'}}}\n"
        f"    - {{from: b, to: a, probability: 1, sojourn: {sojourn % 'other'}}}\n"
    )
    assert call("run", "spec.yaml").exit_code == 0
    (tmp_path / "log.csv").unlink()
    (kept,) = tmp_path.glob("runs/*/0001/spec.yaml")
    assert dsim.run(kept).metrics["probability.a"].value == approx(0.25)
