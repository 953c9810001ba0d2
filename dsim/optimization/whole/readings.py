"""From an estimator's answers to the rows of the goal, with errors that keep their pairing."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dsim.estimators.contract import Answer
from dsim.models.dual import Dual
from dsim.models.problem import Problem
from dsim.optimization.whole.lattice import Design, Lattice
from dsim.optimization.whole.outcomes import Outcome

_SOLVED = 1e-9
"""The relative error of an exact metric, whose chain may be cut off."""
_LAST_DIGITS = 1e-13
_UNSEEN_LOSSES = 3
"""The standard error, in jobs, of a run that saw no loss. Losses come in bunches."""
_SAME_ERROR = 1 + 1e-6
"""An error that is larger than the batches show by no more than this was not widened."""
_TIMED = re.compile(r"during\.([0-9]+(?:\.[0-9]+)?(?:e[-+][0-9]+)?)\.(.+)", re.DOTALL)


class Reading(NamedTuple):
    """The metrics that the goal names; see `Outcome` for their errors. One that has no value is
    NaN, and a service level in an interval with no arrivals has no weight.
    """

    values: np.ndarray
    deviations: np.ndarray
    unpaired: np.ndarray
    weights: np.ndarray
    freedom: float


def may_be_absent(name: str, problem: Problem[Any], answer: Answer) -> bool:
    """Whether a metric is well named, though its interval had no job to measure."""
    timed, observation = _TIMED.fullmatch(name), problem.observation
    if not (timed and observation and timed[1] in observation.labels and float(timed[1])):
        return False
    if not any(
        other.startswith("during.") and other.endswith(timed[2]) for other in answer.metrics
    ):
        return False
    return timed[2] in answer.metrics


def read(names: Sequence[str], problem: Problem[Any], answer: Answer, events: int) -> Reading:
    """What one answer says."""
    replicates = answer.replicates
    sizes = replicates.sizes if replicates else np.ones(1)
    values, unpaired = np.full(len(names), np.nan), np.zeros(len(names))
    deviations = np.zeros((len(names), len(sizes)))
    weights = np.full(len(names), float(answer.details.get("replications", 1)))
    for k, name in enumerate(names):
        found = answer.metrics.get(name)
        lines = replicates.lines.get(name) if replicates else None
        if found is None:
            if name.endswith(".service_level") and may_be_absent(name, problem, answer):
                values[k], weights[k] = 1.0, 0.0
        elif isinstance(found.value, float):
            if lines is not None and np.isfinite(lines).all():
                deviations[k] = (lines[0] - lines[1:]) * np.sqrt(1 - sizes / sizes.sum())
            values[k], error, seen = found.value, found.stderr or 0.0, np.linalg.norm(deviations[k])
            unpaired[k] = math.sqrt(error**2 - seen**2) if error > _SAME_ERROR * seen else 0.0
        elif name.endswith("loss_probability") and lines is not None and lines[0] == 0:
            jobs = events / (1 + len(problem.model.steps))
            values[k], unpaired[k] = 0.0, _UNSEEN_LOSSES / max(jobs, _UNSEEN_LOSSES)
    freedom = replicates.jackknife.freedom if replicates else math.inf
    return Reading(values, deviations, unpaired, weights, float(freedom))


def pooled(readings: Sequence[Reading]) -> Reading:
    """The mean of independent readings of one design."""
    if len(readings) == 1:
        return readings[0]
    weights = np.array([reading.weights for reading in readings])
    total = weights.sum(axis=0)
    shares = np.where(total > 0, weights / np.maximum(total, 1), 1 / len(readings))
    # Welch and Satterthwaite, for replications of equal variance.
    spread = sum(x.max(initial=0) ** 2 / reading.freedom for x, reading in zip(shares, readings))
    return Reading(
        np.sum(shares * [reading.values for reading in readings], axis=0),
        np.hstack([x[:, None] * reading.deviations for x, reading in zip(shares, readings)]),
        np.linalg.norm(shares * [reading.unpaired for reading in readings], axis=0),
        total,
        1 / spread if spread else math.inf,
    )


@np.errstate(all="ignore")
def outcome(lattice: Lattice, design: Design, rest: np.ndarray, reading: Reading) -> Outcome:
    """Put a reading through the formulas, and beside it each of its errors in turn."""
    metrics, batches = reading.deviations.shape
    moves = [
        np.zeros((metrics, 1)),
        reading.deviations,
        np.diag(reading.unpaired),
        np.diag(_SOLVED * reading.values),
    ]
    table = reading.values[:, None] + np.hstack(moves)
    known = lattice.parameters(design, rest) | dict(zip(lattice.metrics, map(Dual, table)))
    rows = np.array(
        [np.broadcast_to(lattice.row(k, known), table.shape[1]) for k in range(len(lattice.rows))]
    )
    values = np.where(lattice.is_known, lattice.known(design)[0], rows[:, 0])
    if not np.isfinite(values[~lattice.is_rule]).all():
        return unsolved(lattice, design, "the goal is not a finite number")
    changes = np.nan_to_num(rows[:, 1:] - rows[:, :1], posinf=0, neginf=0)
    deviations, unpaired, nudges = np.split(changes, [batches, batches + metrics], axis=1)
    rounding = np.abs(nudges).sum(axis=1)
    values[1:] += np.where(lattice.is_strict, rounding, -rounding)[1:]
    return Outcome(
        lattice,
        design,
        values,
        deviations,
        np.abs(unpaired).sum(axis=1),
        rounding + _LAST_DIGITS * np.abs(np.nan_to_num(values, posinf=0)),
        rounding / _SOLVED,
        reading.freedom,
    )


def unsolved(lattice: Lattice, design: Design, obstacle: str) -> Outcome:
    """The outcome of a design that has no answer."""
    return Outcome.of(lattice, design, lattice.known(design)[0], obstacle)
