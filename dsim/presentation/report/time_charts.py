"""The curves of `observe`."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from dsim.presentation import curves, summary
from dsim.presentation.report.canvas import PALE, SERIES, Picture, canvas, label, picture
from dsim.results.result import Result
from dsim.statistics import Estimate

_MOST_PANELS, _MOST_MARKS = 6, 30


def over_time(result: Result) -> Iterator[Picture]:
    """A panel for each telling curve, with a line for each point of a sweep."""
    points = result.points[: len(SERIES)]
    courses = [curves.course(point) for point in points]
    if not (shown := curves.telling(points, courses)[:_MOST_PANELS]):
        return
    times, rows = curves.times(courses), -(-len(shown) // 2)
    figure, panels = canvas(2.4 * rows + 0.4, rows, min(len(shown), 2))
    for axes, curve in zip(panels, shown):
        for colour, point, found in zip(SERIES, points, courses):
            name = label(result.label(point), 40)
            _draw(axes, curve, found, times, colour, name)
        axes.set(xlabel="time", xlim=(0, 1.02 * times[-1]))
        axes.set_title(label(curve.metric, 44), fontsize=10)
        axes.grid(axis="y", color=PALE)
    for axes in panels[len(shown) :]:
        axes.axis("off")
    caption = "A sloping line joins values at instants, and a step is the value over its interval."
    if summary.is_sampled(result):
        caption += " Bands are confidence intervals, each for its own time."
    if len(points) > 1:
        entries = panels[0].get_legend_handles_labels()
        figure.legend(*entries, loc="outside lower center", ncols=min(len(points), 3))
    if len(points) < len(result.points):
        caption += f" The first {len(points)} of {len(result.points):,} points are drawn."
    yield picture(figure, "Curves", caption)


def _draw(
    axes: Any, curve: curves.Curve, found: curves.Course, times: list[float], colour: str, name: str
) -> None:
    x = np.array(times)
    table = np.array([_with_ends(found.get(curve, {}).get(time)) for time in times])
    if curve.metric != "cost":  # nothing else can be negative
        table = np.maximum(table, 0.0)
    if not curve.is_of_instants:  # from the start of each interval to its end
        x = np.column_stack([[0.0, *times[:-1]], times]).ravel()
        table = table.repeat(2, axis=0)
    marker = "o" if curve.is_of_instants and len(times) <= _MOST_MARKS else ""
    axes.plot(x, table[:, 0], marker=marker, ms=4, color=colour, label=name)
    axes.fill_between(x, table[:, 1], table[:, 2], color=colour, alpha=0.22, lw=0)


def _with_ends(x: Estimate | None) -> tuple[float, float, float]:
    """A value and the ends of its interval; NaN leaves a gap."""
    if x is None or x.value is None:
        return math.nan, math.nan, math.nan
    return x.value, *(x.ci or (x.value, x.value))
