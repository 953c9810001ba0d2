"""The numerical examples of the thesis on semi-Markov control processes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from dsim.papers.table import COMPARISON, FAILED, Lab, Table, is_right, verdict
from dsim.presentation.summary import number

_STARTS = ([1.5, 2, 1.2, 1], [10, 11, 12, 11], [1, 12, 27, 5])
_OPTIMUM = ("1.0202 0.7323 0.6372 0.7736", "3.0717 3.6080 3.9801 4.1861")
_ROUGH = ("1.0087 0.7533 0.6441 0.7437", "3.0721 3.6086 3.9806 4.1870")
_ATM = {
    51: (
        "-11.0497 -7.8563 -10.0621 -1.4815 -5.6348 8.0026 1.4398 19.9349 12.6265 33.0496 "
        "24.4435 49.8409 41.6763 71.4179 -1.2355 -0.8902"
    ),
    101: (
        "-11.4277 -8.2972 -10.8883 -1.8970 -6.4851 8.3322 2.1519 20.0634 12.5409 36.0982 "
        "23.6641 53.1424 39.4780 73.2723 -1.2702 -0.9129"
    ),
    201: (
        "-11.0872 -8.1040 -10.1992 -1.8670 -6.1492 7.7688 1.8232 20.5913 12.1763 37.6151 "
        "24.8103 57.8630 41.0601 81.7367 -1.1571 -0.9272"
    ),
}


def table_2_1(lab: Lab) -> Table:
    """One path of each length."""
    lengths = (10_000, 100_000, 1_000_000)
    table = Table(("state", *(f"{n:,} steps" for n in lengths), "exact", "verdict"), [])
    runs = [
        lab.run("potentials", estimator__transitions=n, estimator__replications=1).metrics
        for n in lengths
    ]
    exact = lab.run("potentials", "exact").metrics
    for state in range(1, 11):
        found, truth = (
            [run[f"potential.{state}"] for run in runs],
            exact[f"potential.{state}"].value,
        )
        holds = all(is_right(x, truth) for x in found)
        table.rows.append(
            [str(state), *map(number, found), f"{truth:.4f}", "agrees" if holds else FAILED]
        )
    table.notes = [
        "The thesis's transition matrix is lost, so its printed values can't be compared. This "
        "is its experiment on a made-up matrix; the exact column is that of the equivalent "
        "Markov process."
    ]
    return table


def _policies(
    lab: Lab, kind: str, label: str, cases: Mapping[str, tuple[dict[str, Any], tuple[str, str]]]
) -> Table:
    table = Table((label, "state", "printed v, cost", "dsim v, cost", "verdict"), [])
    best = lab.run("papers/four_states", "policy_iteration", estimator__tolerance=1e-10).metrics
    for case, (options, printed) in cases.items():
        found = lab.run("papers/four_states", kind, **options).metrics
        tolerance = options.get("estimator__tolerance", 1e-5)
        for state, action, cost in zip("1234", *(text.split() for text in printed)):
            policy, value, least = (
                found[f"policy.{state}"],
                found[f"value.{state}"],
                best[f"value.{state}"].value,
            )
            if value.value - least > tolerance:
                judged = FAILED
            elif {verdict(action, policy, None), verdict(cost, value, None)} == {"agrees"}:
                judged = "agrees"
            else:
                judged = (
                    "both within tolerance"
                    if abs(float(cost) - least) <= tolerance + 5e-5
                    else "misprint"
                )
            table.rows.append(
                [case, state, f"{action}, {cost}", f"{policy.value:.4f}, {value.value:.4f}", judged]
            )
    return table


def _from_three_starts(lab: Lab, kind: str) -> Table:
    cases = {
        " ".join(map(str, start)): ({"estimator__initial_policy": start}, _OPTIMUM)
        for start in _STARTS
    }
    table = _policies(lab, kind, "start", cases)
    table.notes = ["The printed start of 27 is outside the actions, 0.5 to 25, and is clipped."]
    return table


def table_3_1(lab: Lab) -> Table:
    """Policy iteration."""
    return _from_three_starts(lab, "policy_iteration")


def table_3_2(lab: Lab) -> Table:
    """Value iteration."""
    return _from_three_starts(lab, "value_iteration")


def table_3_3(lab: Lab) -> Table:
    """Value iteration from v = 1."""
    cases = {
        f"{tolerance:g}": (
            {"estimator__initial_policy": 1, "estimator__tolerance": tolerance},
            printed,
        )
        for tolerance, printed in ((0.1, _ROUGH), (0.001, _OPTIMUM), (1e-5, _OPTIMUM))
    }
    table = _policies(lab, "value_iteration", "tolerance", cases)
    table.notes = [
        (
            "Where a loose tolerance stops depends on the uniformisation constant, which the "
            "thesis doesn't give."
        )
    ]
    return table


def atm_switch(lab: Lab) -> Table:
    """One path of a million transitions for each truncation."""
    table = Table(("K", "of", *COMPARISON), [])
    for size, printed in _ATM.items():
        sampled, exact = (
            lab.run("papers/atm", kind, estimator__max_jobs=size // 2).metrics
            for kind in (None, "exact")
        )
        names = [name for name in exact if name.startswith("potential.")][:14] + [
            "gradient.wip.mu1",
            "gradient.wip.mu2",
        ]
        for name, text in zip(names, printed.split()):
            label = name.replace("potential.", "g ").replace("gradient.wip.", "d/d ")
            table.compare([str(size), label], text, sampled[name], exact[name].value)
    table.notes = [
        (
            "The printed derivatives are wrong: the Pollaczek-Khinchine formula gives -29/9 and "
            "-55/144 for the unlimited queue."
        ),
        (
            "The printed potentials have the right pattern, with more scatter than one such "
            "path has here."
        ),
    ]
    return table


def maintenance(lab: Lab) -> Table:
    """The stationary law by sampling and exactly, and the four coefficients."""
    sampled, exact = (lab.run("maintenance", kind).metrics for kind in ("simulation", "exact"))
    table = Table(("metric", "dsim", "exact", "verdict"), [])
    for name, truth in exact.items():
        if name.startswith("probability."):
            table.rows.append(
                [
                    name,
                    number(sampled[name]),
                    number(truth),
                    verdict(None, sampled[name], truth.value),
                ]
            )
    table.rows += [
        [name, "-", number(x), "by formula"]
        for name, x in exact.items()
        if name.startswith("coefficient.")
    ]
    table.notes = [
        "The thesis prints no data, so these values are illustrative.",
        (
            "Its equations 4.8 and 4.9 lose probability mass, and are corrected; equation 4.18 "
            "is a heuristic."
        ),
    ]
    return table
