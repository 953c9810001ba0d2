"""A reproduced table, the runs behind it, and how a verdict is reached."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dsim.backends.base import Backend
from dsim.experiment.driver import execute
from dsim.experiment.examples import CONFIGS
from dsim.experiment.preparation import Changes, Prepared, prepare
from dsim.experiment.tasks import Progress
from dsim.presentation.summary import number
from dsim.results.result import Result
from dsim.statistics import Estimate

SIGMAS = 4.0
"""A true estimate is further off than this many standard errors about once in a thousand."""
FAILED = "DSIM IS OFF"
COMPARISON = ("printed", "dsim", "exact", "verdict")


@dataclass(frozen=True)
class Lab:
    """Runs the bundled specs."""

    backend: Backend
    progress: Progress | None = None

    def prepare(self, spec: str, estimator: str | None = None, **values: Any) -> Prepared:
        """A spec under configs/, with `--set` values; two underscores in a name stand for a dot."""
        settings = [(name.replace("__", "."), value) for name, value in values.items()]
        return prepare(CONFIGS / f"{spec}.yaml", Changes(values=settings, estimator=estimator))

    def run(self, spec: str, estimator: str | None = None, **values: Any) -> Result:
        """Prepare a spec and run it."""
        return execute(
            self.prepare(spec, estimator, **values), self.backend, progress=self.progress
        )


@dataclass
class Table:
    """The last column holds the verdict."""

    header: Sequence[str]
    notes: list[str]
    rows: list[list[str]] = field(default_factory=list)

    @property
    def holds(self) -> bool:
        """Whether all of dsim's own values are right."""
        return all(row[-1] != FAILED for row in self.rows)

    def compare(
        self,
        labels: Sequence[str],
        printed: str | None,
        found: Estimate,
        exact: float | None,
        noise: float | None = None,
    ) -> None:
        """Add a row. `noise` is the printed value's standard error; by default it is dsim's."""
        cells = [number(found, 5), "-" if exact is None else f"{exact:.5g}"]
        self.rows.append(
            [*labels, *filter(None, [printed]), *cells, verdict(printed, found, exact, noise)]
        )

    def markdown(self, title: str) -> str:
        """The table and its notes."""
        lines = [
            "| " + " | ".join(row) + " |"
            for row in (self.header, ["---"] * len(self.header), *self.rows)
        ]
        return "\n".join([f"### {title}", "", *lines, "", " ".join(self.notes), "", ""])


class Entry(NamedTuple):
    """A table that can be built."""

    title: str
    build: Callable[[Lab], Table]


def is_right(found: Estimate, exact: float) -> bool:
    """Whether an estimate is within its error of the truth."""
    return found.value is not None and abs(found.value - exact) <= SIGMAS * (
        found.stderr or 0.0
    ) + 1e-4 * abs(exact)


def verdict(
    printed: str | None, found: Estimate, exact: float | None, noise: float | None = None
) -> str:
    """Judge dsim by the exact value, and the paper by that or else by dsim's.

    A printed value agrees within its last digit and four standard errors. It is a misprint if it is
    also off by over ten standard errors and half of the truth.
    """
    if exact is not None and not is_right(found, exact):
        return FAILED
    if printed is None:
        return "agrees"
    noise = (found.stderr or 0.0) if noise is None else noise
    truth, error = (
        (found.value, math.hypot(noise, found.stderr or 0.0)) if exact is None else (exact, noise)
    )
    gap = abs(float(printed) - truth)
    if gap <= SIGMAS * error + 0.51 * 10.0 ** -len(printed.partition(".")[2]):
        return "agrees"
    if gap > 10 * error and gap > 0.5 * abs(truth):
        return "misprint"
    return f"printed {gap / abs(truth):.1%} off"
