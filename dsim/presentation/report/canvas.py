"""What the report's figures share: colours, style, and turning a figure into an image."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib
from matplotlib.figure import Figure

BLUE, ORANGE, GREY, PALE, INK = "#2f6fb0", "#d9722b", "#8a939c", "#e8eef5", "#1f2933"
SERIES = (BLUE, ORANGE, "#3d9970", "#8e5ea2", "#b8860b", "#c0395b", "#2aa5b5", GREY)
WIDTH = 8.4
_STYLE: Any = {
    "svg.fonttype": "none",  # the browser draws the text, so any script shows
    "svg.hashsalt": "dsim",
    "text.parse_math": False,
    "font.size": 10,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
}


class Picture(NamedTuple):
    """A figure with its heading and what to read from it."""

    title: str
    caption: str
    source: str


@contextmanager
def styled() -> Iterator[None]:
    """Draw in the report's style."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def canvas(height: float, rows: int = 1, columns: int = 1) -> tuple[Figure, list[Any]]:
    """A figure of the page's width, and its axes."""
    figure = Figure((WIDTH, height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def picture(figure: Figure, title: str, caption: str) -> Picture:
    """The figure as a data URL. An SVG that is shown as an image runs no script."""
    content = io.BytesIO()
    figure.savefig(
        content, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
    )
    return Picture(
        title, caption, "data:image/svg+xml;base64," + base64.b64encode(content.getvalue()).decode()
    )


def label(name: object, width: int = 22) -> str:
    """A name, printable and short enough for a figure."""
    text = "".join(c if c.isprintable() else "?" for c in str(name))
    return text if len(text) <= width else text[: width - 1] + "…"
