"""The result of a run, and its forms as JSON and as a table."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from dsim.errors import DsimError
from dsim.statistics import Estimate
from dsim.version import FORMAT

_COLUMNS = ("metric", "value", "stderr", "ci_low", "ci_high")
_MOST_FIXED_COLUMNS = 20


@dataclass(frozen=True)
class Point:
    """The metrics at one set of parameter values."""

    parameters: dict[str, float]
    metrics: dict[str, Estimate]
    details: dict[str, Any] = field(default_factory=dict)
    """How the estimator got there: run lengths, states, iterations, error bounds."""
    arrays: dict[str, np.ndarray] = field(default_factory=dict, repr=False, compare=False)
    scenario: str | None = None


@dataclass(frozen=True)
class Result:
    """What `dsim.run` returns."""

    name: str
    seed: int
    estimator: str
    points: list[Point]
    warnings: list[str]
    trusted: bool = True
    """False if a point did not converge, diverged or deadlocked; `warnings` says which."""
    reason: str | None = None
    """Why `auto` chose the estimator."""
    confidence: float = 0.95
    swept: Sequence[str] = ()
    """The parameters of the sweep."""
    folder: Path | None = None

    @property
    def metrics(self) -> dict[str, Estimate]:
        """The metrics of the only point."""
        if len(self.points) != 1:
            raise DsimError(
                f"this result has {len(self.points)} points; use result.points[k].metrics"
            )
        return self.points[0].metrics

    def label(self, point: Point) -> str:
        """What tells a point from the others: its scenario, and its swept values."""
        return label(point.scenario, point.parameters, self.swept)

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each point and metric."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_frame needs pandas; run `pip install pandas`") from None
        header, *rows = table(self)
        return pandas.DataFrame(rows, columns=header)


def label(scenario: str | None, parameters: Mapping[str, float], swept: Sequence[str]) -> str:
    """A point in words."""
    parts = [] if scenario is None else [scenario]
    return ", ".join(parts + [f"{name} = {parameters[name]:g}" for name in swept])


def table(result: Result) -> Iterator[list[Any]]:
    """A header, then a row for each point and metric."""
    names = list(dict.fromkeys(name for point in result.points for name in point.parameters))
    names = names if len(names) <= _MOST_FIXED_COLUMNS else list(result.swept)
    is_named = result.points[0].scenario is not None
    keys = ["point", "scenario"] if is_named else ["point"]
    yield [*keys, *(f"parameter.{n}" if n in (*keys, *_COLUMNS) else n for n in names), *_COLUMNS]
    for number, point in enumerate(result.points, 1):
        for name, x in point.metrics.items():
            yield [
                *([number, point.scenario] if is_named else [number]),
                *(point.parameters.get(n) for n in names),
                name,
                x.value,
                x.stderr,
                *(x.ci or (None, None)),
            ]


def to_csv(result: Result) -> str:
    """metrics.csv. Text that a spreadsheet would run as a formula gets an apostrophe."""
    text = io.StringIO()
    csv.writer(text).writerows(
        [f"'{x}" if isinstance(x, str) and x.startswith(tuple("=+-@\t\r")) else x for x in row]
        for row in table(result)
    )
    return text.getvalue()


def to_json(result: Result) -> str:
    """metrics.json, with a line for each metric."""

    def text(value: Any) -> str:
        return json.dumps(value, allow_nan=False, default=lambda number: number.item())

    def block(lines: list[str], depth: int, brackets: str) -> str:
        inner = ",\n".join("  " * (depth + 1) + line for line in lines)
        return f"{brackets[0]}\n{inner}\n{'  ' * depth}{brackets[1]}" if lines else brackets

    def point_text(point: Point) -> str:
        metrics = [f"{text(name)}: {text(vars(x))}" for name, x in point.metrics.items()]
        head = [f'"parameters": {text(point.parameters)}', f'"details": {text(point.details)}']
        if point.scenario is not None:
            head.insert(0, f'"scenario": {text(point.scenario)}')
        return block([*head, f'"metrics": {block(metrics, 3, "{}")}'], 2, "{}")

    head = {"format": FORMAT, "estimator": result.estimator, "reason": result.reason}
    head |= {
        "trusted": result.trusted,
        "confidence": result.confidence,
        "swept": list(result.swept),
    }
    lines = [f'"{key}": {text(value)}' for key, value in head.items()]
    lines.append(f'"warnings": {block(list(map(text, result.warnings)), 1, "[]")}')
    lines.append(f'"points": {block(list(map(point_text, result.points)), 1, "[]")}')
    return block(lines, 0, "{}") + "\n"


def from_json(data: dict[str, Any], name: str, seed: int, folder: Path | None) -> Result:
    """Read what `to_json` wrote."""

    def estimate(found: dict[str, Any]) -> Estimate:
        low_high = found.get("ci")
        return Estimate(
            found["value"], found.get("stderr"), (low_high[0], low_high[1]) if low_high else None
        )

    points = [
        Point(
            p["parameters"],
            {name: estimate(x) for name, x in p["metrics"].items()},
            p.get("details", {}),
            scenario=p.get("scenario"),
        )
        for p in data["points"]
    ]
    extras = {key: data[key] for key in ("trusted", "reason", "confidence", "swept") if key in data}
    return Result(name, seed, data["estimator"], points, data["warnings"], folder=folder, **extras)
