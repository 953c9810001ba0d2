"""What matters in a result, and how to write its numbers."""

from __future__ import annotations

import math
import re
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from dsim.results import bottleneck
from dsim.results.result import Point, Result
from dsim.statistics import Estimate, half_width

OVERALL = (
    "objective", "wip", "cycle_time", "cycle_time.p50", "cycle_time.p95", "cycle_time.p99",
    "throughput", "loss_probability", "abandon_probability", "on_time", "cost", "residual",
    "value.empty", "passage.mean",
)  # fmt: skip
TIMED = re.compile(r"(at|during)\.([0-9]+(?:\.[0-9]+)?(?:e[-+][0-9]+)?)\.(.+)", re.DOTALL)
"""The name of a metric under `observe`. Its time may have a decimal point."""


class Sensitivity(NamedTuple):
    """The elasticity is the % change in a metric for 1% more of a parameter."""

    parameter: str
    gradient: Estimate
    elasticity: float
    half_width: float


def number(x: Estimate | None, digits: int = 6, error_digits: int = 2) -> str:
    """A value with its half-width, and to the same place as that."""
    if x is None or x.value is None:
        return "-" if x is None else "null"
    if isinstance(x.value, str):
        return x.value
    half = half_width(x)
    if half <= max(10.0**-digits * abs(x.value) / 100, 1e-300):
        return f"{x.value:.{digits}g}"
    if half < 1e-12 and abs(x.value) < 1e-12:
        return f"{x.value:.1e} ± {half:.0e}"
    places = error_digits - 1 - math.floor(math.log10(half))
    if -6 < places <= 7:
        return (
            f"{round(x.value, places) + 0.0:.{max(places, 0)}f} ± "
            f"{round(half, places):.{max(places, 0)}f}"
        )
    return f"{x.value:.{digits}g} ± {half:.1e}"


def shown(point: Point) -> list[str]:
    """What the spec asks to `show`."""
    return point.details.get("shown", [])


def headline(point: Point) -> str | None:
    """The metric to lead with."""
    metrics = point.metrics
    if first := next((name for name in shown(point) if name in metrics), None):
        return first
    if "wip" in metrics and "objective" not in metrics:
        return point.details.get("headline", "wip")
    costless = "cost" in metrics and metrics["cost"].value == 0
    options = ("objective", "passage.mean", "coefficient.readiness" if costless else "cost", "cost")
    return next((name for name in options if name in metrics), None)


def named(point: Point, prefix: str, suffix: str = "") -> dict[str, Estimate]:
    """The metrics `prefix.<name>.suffix`, by name."""
    head, tail = f"{prefix}.", f".{suffix}" if suffix else ""
    return {
        name[len(head) : len(name) - len(tail)]: x
        for name, x in point.metrics.items()
        if name.startswith(head) and name.endswith(tail)
    }


def by_state(point: Point, name: str) -> dict[str, Estimate]:
    """A metric of each state, also where it is stored as an array."""
    if name not in point.arrays or "states" not in point.arrays:
        return named(point, name)
    values = point.arrays[name].tolist()
    errors = point.arrays.get(f"{name}_stderr", np.zeros(len(values))).tolist()
    return dict(zip(point.arrays["states"].tolist(), map(stored, values, errors)))


def stored(value: float, error: float) -> Estimate:
    """A value and its standard error, as arrays hold them."""
    if value != value:
        return Estimate(None)
    if not error:
        return Estimate(value)
    return Estimate(value, error, (value - 2 * error, value + 2 * error))


def sensitivities(point: Point) -> tuple[str, list[Sensitivity]]:
    """The metric whose gradients are shown, and its parameters with the most elastic first."""
    is_named = "wip" in point.metrics or shown(point)
    metric = point.details.get("headline", "wip") if is_named else "cost"
    level, found = getattr(point.metrics.get(metric), "value", None), []
    for parameter, x in named(point, f"gradient.{metric}").items():
        if (
            x.value is not None
            and level
            and (parameter in point.parameters or _is_speed(parameter))
        ):
            scale = point.parameters.get(parameter, 1.0) / level
            found.append(Sensitivity(parameter, x, x.value * scale, half_width(x) * abs(scale)))
    return metric, sorted(found, key=lambda row: -abs(row.elasticity))


def _is_speed(name: str) -> bool:
    return name.startswith("station.") and name.endswith(".speed")


def by_load(point: Point) -> list[str]:
    """The stations, the most strained first."""
    strains = bottleneck.strains(point.metrics)
    return sorted(
        named(point, "station", "jobs"), key=lambda name: -round(strains.get(name, [0.0])[0], 9)
    )


def bottlenecks(point: Point) -> list[str]:
    """Of several stations, the most strained and any that can't be told from it."""
    working = [x for x in named(point, "station", "utilization").values() if x.value]
    return bottleneck.bottlenecks(point.metrics) if len(working) > 1 else []


def _last_time(point: Point) -> float:
    """Under `observe`; otherwise 0."""
    return max((float(x[2]) for x in map(TIMED.fullmatch, point.metrics) if x), default=0.0)


def solved(result: Result) -> list[Point]:
    """The points that are not null for want of a solution."""
    return [point for point in result.points if point.details.get("solved", True)]


def is_sampled(result: Result) -> bool:
    """Whether any point has intervals."""
    return any("replications" in point.details for point in result.points)


def method_line(result: Result) -> str:
    """How the numbers were obtained."""
    details = solved(result)[0].details
    parts = [result.estimator + (f" ({details['method']})" if "method" in details else "")]
    if last := max(map(_last_time, result.points)):
        parts.append(f"from time 0 to {last:,.10g}")
    for key in (
        "replications",
        "cycles",
        "customers",
        "transitions",
        "horizon",
        "states",
        "iterations",
        "evaluations",
    ):
        if values := sorted(
            {point.details[key] for point in result.points if key in point.details}
        ):
            amount = " to ".join(dict.fromkeys(f"{x:,.10g}" for x in (values[0], values[-1])))
            each = key in ("cycles", "customers", "transitions")
            parts.append(
                f"horizon {amount}"
                if key == "horizon"
                else f"{amount} {key[: -1 if amount == '1' else None]}{' each' * each}"
            )
    for key in ("max_jobs", "truncation_error", "error_bound", "estimated_gap"):
        if values := [point.details[key] for point in result.points if key in point.details]:
            parts.append(
                f"cut at {max(values):,} jobs"
                if key == "max_jobs"
                else f"{key.replace('_', ' ')} {max(values):.1g}"
            )
    if "control_variates" in details:
        parts.append(f"control variates {details['control_variates']}")
    if is_sampled(result):
        parts += [f"seed {result.seed}", f"± is the {100 * result.confidence:g}% interval"]
    return ", ".join(parts)


def overall(point: Point) -> list[str]:
    """The metrics of the whole system that tell something."""
    metrics = point.metrics
    names = [name for name in OVERALL if name in metrics]
    names += [
        n
        for n in metrics
        if n.startswith(("passage.probability.", "passage.ending.", "coefficient."))
    ]
    names += conditions(point)
    wip, cost = (getattr(metrics.get(name), "value", None) for name in ("wip", "cost"))
    repeats = wip is not None and cost is not None and math.isclose(wip, cost, rel_tol=1e-9)
    silent = {n for n in ("loss_probability", "cost") if n in metrics and metrics[n].value == 0}
    return [name for name in names if name not in silent and not (name == "cost" and repeats)]


def conditions(point: Point) -> list[str]:
    """The metrics of a network's conditions. The names of its states start with a digit."""
    names = named(point, "probability") if "wip" in point.metrics else {}
    return [f"probability.{name}" for name in names if not name[:1].isdigit()]


def service_metrics(point: Point) -> list[str]:
    """What a spec asks about by `within`, `conditions` and `patience`. Each of them has a place
    before any has a second.
    """
    names = (f"station.{name}.service_level" for name in by_load(point))
    levels = [name for name in names if name in point.metrics]
    leaving = [name for name in ("abandon_probability",) if name in point.metrics]
    turns = zip_longest(levels, conditions(point), leaving)
    return [name for turn in turns for name in turn if name]


def value_of(point: Point, name: str) -> Estimate | None:
    """A metric, or else a parameter. Where a search failed, none has been chosen."""
    if "objective" in point.metrics and not point.details.get("solved", True):
        return Estimate(None)
    return point.metrics.get(
        name, Estimate(point.parameters[name]) if name in point.parameters else None
    )


def sweep_metrics(result: Result) -> list[str]:
    """What to follow across a sweep, the most telling first."""
    points = solved(result)
    last = points[-1]
    if shown(last):
        return shown(last)
    names = list(dict.fromkeys(name for point in points for name in overall(point)))
    names = (
        names
        or [
            name for name, x in last.metrics.items() if name.startswith(("probability.", "value."))
        ][:6]
    )
    first = [name for name in names if name == headline(last)] or names[:1]
    first += last.arrays.get("path.names", np.zeros(0)).tolist()
    services = list(dict.fromkeys(name for point in points for name in service_metrics(point)))
    first = first + services if "objective" in first else services + first
    stations = [
        f"station.{name}.{x}" for name in by_load(last)[:1] for x in ("wait", "utilization")
    ]
    stations = [name for name in stations if name in last.metrics]
    rest = [name for name in names if name not in first and not name.startswith("cycle_time.")]
    return first + sorted(rest + stations, key=lambda name: _is_flat(result, name))


def _is_flat(result: Result, name: str) -> bool:
    found = [x for point in result.points if (x := point.metrics.get(name)) and x.value is not None]
    values = [x.value for x in found] or [0.0]
    return bool(
        np.ptp(values) <= 1e-6 * np.abs(values).max() + max(map(half_width, found), default=0)
    )
