"""Printing. Nothing here reads markup, so a user's text stays text."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    from dsim.results.result import Result

ROWS = 12
_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def console(errors: bool = False) -> Console:
    """The console for results, or for messages."""
    stream = sys.stderr if errors else sys.stdout
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="backslashreplace")
    return Console(file=stream, highlight=False, markup=False, emoji=False)


def plain(text: str, style: str = "") -> Text:
    """Text with its control characters made visible."""
    return Text(_CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text), style)


def say(text: str, style: str = "", errors: bool = False) -> None:
    """Print a line. Only a terminal gets it wrapped, so that logs can be searched."""
    out = console(errors)
    out.print(plain(text, style), soft_wrap=errors and not out.is_terminal or " " not in text)


def table(
    header: Sequence[str], rows: Iterable[Sequence[str]], title: str = "", left: int = 1
) -> None:
    """Print a table whose first `left` columns hold names."""
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for k, name in enumerate(header):
        grid.add_column(plain(name), justify="left" if k < left else "right", overflow="fold")
    for row in rows:
        grid.add_row(*map(plain, row))
    if title:
        say(f"\n{title}", "bold")
    if header:
        console().print(grid)


def show(result: Result, most: int = ROWS, exact: dict[str, float] | None = None) -> None:
    """Print a result, the answer first."""
    from dsim.presentation import summary
    from dsim.presentation.sections import sections

    point, name = result.points[0], summary.headline(result.points[0])
    lead = (
        f"{len(result.points)} points"
        if len(result.points) > 1
        else name and f"{name} = {summary.number(point.metrics[name])}"
    )
    flag = "" if result.trusted else "  (NOT TO BE TRUSTED)"
    say(
        ": ".join(filter(None, (result.name, lead))) + flag,
        "bold" if result.trusted else "bold red",
    )
    say(summary.method_line(result), "dim")
    if result.reason:
        say(f"auto chose {result.estimator}: {result.reason}", "dim")
    for section in sections(result, most, exact):
        table(section.header, section.rows, section.title)
        if section.note:
            say(section.note, "dim")
        if section.more:
            say(f"... and {section.more:,} more; `dsim show RUN --all` lists everything", "dim")
        if section.findings:
            say("\n" + "\n".join(section.findings))


def show_everything(result: Result) -> None:
    """Print every metric of every point, a line each."""
    from dsim.presentation import summary
    from dsim.results.result import label

    for k, point in enumerate(result.points, 1):
        say(
            f"\npoint {k}: {label(point.scenario, point.parameters, list(point.parameters))}",
            "bold",
        )
        metrics = dict(point.metrics)
        for name in ("policy", "value", "probability", "potential"):
            metrics |= {f"{name}.{state}": x for state, x in summary.by_state(point, name).items()}
        width = min(max(map(len, metrics), default=0), 50)
        sys.stdout.write(
            plain(
                "".join(f"{name:{width}}  {summary.number(x, 10)}\n" for name, x in metrics.items())
            ).plain
        )


def warn(messages: Sequence[str], label: str = "warning", most: int = ROWS) -> None:
    """Print messages on stderr."""
    for message in messages[:most]:
        say(f"{label}: {message}", "red" if label == "error" else "yellow", errors=True)
    if len(messages) > most:
        say(f"{label}: ... and {len(messages) - most:,} more", errors=True)
