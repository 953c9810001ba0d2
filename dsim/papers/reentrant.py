"""Wang and Zheng, Simulation Based Sensitivity Analysis of Re-entrant Queuing Networks."""

from __future__ import annotations

from dsim.papers.table import COMPARISON, Lab, Table

_METRICS = {"wip": "wip", "d/d lambda": "gradient.wip.lambda", "d/d mu4": "gradient.wip.mu4"}
_PRINTED = {
    ("ABAB", "fbfs"): ("4.6788", "199.8609", "-162.6953"),
    ("ABAB", "lbfs"): ("3.6382", "126.9584", "-14.3098"),
    ("ABBA", "fbfs"): ("4.7238", "202.3004", "-167.6479"),
    ("ABBA", "lbfs"): ("3.4931", "125.8451", "-13.7859"),
}


def table_1(lab: Lab) -> Table:
    """Ten runs of 50,000 cycles for each system and discipline."""
    table = Table(("line", "of", *COMPARISON), [])
    totals = []
    for (route, discipline), printed in _PRINTED.items():
        line = {
            "network__discipline": discipline,
            "network__route__3__station": route[2],
            "network__route__4__station": route[3],
        }
        sampled = lab.run("papers/reentrant", None, **line).metrics
        exact = lab.run("papers/reentrant", "exact", **line).metrics
        for (label, name), text in zip(_METRICS.items(), printed):
            table.compare([f"{route} {discipline}", label], text, sampled[name], exact[name].value)
        if discipline == "fbfs":
            totals.append(f"{sum(exact[f'gradient.wip.mu{k}'].value for k in range(1, 5)):.1f}")
    table.notes = [
        (
            "ABAB is the paper's system 1. The figure of system 2 is lost; ABBA is inferred, as "
            "the route that fits the table."
        ),
        "Scaling every rate leaves WIP as it is, so the four derivatives by service rates must "
        f"sum to minus a third of d/d lambda: {' and '.join(totals)} under FBFS. All four are "
        "negative, so none can be near -160.",
    ]
    return table
