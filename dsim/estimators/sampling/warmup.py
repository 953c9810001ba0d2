"""A pilot run that finds how long a network takes to forget its start, or that it never does.

The pilot keeps 64 batch means of the jobs at each station, and doubles the batch until neighbouring
means are nearly uncorrelated. That batch is the network's memory. The warm-up is four memories,
plus twice the stretch that the MSER rule would cut from the pilot.

A stable or critical network holds about sqrt(arrivals) jobs at most. One whose backlog is well
above that and grows in proportion to time is diverging.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dsim.engines.events.simulator import Simulator
from dsim.errors import Untrusted
from dsim.estimators.contract import Context, Purpose
from dsim.estimators.sampling.driver import too_short
from dsim.models.network import Network

if TYPE_CHECKING:
    from dsim.spec.questions.settings import Settings

_BATCHES = 64
_USUAL_EVENTS, _MOST_EVENTS = 4e6, 3e7
_DEFAULT_LENGTH = (125_000, 2_000_000)
"""The least and the most events in a replication of default length."""


class Pilot(NamedTuple):
    """Lengths are in events."""

    events: int
    memory: float
    warmup: float
    settled: bool
    per_event: dict[str, float]
    """The amount of each unit of length."""


class Plan(NamedTuple):
    """The length of a replication and of its warm-up, in one unit."""

    unit: str
    length: float
    warmup: float
    pilot: Pilot

    @property
    def details(self) -> dict[str, float]:
        """For the result."""
        return {self.unit: self.length, "warmup": self.warmup}

    @property
    def most_batches(self) -> float:
        """Without a warm-up the start is part of the question, so a replication can't be cut."""
        if self.warmup == 0:
            return 1
        return math.inf if self.unit == "horizon" else self.length

    def doubts(self, replications: int) -> list[str]:
        """A warning if the run is short beside the network's memory."""
        pilot, per_event = self.pilot, self.pilot.per_event[self.unit]
        memory = pilot.memory * per_event
        if self.warmup == 0:
            return []
        if not pilot.settled and min(self.length, 4 * self.warmup) < _BATCHES * memory:
            why = f"the queues had not settled after a pilot run of {pilot.events:,} events"
        elif self.length * replications < _BATCHES * memory and pilot.memory > _first_batch(1):
            why = f"the network remembers its past for about {memory:.3g} ({self.unit})"
        elif self.length * replications < 5000 * per_event:
            why = "it has under 5,000 events"
        elif (
            self.warmup < pilot.warmup * per_event / 8
            and self.length < 20 * memory * replications**0.5
        ):
            why = f"the warmup should be about {pilot.warmup * per_event:.3g} ({self.unit})"
        else:
            return []
        return [too_short(why)]


def plan_runs(
    networks: Sequence[Network], settings: Settings, context: Context, default_unit: str
) -> list[Plan | Untrusted]:
    """A plan for each point. Points with similar needs get the same one, to stay in step."""
    shared = context.key(Purpose.PILOT), settings.length, settings.replications or 32
    pilots = list(context.map(_pilot_or_finding, shared, networks, "pilot run"))
    context.usage.events += sum(p.events for p in pilots if isinstance(p, Pilot))
    plans = [_plan(p, settings, default_unit) if isinstance(p, Pilot) else p for p in pilots]
    sound = [plan for plan in plans if isinstance(plan, Plan)]
    lengths, warmups = (
        np.sort([getattr(plan, name) for plan in sound]) for name in ("length", "warmup")
    )

    def common(values: np.ndarray, own: float) -> float:
        return type(own)(values[np.searchsorted(values, 4 * own, "right") - 1])

    return [
        p._replace(length=common(lengths, p.length), warmup=common(warmups, p.warmup))
        if isinstance(p, Plan)
        else p
        for p in plans
    ]


def _plan(pilot: Pilot, settings: Settings, default_unit: str) -> Plan:
    unit, length = settings.length or (default_unit, 0.0)
    per_event = pilot.per_event[unit]
    length = length or _rounded(np.clip(32 * pilot.memory, *_DEFAULT_LENGTH) * per_event, unit)
    warmup = settings.warmup
    if warmup is None:
        needed = pilot.warmup * per_event
        warmup = _rounded(needed if pilot.settled else min(needed, length), unit)
    return Plan(unit, length, warmup if unit == "horizon" else math.ceil(warmup), pilot)


def _rounded(length: float, unit: str) -> float:
    rounded = float(f"{length:.2g}")
    return rounded if unit == "horizon" else math.ceil(rounded)


def _first_batch(steps: int) -> int:
    return max(64, 8 * steps)


def _pilot_or_finding(
    shared: tuple[np.uint64, tuple[str, float] | None, int], network: Network
) -> Pilot | Untrusted:
    try:
        return _pilot(network, *shared)
    except Untrusted as finding:
        return finding


def _pilot(
    network: Network, key: np.uint64, length: tuple[str, float] | None, replications: int
) -> Pilot:
    simulator = Simulator(network)
    simulator.reset(key, 0)
    clock, sums = simulator.clock, simulator.blank()
    slowest = max(float(law.mean) for _, law in network.distributions())
    batch, backlogs = _first_batch(len(network.steps)), []
    table = np.zeros((0, 1 + len(network.stations)))  # the time, then time x jobs at each station
    while True:
        rows, waiting = [], 0.0
        for _ in range(_BATCHES - len(table)):
            sums.totals[:] = sums.by_step[:] = 0
            simulator.run("transitions", batch, sums)
            rows.append(
                [
                    sums.totals[0],
                    *np.bincount(network.station_of, sums.by_step[0], len(network.stations)),
                ]
            )
            waiting += simulator.backlog().sum() / (_BATCHES - len(table))
        table, events = np.vstack([table, rows]), int(clock["events"])
        backlogs.append(waiting)
        per_event = {
            "transitions": 1.0,
            "horizon": simulator.now / events,
            "customers": max(int(clock["completed"]), 1) / events,
        }
        seen_all = simulator.now >= _BATCHES * slowest
        series = _series(table)
        settled = bool(seen_all and clock["completed"] and all(map(_forgets, series)))
        diffusion = math.sqrt((clock["arrivals"] + 1) * len(network.stations))
        growing = not settled and waiting > 2 * diffusion
        if growing and seen_all and len(backlogs) > 6 and waiting > 4 * backlogs[-4]:
            sure = events >= _MOST_EVENTS or (
                waiting > 50 * diffusion and waiting > 16 * backlogs[-7]
            )
            if sure:
                raise simulator.diverging()
        planned = replications * length[1] / max(per_event[length[0]], 1e-300) if length else 0.0
        budget = _MOST_EVENTS if growing else min(max(_USUAL_EVENTS, planned / 16), _MOST_EVENTS)
        if settled or events >= budget:
            cut = max(map(_mser, series))
            return Pilot(events, batch, (4 + 2 * cut) * batch, settled, per_event)
        table, batch = table[::2] + table[1::2], 2 * batch


def _series(table: np.ndarray) -> list[np.ndarray]:
    """Batch means of all jobs, and of those at the station that varies most."""
    jobs = table[:, 1:] / np.maximum(table[:, :1], 1e-300)
    return [jobs.sum(axis=1), jobs[:, np.argmax(jobs.var(axis=0))]]


def _forgets(series: np.ndarray) -> bool:
    late = series[_BATCHES // 4 :]
    gaps = late - late.mean()
    return bool(gaps.std() <= 1e-4 * late.mean() or gaps[1:] @ gaps[:-1] < 0.25 * (gaps @ gaps))


def _mser(series: np.ndarray) -> int:
    """The number of leading batches whose removal gives the smallest standard error."""
    if np.ptp(series) <= 1e-9 * series.max():
        return 0
    return int(np.argmin([series[d:].var() / (len(series) - d) for d in range(_BATCHES // 4 + 1)]))
