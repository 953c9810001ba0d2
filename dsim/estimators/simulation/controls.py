"""The control variates of a network: the luck of its laws and branches, pooled into a few.

A fit can afford only so many. So luck is summed for each kind and place, such as the work at one
station, or if those are too many, for each kind. In a sum each part counts by about how many jobs
it adds. Any such weights keep the mean at 0. They come from the spec and move smoothly with it, so
nearby points get nearly the same controls.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dsim.engines.events.luck import Weight
from dsim.engines.events.simulator import Simulator
from dsim.engines.events.world import NONE
from dsim.models.distributions import Distribution, Family
from dsim.models.network import Network

_LEAST_TAIL_INDEX = 4.0
"""Up to this shape of a Pareto time, the mean of the jobs behind it has no variance to reduce."""
_WIDEST = 10.0
"""Above this coefficient of variation, too much of a mean lies in draws that a run may miss."""
_MOST_KURTOSIS = 100.0
"""Above this, the spread of some data rests on under one value in a hundred."""
_HIGHEST_LOAD = 0.95
"""No station counts for more than one at this load, since its line may be limited."""


class Kind(IntEnum):
    """Of luck, the most telling first."""

    ARRIVALS = 0
    WORK = 1
    OUTAGES = 2
    ROUTES = 3
    PATIENCE = 4


class Part(NamedTuple):
    """What a law or a branch adds to the control of a kind at a source or station."""

    column: int
    kind: Kind
    place: int
    worth: float


def obstacle(network: Network) -> str | None:
    """Why a network can have none."""
    for where, law in network.distributions():
        if law.tail_index <= _LEAST_TAIL_INDEX:
            return f"{where} has too heavy a tail"
    return None


def pooling(network: Network, most: int) -> Any:
    """A sparse matrix from the flat table of luck to at most so many controls."""
    simulator = Simulator(network)
    with np.errstate(all="ignore"):
        pressure = _pressure(network)
        parts = [*_of_laws(simulator, pressure), *_of_branches(simulator, pressure)]
    parts = [part for part in parts if part.worth and math.isfinite(part.worth)]
    terms = [(Weight.ONE, part) for part in parts]
    if network.is_open:
        # While a branch is not taken, its weighted luck would be a copy of wip itself.
        terms += [(Weight.JOBS, part) for part in parts if part.kind != Kind.ROUTES]
    for by_place in (list(Weight), [Weight.ONE], []):
        names = [(w, part.kind, part.place if w in by_place else 0) for w, part in terms]
        numbers = {name: n for n, name in enumerate(sorted(set(names)))}
        if len(numbers) <= most:
            break
    width = len(simulator.laws) + len(simulator.world.branches)
    rows = np.array([weight * width + part.column for weight, part in terms], int)
    columns = np.array([numbers[name] for name in names], int)
    worths = [part.worth for _, part in terms]
    shape = (len(Weight) * width, len(numbers))
    return sparse.csc_array((worths, (rows, columns)), shape=shape)[:, :most]


def _pressure(network: Network) -> np.ndarray:
    """For each station, about how much time of jobs a unit of a server's time costs."""
    loads = np.clip(np.nan_to_num(network.loads(with_lossy=True)), 0, _HIGHEST_LOAD)
    servers = np.array([station.servers for station in network.stations])
    return 1 + (loads / (1 - loads)) ** 2 / servers


def _of_laws(simulator: Simulator, pressure: np.ndarray) -> Iterator[Part]:
    """A law that several places share counts at the first."""
    columns = {law: n for n, law in enumerate(simulator.laws)}
    for law, kind, place, worth in _uses(simulator.network, pressure):
        if law in columns:
            column = columns.pop(law)
            if _can_serve(law):
                yield Part(column, kind, place, float(worth))


def _can_serve(law: Distribution) -> bool:
    if not (law.is_independent and 0 < np.sqrt(law.variance) <= _WIDEST * law.mean.value):
        return False
    if law.family != Family.EMPIRICAL:
        return True
    squares = (law.arguments[0].value - law.mean.value) ** 2 / law.variance
    return bool(np.mean(squares**2) <= _MOST_KURTOSIS)


def _uses(network: Network, pressure: np.ndarray) -> Iterator[tuple[Distribution, Kind, int, Any]]:
    for c, source in enumerate(network.sources):
        if source.arrival:
            yield source.arrival, Kind.ARRIVALS, c, -network.offered.value[c]
        if source.group:
            yield source.group, Kind.ARRIVALS, c, 1.0
    for step in network.steps:
        for law in (step.service, *step.handling, *(setup.time for setup in step.setups)):
            yield law, Kind.WORK, step.station, pressure[step.station]
        if step.patience:
            yield step.patience, Kind.PATIENCE, step.station, 1 / step.patience.mean.value
    for s, station in enumerate(network.stations):
        for failure in station.failures:
            up, repair = failure.up.mean.value, failure.repair.mean.value
            cycle = up + repair if failure.is_by_clock and not failure.periodic else up
            yield failure.repair, Kind.OUTAGES, s, pressure[s] * up / cycle
            yield failure.up, Kind.OUTAGES, s, -pressure[s] * repair / cycle


def _of_branches(simulator: Simulator, pressure: np.ndarray) -> Iterator[Part]:
    """A choice sends a station some work, less what it does on average."""
    network, branches = simulator.network, simulator.world.branches
    firsts = simulator.world.steps["first_branch"].tolist()
    for first, end in zip(firsts, [*firsts[1:], len(branches)]):
        if end - first < 2:
            continue
        own = branches[first:end]
        chances, sent = np.diff(own["threshold"], prepend=0.0), dict[int, np.ndarray]()
        for b, k in enumerate(own["step"].tolist()):
            if k != NONE:
                step = network.steps[k]
                sent.setdefault(step.station, np.zeros(len(own)))[b] = float(step.time)
        for s, work in sent.items():
            if np.ptp(work):
                for b, excess in enumerate((work - chances @ work) * pressure[s], first):
                    yield Part(len(simulator.laws) + b, Kind.ROUTES, s, float(excess))
