"""Comparing two runs: to rounding, or by their standard errors."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dsim.results.result import Point
from dsim.results.stored import Run
from dsim.statistics import Estimate, student

TOLERANCE = 1e-8
FALSE_ALARM = 0.01
"""The chance that `--statistical` finds any difference between two runs of the same system."""
_FLAT = 1e-4
"""The place of a smooth minimum has half the digits of its value, at best."""
_FOLLOW_THE_ACTIONS = ("policy.", "probability.", "potential.")
"""What moves in proportion to an action, where the cost is flat."""


class Difference(NamedTuple):
    """One metric that differs."""

    name: str
    first: Estimate | None
    second: Estimate | None
    size: str


@dataclass
class Comparison:
    """What differs between two runs."""

    spec_changes: list[str]
    compared: int = 0
    differences: list[Difference] = field(default_factory=list)
    unshared: list[str] = field(default_factory=list)
    """Metrics that only one of two different estimators gives, in a statistical comparison."""
    versions: tuple[str, str] | None = None
    """Those of dsim, if they differ."""
    added: list[str] = field(default_factory=list)
    """Metrics that only the later of two versions gives."""


def compare(
    first: Run, second: Run, statistical: bool = False, tolerance: float = TOLERANCE
) -> Comparison:
    """Compare point by point."""
    lines = difflib.unified_diff(
        first.spec.splitlines(), second.spec.splitlines(), n=0, lineterm=""
    )
    found = Comparison([line for line in list(lines)[2:] if not line.startswith("@@")])
    a, b = first.result, second.result
    old, new = (run.manifest.get("versions", {}).get("dsim", "") for run in (first, second))
    if old != new:
        found.versions = old, new
    digests = first.manifest.get("inputs", {}), second.manifest.get("inputs", {})
    found.spec_changes += [
        f"~{name} has other content"
        for name, x in digests[0].items()
        if digests[1].get(name, x) != x
    ]
    for name, before, after in (
        ("points", len(a.points), len(b.points)),
        ("trusted", a.trusted, b.trusted),
    ):
        if before != after:
            found.differences.append(
                Difference(name, Estimate(str(before)), Estimate(str(after)), "changed")
            )
    tables = [
        (dict(_entries(p, statistical)), dict(_entries(q, statistical)))
        for p, q in zip(a.points, b.points)
    ]
    tests = sum(
        bool(x.stderr or y[name].stderr) for t, y in tables for name, x in t.items() if name in y
    )
    for number, ((xs, ys), p, q) in enumerate(zip(tables, a.points, b.points), 1):
        label = f"point {number}: " if len(tables) > 1 else ""
        if p.scenario is not None:
            label = f"{a.label(p)}: "
        if p.scenario != q.scenario:
            names = Estimate(p.scenario), Estimate(q.scenario)
            found.differences.append(Difference(f"point {number}: scenario", *names, "changed"))
        judge = _Judge(p, q, xs, tolerance, tests if statistical else 0, statistical)
        for name in xs | ys:
            x, y = xs.get(name), ys.get(name)
            if (x is None or y is None) and statistical and a.estimator != b.estimator:
                found.unshared.append(name)
                continue
            if (x is None and _is_later(new, old)) or (y is None and _is_later(old, new)):
                found.added.append(name)
                continue
            found.compared += 1
            if size := "missing" if x is None or y is None else judge(name, x, y):
                found.differences.append(Difference(label + name, x, y, size))
        for name in () if statistical else _changed_arrays(p, q, max(tolerance, 1e-6)):
            found.differences.append(
                Difference(f"{label}arrays.npz: {name}", None, None, "changed")
            )
    return found


def _is_later(version: str, other: str) -> bool:
    first, second = ([int(part) for part in re.findall(r"\d+", x)] for x in (version, other))
    return first > second


def _entries(point: Point, statistical: bool) -> Iterator[tuple[str, Estimate]]:
    """The metrics; for a statistical comparison also those of a large process, from its arrays."""
    yield from point.metrics.items()
    if not statistical:
        yield from ((f"parameters.{name}", Estimate(x)) for name, x in point.parameters.items())
    for name in (
        ("probability", "potential", "value") if statistical and "states" in point.arrays else ()
    ):
        values = point.arrays.get(name, ())
        errors = point.arrays.get(f"{name}_stderr", np.zeros(len(values)))
        for state, x, error in zip(point.arrays["states"], values, errors):
            yield (
                f"{name}.{state}",
                Estimate(float(x), float(error) or None)
                if np.isfinite(x + error)
                else Estimate(None),
            )


class _Judge:
    """Says by how much a metric differs, or nothing if it is within what is allowed."""

    def __init__(
        self,
        p: Point,
        q: Point,
        metrics: dict[str, Estimate],
        tolerance: float,
        tests: int,
        statistical: bool,
    ) -> None:
        self.statistical = statistical
        self.has_interval_actions = any(
            name.startswith("policy.") and isinstance(x.value, float) for name, x in metrics.items()
        )
        self.tolerance = max(tolerance, _FLAT if "evaluations" in p.details else 0.0)
        if statistical:
            self.tolerance += 2 * sum(
                point.details.get("truncation_error", 0.0) for point in (p, q)
            )
        counts = [
            point.details["replications"] for point in (p, q) if "replications" in point.details
        ]
        rows = min((n if n >= 10 else 20 for n in counts), default=128)
        self.limit = (
            student(1 - FALSE_ALARM / max(tests, 1), min(rows, 128) - 1) if statistical else 0.0
        )
        # A potential or a gradient near 0 is the difference of terms the size of its neighbours.
        self.metrics = metrics
        self.scales: dict[str, float] = {}
        for name, x in metrics.items():
            if isinstance(x.value, int | float) and (family := _family(name)):
                self.scales[family] = max(self.scales.get(family, 0.0), abs(x.value))

    def __call__(self, name: str, x: Estimate, y: Estimate) -> str:
        if not (isinstance(x.value, int | float) and isinstance(y.value, int | float)):
            unknown = (
                self.statistical
                and None in (x.value, y.value)
                and name.startswith(("potential.", "probability."))
            )
            return "" if x.value == y.value or unknown else "changed"
        gap, size = abs(x.value - y.value), max(abs(x.value), abs(y.value))
        tolerance = self.tolerance
        if name.startswith("difference."):  # it has the rounding of what was subtracted
            name = name.removeprefix("difference.")
            own = self.metrics.get(name, x).value or 0.0
            size = 2 * max(size, abs(own), abs(own - x.value))
        if self.has_interval_actions and name.startswith(_FOLLOW_THE_ACTIONS):
            tolerance = max(tolerance, _FLAT)
        floor = 0.0 if "probability" in name else 1e-13
        allowed = tolerance * max(size, self.scales.get(_family(name), 0.0) / 100) + floor
        errors = x.stderr or 0.0, y.stderr or 0.0
        if self.statistical and any(errors):
            error = math.hypot(*errors)
            return f"{gap / error:.1f} stderr" if gap > allowed + self.limit * error else ""
        if gap > allowed + 1e-4 * min(errors):
            return (
                f"{(y.value - x.value) / abs(x.value):+.2%}"
                if gap > 1e-4 * size and x.value
                else f"by {gap:.1g}"
            )
        return "stderr changed" if abs(errors[0] - errors[1]) > 1e-3 * max(errors) + allowed else ""


def _family(name: str) -> str:
    head, _, rest = name.partition(".")
    if head == "gradient":
        return f"gradient.{rest.partition('.')[0]}"
    return head if head == "potential" else ""


def _changed_arrays(p: Point, q: Point, tolerance: float) -> Iterator[str]:
    """The optimiser's path and a schedule's choices between equals may turn on the last digit."""
    for name in p.arrays | q.arrays:
        x, y = p.arrays.get(name), q.arrays.get(name)
        if x is None or y is None:
            yield name
        elif name.startswith("path.") or "jobs" in p.arrays:
            continue
        elif x.shape != y.shape or x.dtype.kind != "f" or y.dtype.kind != "f":
            yield from () if np.array_equal(x, y) else (name,)
        elif not np.allclose(
            x, y, tolerance, tolerance * np.abs(np.nan_to_num(x)).max(initial=0) / 100, True
        ):
            yield name
