"""Putting the page together."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from dsim.errors import DsimError
from dsim.estimators.registry import KINDS
from dsim.models.decision import DecisionProcess
from dsim.models.network import Network
from dsim.presentation import summary
from dsim.presentation.report import charts, diagrams, time_charts
from dsim.presentation.report.canvas import Picture, styled
from dsim.presentation.sections import sections
from dsim.results.result import Point
from dsim.results.stored import Run
from dsim.spec.reading import yaml_io
from dsim.spec.study import Study

_ROWS, _ALL_ROWS = 25, 3000


def render(run: Run) -> str:
    """The page. It needs no other file and no network, and every text in it is escaped."""
    result, manifest = run.result, run.manifest
    point = next(
        (p for p in result.points if any(x.value is not None for x in p.metrics.values())),
        result.points[0],
    )
    swept, name = len(result.points) > 1, summary.headline(point)
    description, model = _model(run, point)
    with styled():
        leading = [*charts.sweep(result), *time_charts.over_time(result)]
        pictures = list(_pictures(point, model))
    every = [
        (k, metric, summary.number(x, 8))
        for k, p in enumerate(result.points, 1)
        for metric, x in p.metrics.items()
    ]
    facts = {
        key: manifest.get(key)
        for key in ("seed", "started", "seconds", "events", "backend", "workers", "machine")
    }
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True
    )
    return environment.get_template("page.html").render(
        result=result,
        description=description,
        answer=None if swept or not name else (name, summary.number(point.metrics[name])),
        method=summary.method_line(result),
        sections=list(sections(result, 200 if swept else _ROWS, columns=6)),
        leading=leading,
        detail=swept
        and (
            result.label(point),
            list(sections(replace(result, points=[point]), _ROWS)),
        ),
        pictures=pictures,
        every=every[:_ALL_ROWS],
        count=len(every),
        facts={key: x for key, x in facts.items() if x is not None} | manifest.get("versions", {}),
        spec=run.spec[:200_000],
    )


def _model(run: Run, point: Point) -> tuple[str | None, Any]:
    """The description and the model, rebuilt from the folder's own spec if that can be done."""
    try:
        study = Study(replace(yaml_io.parse(run.spec), folder=run.result.folder or Path()), KINDS)
        return study.spec.description, study.variant(point.scenario).problem(point.parameters).model
    except DsimError:
        return None, None


def _pictures(point: Point, model: Any) -> Iterator[Picture]:
    for chart in (
        charts.tornado,
        charts.search_path,
        charts.switching_curves,
        charts.utilisations,
        charts.passage_curve,
    ):
        yield from chart(point)
    yield from charts.by_states(point)
    if isinstance(model, Network):
        yield from filter(None, [diagrams.network_diagram(model, point)])
    elif isinstance(model, DecisionProcess):
        if chosen := [x.value for x in summary.by_state(point, "policy").values()]:
            policy = np.array([model.actions.index(a) for a in chosen] if model.actions else chosen)
            yield diagrams.state_diagram(model.process(policy), point, " under the best policy")
    elif model is not None:
        yield diagrams.state_diagram(model, point)
