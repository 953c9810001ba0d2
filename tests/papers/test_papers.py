"""The reproduced tables."""

import re

import pytest

from dsim.backends import Backend
from dsim.papers.catalogue import TABLES
from dsim.papers.table import FAILED, Lab, verdict
from dsim.statistics import Estimate
from tests.helpers import ROOT

SLOW = ("reentrant-1", "thesis-2.4", "thesis-3.4")


@pytest.mark.parametrize("name", [name for name in TABLES if name not in SLOW])
def test_dsim_is_right_in_every_row(name):
    table = TABLES[name].build(Lab(Backend()))
    assert table.holds and table.notes and all(len(row) == len(table.header) for row in table.rows)
    misprints = [row[1] for row in table.rows if row[-1] == "misprint"]
    assert misprints == (["d/d mu1", "d/d mu2"] * 3 if name == "thesis-atm" else [])
    assert name not in ("thesis-3.1", "thesis-3.2") or {row[-1] for row in table.rows} == {"agrees"}


@pytest.mark.parametrize(
    ("printed", "found", "expected"),
    [
        ("-14.7", -14.6, "agrees"),
        ("-16.0", -14.6, "printed 8.1% off"),
        ("-162.7", -14.6, "misprint"),
        ("-14.8", -12, FAILED),
    ],
)
def test_verdicts(printed, found, expected):
    assert verdict(printed, Estimate(found, 0.15), -14.8) == expected


def test_every_table_has_a_make_target():
    listed = re.search(r"TABLES := ((?:.*\\\n)*.*)", (ROOT / "Makefile").read_text())[1]
    assert listed.replace("\\", " ").split() == list(TABLES)
