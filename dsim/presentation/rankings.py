"""What matters most: the tables of parameters, of stations and of counts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from dsim.errors import listing
from dsim.presentation.summary import Sensitivity, named, number, sensitivities
from dsim.presentation.table import Section
from dsim.results.result import Point
from dsim.statistics import Estimate, half_width, places

_BESIDE = {"wip": "cycle_time", "throughput": "cycle_time"}
_LEADERS = 5
"""A ranking is judged this far."""


def sections(point: Point) -> Iterator[Section]:
    """Those that a point has, and then why any gradients were left out."""
    metric, found = sensitivities(point)
    yield _parameters(point, metric, [x for x in found if x.parameter in point.parameters])
    yield _counts(point, metric)
    yield _stations(point, metric, [x for x in found if x.parameter not in point.parameters])
    if reasons := point.details.get("left_out"):
        yield Section("Left out", [], [], note="\n".join(reasons))


def _elasticity(row: Sensitivity) -> str:
    value, half = row.elasticity, row.half_width
    return number(Estimate(value, half, (value - half, value + half)), 3)


def _parameters(point: Point, metric: str, found: Sequence[Sensitivity]) -> Section:
    metrics = [metric, *filter(None, [_BESIDE.get(metric)])]
    rows = [
        [row.parameter, _elasticity(row), number(row.gradient, 5)]
        + [number(point.metrics.get(f"gradient.{x}.{row.parameter}"), 4) for x in metrics[1:]]
        for row in found
    ]
    return Section(
        f"What matters most: % change in {metric} for +1% of a parameter",
        ["parameter", "elasticity", *(f"d {name}" for name in metrics)],
        rows,
        note=_doubts([row.parameter for row in found], found),
    )


def _counts(point: Point, metric: str) -> Section:
    found = {p: x for p, x in named(point, f"increment.{metric}").items() if p in point.parameters}
    others = [*point.details.get("shown", ()), "loss_probability", "abandon_probability"]
    others += [f"station.{s}.service_level" for s in named(point, "station", "service_level")]
    others += filter(None, [_BESIDE.get(metric)])
    moved = [
        name
        for name in others
        if any(getattr(point.metrics.get(f"increment.{name}.{p}"), "value", 0) for p in found)
    ]
    metrics = list(dict.fromkeys([metric, *moved]))[:3]
    rows = [
        [p, f"{point.parameters[p]:g}"]
        + [number(point.metrics.get(f"increment.{name}.{p}"), 4) for name in metrics]
        for p in sorted(found, key=lambda p: -abs(found[p].value or 0.0))
    ]
    header = ["parameter", "now", *(name.removeprefix("station.") for name in metrics)]
    return Section("The change for one more", header, rows)


def _stations(point: Point, metric: str, found: Sequence[Sensitivity]) -> Section:
    names = [row.parameter.removeprefix("station.").removesuffix(".speed") for row in found]
    added = named(point, f"increment.{metric}.station", "servers")
    level = getattr(point.metrics.get(metric), "value", None) or 1.0
    shares = {name: _percent(x, level) for name, x in added.items()}
    rows = [[s, _elasticity(row), number(shares.get(s), 3)] for s, row in zip(names, found)]
    notes = [_doubts(names, found)]
    if known := {name: x for name, x in shares.items() if x.value is not None}:
        order = sorted(known, key=lambda name: -abs(known[name].value))
        spans = places([abs(known[s].value) for s in order], [half_width(known[s]) for s in order])
        best = [name for name, (first, _) in zip(order, spans) if first == 1]
        notes.append(f"Another server does most at {' or '.join(best[:_LEADERS])}.")
    if tried := point.details.get("stations_tried"):
        notes.append(f"It was tried at the {tried} most promising stations.")
    return Section(
        f"Which station matters most: % change in {metric}",
        ["station", "1% faster", "one more server"],
        rows,
        note=" ".join(filter(None, notes)) if rows else "",
    )


def _percent(x: Estimate, level: float) -> Estimate:
    if x.value is None:
        return x
    value, half = 100 * x.value / level, 100 * half_width(x) / abs(level)
    return Estimate(value, half, (value - half, value + half))


def _doubts(names: Sequence[str], found: Sequence[Sensitivity]) -> str:
    """Which of the first places the intervals leave open."""
    spans = places([abs(x.elasticity) for x in found], [x.half_width for x in found])
    is_sampled = [x.half_width > 1e-6 * abs(found[0].elasticity) for x in found]
    open_places = [k for k, (first, last) in enumerate(spans) if first < last and is_sampled[k]]
    if not open_places or open_places[0] >= _LEADERS:
        return ""
    first = open_places[0]
    rivals = [names[k] for k in open_places if spans[k][0] <= first + 1]
    return f"Too close to call for place {first + 1}: {listing(rivals, _LEADERS)}."
