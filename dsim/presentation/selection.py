"""What `optimize` chose; and for whole numbers the runners-up, and how sure it is, in words."""

from __future__ import annotations

from typing import Any

from dsim.errors import listing
from dsim.presentation.summary import number
from dsim.results.result import Point
from dsim.spec.values.series import members
from dsim.statistics import Estimate

_LONG_SERIES = 4
_VERDICTS = {"undecided": "can't tell yet", "within precision": "as good, to the precision"}


def chosen(point: Point) -> list[list[str]]:
    """A row for each parameter that was chosen, or for each series."""
    names = point.arrays["path.names"].tolist()
    rows: dict[str, list[str]] = {}
    for name in names:
        stem = name.rpartition("_")[0]
        series = members(stem, names)
        is_listed = name in series and len(series) >= _LONG_SERIES
        rows.setdefault(stem if is_listed else name, []).append(f"{point.parameters[name]:.6g}")
    return [[name, ", ".join(values)] for name, values in rows.items()]


def runners_up(point: Point) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of their table."""
    found = point.details.get("selection", {}).get("runners_up", [])
    header = ["with", "objective changes by", "verdict"]
    rows = [[_changes(point, x), _difference(x), _verdict(x)] for x in found]
    if found and "replications" in found[0]:
        header.append("replications")
        rows = [[*row, f"{x['replications']:,}"] for row, x in zip(rows, found)]
    return header, rows


def assurance(point: Point) -> str:
    """What the winner is the best of, and with what confidence."""
    if not (found := point.details.get("selection")):
        return ""
    among = "of all designs within the bounds and constraints"
    if not found["is_global"]:
        among = f"of the {found['contenders']:,} designs that it was held against"
    level = f", with {100 * found['confidence']:g}% confidence" if "confidence" in found else ""
    if found["is_sure"]:
        within = f" to within {found['most_loss']:.2g}" if found["most_loss"] else ""
        words = f"This is the best {among}{within}{level}."
    elif found["undecided"] and not found["too_close"]:
        words = f"This is within {found['most_loss']:.2g} of the best {among}{level}."
    else:
        words = f"This seems the best {among}, but that is not confirmed."
    if found["too_close"]:
        words += f" Too close to call: {listing(found['too_close'], 2)}."
    if found["tied"]:
        words += f" It ties with {found['tied']:,} of them."
    if not found["is_global"]:
        words += " The optimum is local: a design far from it may be better."
    return words


def _changes(point: Point, runner: dict[str, Any]) -> str:
    changed = [
        f"{name} = {value:.6g}"
        for name, value in runner["parameters"].items()
        if f"{value:.6g}" != f"{point.parameters[name]:.6g}"
    ]
    return listing(changed, 4)


def _difference(runner: dict[str, Any]) -> str:
    value, half = runner["difference"], runner["half_width"]
    text = number(Estimate(value, half, (value - half, value + half)), 4)
    return f"+{text}" if value > 0 else text


def _verdict(runner: dict[str, Any]) -> str:
    if runner["breaks"]:
        text, amount = max(runner["breaks"].items(), key=lambda item: item[1])
        return f"misses {text} by {amount:.2g}"
    verdict = _VERDICTS.get(runner["verdict"], runner["verdict"])
    if runner["too_close"] and runner["verdict"] != "worse":
        return f"{verdict}; may miss {runner['too_close'][0]}"
    return verdict
