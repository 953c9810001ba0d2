"""A pilot run that finds how long a Markov network remembers its past, or that it never settles.

The path doubles until its second half is many memories long. The *memory* is the longest integrated
autocorrelation time, in events, of the jobs in all and of each station's jobs and failed servers.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dsim.engines.markov.block_walk import TIME, UNITS, BlockWalker, Coordinates
from dsim.engines.markov.live_state import LiveState, first_state
from dsim.engines.markov.rules import DOWN, JOB, Rules
from dsim.errors import Untrusted

_BINS, _STARTS = 1024, 32
_FIRST_EVENTS, _USUAL_EVENTS, _MOST_EVENTS = 2**17, 2**26, 2**31
_SHARE_OF_RUN = 1 / 4
"""The pilot may pass its usual limit to take this share of a run whose length is given."""
_MEMORIES = 50
"""In the second half. A path that is only drifting seems to be 10 to 20 memories long."""
_FAR_ABOVE = 20
"""How many times the square root of the events a growing backlog must be to end the pilot early."""


class Settled(NamedTuple):
    """What the second half of the pilot saw."""

    events: int
    memory: float
    variance: float
    """Of the jobs at a station, summed over the stations."""
    per_event: dict[str, float]
    """The amount of each unit of length."""
    counts: np.ndarray
    """The mean tokens of each kind, with a row for each stretch of the path."""
    starts: list[LiveState]
    """States spread along it."""


def settle(rules: Rules, key: np.uint64, unit: str, planned: float) -> Settled:
    """The pilot of a run of this length in all; raises Untrusted if it doesn't settle."""
    kinds, nothing = rules.tables.kinds, Coordinates.none(rules)
    stations = sparse.eye_array(len(rules.tables.stations), format="csr")[kinds["station"]]
    walker = BlockWalker(rules, first_state(rules), nothing, _FIRST_EVENTS // _BINS)
    walker.seed(key, 0)
    for _ in walker.walk("transitions", _FIRST_EVENTS):
        pass
    backlogs = []
    while True:
        half, walker.block = walker.events, walker.events // _BINS
        held, progress, starts = [], [], []
        for _ in range(_STARTS):
            for blocks in walker.walk("transitions", half // _STARTS):
                held.append(blocks.held.copy())
                progress.append(blocks.progress.copy())
            starts.append(walker.state.copied())
        spans = np.concatenate(progress)
        counts = np.concatenate(held) / np.maximum(spans[:, TIME, None], 1e-300)
        jobs, down = (
            (counts * x) @ stations for x in (kinds["role"] >= JOB, kinds["role"] == DOWN)
        )
        memory = walker.block * _autocorrelation_time(np.column_stack([jobs.sum(1), jobs, down]))
        per_event = dict(zip(UNITS, (spans.sum(axis=0) / half).tolist()))
        if half >= _MEMORIES * memory:
            variance = float(jobs.var(axis=0).sum())
            return Settled(walker.events, memory, variance, per_event, counts, starts)
        backlogs.append(float((jobs - rules.tables.stations["servers"]).clip(min=0).mean(0).sum()))
        share = _SHARE_OF_RUN * planned / max(per_event[unit], 1e-300)
        _check(backlogs, walker.events, min(max(_USUAL_EVENTS, share), _MOST_EVENTS))


def _check(backlogs: list[float], events: int, most_events: float) -> None:
    """A stable or critical network's backlog grows no faster than the square root of the events."""
    is_growing = len(backlogs) > 3 and backlogs[-1] > max(5 * backlogs[-4], math.sqrt(events))
    is_last = 2 * events > most_events
    if is_growing and (is_last or backlogs[-1] > _FAR_ABOVE * math.sqrt(events)):
        raise Untrusted(
            f"the queues keep growing, to {backlogs[-1]:,.0f} jobs in a pilot run of {events:,} "
            "events, so the network seems to have no steady state; use simulation"
        )
    if is_last:
        raise Untrusted(
            f"the network seldom empties, and had not settled after a pilot run of {events:,} "
            "events; give a much longer run, which lengthens the pilot too, or use simulation"
        )


def _autocorrelation_time(series: np.ndarray) -> float:
    """The longest of any column, in rows: 1/2 plus the autocorrelations until one is below 0."""
    varies = series.std(axis=0) > 1e-9 * np.abs(series).max(axis=0)
    gaps = (series - series.mean(axis=0))[:, varies]
    power = np.abs(np.fft.rfft(gaps, 2 * len(gaps), axis=0)) ** 2
    covariances = np.fft.irfft(power, axis=0)[: len(gaps)]
    correlations = covariances[1:] / covariances[0]
    counted = np.logical_and.accumulate(correlations > 0, axis=0)
    return 0.5 + float((correlations * counted).sum(axis=0).max(initial=0.0))
