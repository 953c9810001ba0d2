"""The verdicts on the points of a run, in words."""

from __future__ import annotations

from typing import Any

from dsim.presentation.summary import is_sampled
from dsim.results.result import Point, Result

_WORDS = {
    "better": "Better",
    "worse": "Worse",
    "higher": "Higher",
    "lower": "Lower",
    "same": "The same",
    "undecided": "Can't yet be told apart",
}
_MOST_NAMES = 4


def _verdict(point: Point) -> dict[str, Any]:
    return point.details.get("comparison", {})


def metric(result: Result) -> str | None:
    """That in which the points are compared. A run of an earlier version has only its headline."""
    judged = next(filter(None, map(_verdict, result.points)), None)
    return judged["metric"] if judged else result.points[0].details.get("headline")


def in_words(result: Result) -> list[str]:
    """A line for each kind of verdict, then the best, and how to sharpen what is open."""
    judged = [point for point in result.points if _verdict(point)]
    if len(judged) < 2:
        return []
    name, sure = metric(result), ""
    if is_sampled(result):
        sure = f", with {100 * result.confidence:g}% confidence"
        sure += f" in all {len(judged) - 1:,} verdicts together" if len(judged) > 2 else ""
    lines = [f"In {name}, against {result.label(judged[0])}{sure}:"]
    for verdict, words in _WORDS.items():
        if points := [x for x in judged if _verdict(x)["verdict"] == verdict]:
            lines.append(f"{words}: {_names(result, points)}")
    best = [point for point in judged if _verdict(point).get("may_be_best")]
    if len(judged) > 2 and 0 < len(best) < len(judged):
        lines.append(f"The best{' is among' if len(best) > 1 else ''}: {_names(result, best)}")
    if undecided := [x for x in map(_verdict, judged) if x["verdict"] == "undecided"]:
        needed = min(x.get("replications_needed", 0) or float("inf") for x in undecided)
        remedy = "raise estimator.replications"
        if needed < float("inf"):
            which = "the clearest gap" if len(undecided) > 1 else "the gap"
            remedy += f": about {needed:,} would do if {which} is as large as it looks"
        lines.append(f"To sharpen, {remedy}.")
    elif (
        len(best) > 1
        and is_sampled(result)
        and any(_verdict(x)["verdict"] != "same" for x in best[1:])
    ):
        lines.append("To tell those apart, keep only them and raise estimator.replications.")
    return lines


def _names(result: Result, points: list[Point]) -> str:
    names = "; ".join(map(result.label, points[:_MOST_NAMES]))
    return names + (f" and {len(points) - _MOST_NAMES:,} more" if points[_MOST_NAMES:] else "")
