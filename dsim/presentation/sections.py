"""The tables that show a result. The terminal and the report share them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from functools import partial

from dsim.presentation import comparison, curves, rankings, selection
from dsim.presentation.summary import (
    TIMED,
    bottlenecks,
    by_load,
    by_state,
    named,
    number,
    overall,
    service_metrics,
    shown,
    sweep_metrics,
    value_of,
)
from dsim.presentation.table import Section
from dsim.results.result import Point, Result
from dsim.statistics import Estimate, half_width

_ASKED_FOR = "Asked for"
_FEWEST_TIMES = 50
"""So many are shown however short the other tables are: a day in half hours, with its start."""


def sections(
    result: Result, most: int, exact: dict[str, float] | None = None, columns: int = 4
) -> Iterator[Section]:
    """The tables for a result, each with at most `most` rows. `exact` holds potentials to show."""
    is_sweep, over_time = len(result.points) > 1, _over_time(result, most, columns)
    if not is_sweep:
        yield from _optimum(result.points[0])
    if over_time and not is_sweep:
        yield over_time
    parts = [_sweep(result, most, columns)] if is_sweep else _single(result.points[0], most, exact)
    is_timed = any(map(TIMED.fullmatch, shown(result.points[0])))
    for part in parts:
        has_times = is_timed and (is_sweep or part.title == _ASKED_FOR)
        suffix = ", over the whole span" if over_time and not has_times else ""
        if part.rows or part.note:
            yield part._replace(
                title=part.title + suffix,
                rows=part.rows[:most],
                more=part.more + max(len(part.rows) - most, 0),
            )
    if over_time and is_sweep:
        yield over_time


def _over_time(result: Result, most: int, columns: int) -> Section | None:
    """The telling curves of one point, or the first of them for each point of a sweep."""
    points = result.points[:columns]
    courses = [curves.course(point) for point in points]
    if not (telling := curves.telling(points, courses)):
        return None
    if len(result.points) == 1:
        title, chosen = "Over time", telling[:columns]
        header = [
            _heading(x.metric, points[0]) + (" *" if x.is_of_instants else "") for x in chosen
        ]
        values = [courses[0][curve] for curve in chosen]
    else:
        chosen = telling[:1]
        title = f"Over time: {chosen[0].metric}" + (" *" if chosen[0].is_of_instants else "")
        header = [result.label(point).replace(", ", "\n") for point in points]
        values = [found.get(chosen[0], {}) for found in courses]
    times = curves.times(courses)
    stride = math.ceil(len(times) / max(most, _FEWEST_TIMES))
    unit = 10 ** (len(str(stride)) - 1)
    stride = unit * math.ceil(stride / unit)  # so that round times stay round
    kept = sorted({*times[stride - 1 if times[0] else 0 :: stride], times[-1]})
    rows = [[f"{time:.15g}", *(number(x.get(time), 4, 1) for x in values)] for time in kept]
    notes = []
    if any(curve.is_of_instants for curve in chosen):
        notes.append("* is at that instant.")
    if not all(curve.is_of_instants for curve in chosen):
        lead = "The rest are" if notes else "Each value is"
        notes.append(f"{lead} over the interval that ends at that time.")
    if stride > 1 or len(points) < len(result.points):
        parts = [f"1 in {stride} of the {len(times):,} times"] if stride > 1 else []
        if len(points) < len(result.points):
            parts.append(f"the first {len(points)} points")
        notes.append(f"Shown are {' and '.join(parts)}; the run folder has all.")
    return Section(title, ["time", *header], rows, note=" ".join(notes))


def _heading(metric: str, point: Point) -> str:
    """A metric's name for a narrow column. A lone station needs no name."""
    if metric in ("abandon_probability", "loss_probability"):
        return metric.replace("_", "\n")
    if metric.startswith("probability."):
        return f"P({metric.removeprefix('probability.')})"
    if metric.startswith("station."):
        station, _, name = metric.removeprefix("station.").rpartition(".")
        return f"{station}\n{name}" if len(named(point, "station", "jobs")) > 1 else name
    return metric


def _optimum(point: Point) -> Iterator[Section]:
    if "path.names" in point.arrays:
        rows, note = selection.chosen(point), selection.assurance(point)
        yield Section("Optimum", ["parameter", "value"], rows, note=note)
    header, rows = selection.runners_up(point)
    if rows:
        yield Section("Runners-up", header, rows)


def _single(point: Point, most: int, exact: dict[str, float] | None) -> Iterator[Section]:
    metrics = point.metrics
    if len(shown(point)) > 1:
        rows = [[name, number(value_of(point, name))] for name in shown(point)]
        yield Section(_ASKED_FOR, ["metric", "value"], rows)
    if "baseline.wip" in metrics:
        rows = [
            [n, number(metrics[n]), number(metrics.get(f"baseline.{n}"))] for n in overall(point)
        ]
        yield Section("Best schedule", ["metric", "optimal", "the spec's discipline"], rows)
    elif len(names := overall(point)) > 1:
        yield Section(
            "System", ["metric", "value"], [[name, number(metrics[name])] for name in names]
        )
    yield _service(point)
    yield _stations(point)
    rows = [[name, number(x, 4)] for name, x in named(point, "resource", "utilization").items()]
    yield Section("Resources", ["resource", "utilization"], rows)
    if len(classes := named(point, "class", "wip")) > 1:
        columns = ["wip", "throughput", "cycle_time"]
        shares = ("loss_probability", "abandon_probability", "on_time")
        columns += [x for x in shares if x in overall(point)]
        short = partial(number, digits=5, error_digits=1 if len(columns) > 4 else 2)
        rows = [[c, *(short(metrics.get(f"class.{c}.{x}")) for x in columns)] for c in classes]
        header = [x.removesuffix("_probability") for x in columns]
        yield Section("Classes", ["class", *header], rows)
    yield from rankings.sections(point)
    if "wip" not in metrics or exact is not None or "realization_matrix" in point.arrays:
        yield _states(point, most, exact or {})


def _service(point: Point) -> Section:
    """The stations that have a target wait, jobs that give up, or shifts."""
    marks = ("service_level", "abandon_probability", "overtime")
    found = {name: named(point, "station", name) for name in marks}
    tails = named(point, "station", "wait.p95")
    columns = {
        "service_level": found["service_level"],
        "wait.p95": {s: x for s, x in tails.items() if s in found["service_level"]},
        "abandon": found["abandon_probability"],
        "overtime": found["overtime"],
    }
    columns = {name: values for name, values in columns.items() if values}
    rows = [
        [s, *(number(values.get(s), 4) for values in columns.values())]
        for s in by_load(point)
        if any(s in values for values in columns.values())
    ]
    return Section("Service", ["station", *columns], rows)


def _stations(point: Point) -> Section:
    """Where servers do more than process and rest, the split of their time is in percent."""
    metrics, worst = point.metrics, set(bottlenecks(point))
    split = [
        share
        for share in ("setup", "down", "blocked")
        if any(x.value for x in named(point, "station", share).values())
    ]
    split += ["idle"] if split else []
    others = ["jobs", "wait"] if named(point, "station", "wait") else ["jobs"]
    others += ["fitted_rate"] if "residual" in metrics else []
    short = partial(number, digits=4, error_digits=1 if split else 2)
    rows = [
        [
            f"{s} *" if s in worst else s,
            (_percent_within if split else short)(metrics.get(f"station.{s}.utilization")),
            *(_percent(metrics.get(f"station.{s}.{share}")) for share in split),
            *(short(metrics.get(f"station.{s}.{column}")) for column in others),
        ]
        for s in by_load(point)
    ]
    title = "Stations, busiest first (* bottleneck)" if worst else "Stations"
    return Section(title, ["station", "utilization", *split, *others], rows)


def _percent(x: Estimate | None) -> str:
    if x is None or x.value is None:
        return number(x)
    return "<1%" if 0 < x.value < 0.005 else f"{x.value:.0%}"


def _percent_within(x: Estimate | None) -> str:
    if x is None or x.value is None:
        return number(x)
    half = f" ± {max(100 * half_width(x), 0.1):.1f}" if half_width(x) > 1e-9 else ""
    return f"{100 * x.value:.1f}{half}%"


def _states(point: Point, most: int, exact: dict[str, float]) -> Section:
    columns = {
        name: found
        for name in ("policy", "value", "probability", "potential")
        if (found := by_state(point, name))
    }
    if not exact and not any(x.value for x in columns.get("potential", {}).values()):
        columns.pop("potential", None)
    states = list(next(iter(columns.values()), ()))
    rows = [
        [s, *(number(found.get(s), 5) for found in columns.values())]
        + ([f"{exact[s]:.5g}"] if exact else [])
        for s in states[:most]
    ]
    return Section(
        "States",
        ["state", *columns] + (["exact potential"] if exact else []),
        rows,
        max(len(states) - most, 0),
    )


def _sweep(result: Result, most: int, columns: int) -> Section:
    keys = (["scenario"] if result.points[0].scenario else []) + list(result.swept)
    names = sweep_metrics(result)
    if not shown(result.points[0]):
        names = names[: max(2, columns - len(keys))]
    # Anyone can subtract two values, but not their intervals.
    metric = comparison.metric(result)
    gap = f"difference.{metric}"
    has_gap = any(x.ci for point in result.points if (x := point.metrics.get(gap)))
    if metric in names and has_gap and gap not in names:
        after = names.index(metric) + 1
        names = [*names[:after], gap, *names[after:]]
    rows = [
        ([point.scenario] if point.scenario else [])
        + [f"{point.parameters[name]:.6g}" for name in result.swept]
        + [number(value_of(point, name), 5) for name in names]
        for point in result.points[:most]
    ]
    header = [
        "minus the first" if name == f"difference.{before}" else name
        for before, name in zip(["", *names], names)
    ]
    services = {name for point in result.points for name in service_metrics(point)}
    header = [_heading(name, result.points[-1]) if name in services else name for name in header]
    header = [
        re.sub(r"^passage\.probability\.(.*)", r"P(by \1)", name).removeprefix("station.")
        for name in header
    ]
    title = "Scenarios" if result.points[0].scenario else "Sweep"
    more = max(len(result.points) - most, 0)
    return Section(title, [*keys, *header], rows, more, findings=comparison.in_words(result))
