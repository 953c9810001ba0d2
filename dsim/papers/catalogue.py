"""The tables by name."""

from __future__ import annotations

from dsim.errors import SpecError, brief, suggestion
from dsim.papers import fms, reentrant, standard_clock, tandem, thesis, thesis_timings
from dsim.papers.table import Entry

TABLES = {
    "reentrant-1": Entry("Re-entrant lines, Table 1: WIP and its gradients", reentrant.table_1),
    "fms-2": Entry("FMS, Table 2: queues, utilisations and output", fms.table_2),
    "clock-1": Entry("Standard clock, Table 1: mean time to overflow", standard_clock.table_1),
    "clock-2": Entry(
        "Standard clock, Table 2: chance of overflow by time t", standard_clock.table_2
    ),
    "clock-3": Entry("Standard clock, Table 3: mean number in M/M/1", standard_clock.table_3),
    "tandem": Entry("Tandem IPA: a validation", tandem.validation),
    "thesis-2.1": Entry("Thesis, Table 2.1: potentials against path length", thesis.table_2_1),
    "thesis-2.2": Entry("Thesis, Table 2.2: time against path length", thesis_timings.table_2_2),
    "thesis-2.3": Entry(
        "Thesis, Table 2.3: time against the number of states", thesis_timings.table_2_3
    ),
    "thesis-2.4": Entry(
        "Thesis, Table 2.4: the spiral partition on several ranks", thesis_timings.table_2_4
    ),
    "thesis-3.1": Entry("Thesis, Table 3.1: policy iteration from three starts", thesis.table_3_1),
    "thesis-3.2": Entry("Thesis, Table 3.2: value iteration from three starts", thesis.table_3_2),
    "thesis-3.3": Entry("Thesis, Table 3.3: value iteration at three tolerances", thesis.table_3_3),
    "thesis-3.4": Entry("Thesis, Table 3.4: 600 states on several ranks", thesis_timings.table_3_4),
    "thesis-atm": Entry("Thesis, section 4.2.3: the ATM switch", thesis.atm_switch),
    "thesis-maintenance": Entry("Thesis, section 4.1: maintenance", thesis.maintenance),
}


def select(name: str) -> list[Entry]:
    """One table, all of one paper's, or `all`."""
    name = name.lower().replace("_", "-")
    found = [entry for key, entry in TABLES.items() if name in ("all", key, key.partition("-")[0])]
    if not found:
        raise SpecError(f"unknown table {brief(name)}; {suggestion(name, ['all', *TABLES])}")
    return found
