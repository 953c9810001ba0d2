"""The length of a run and of its warm-up, from what a pilot run found.

A run of default length is also long enough for its rare draws, if it can be. With timetables any
run but one from the start is whole periods.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dsim.errors import Untrusted
from dsim.estimators.contract import Answer, Context, Purpose
from dsim.estimators.sampling import heavy_tails, pairing, pilots, rare_draws, replays, rhythms
from dsim.estimators.sampling.driver import portion, too_short
from dsim.estimators.sampling.pilots import BATCHES, Pilot, first_batch
from dsim.models.network import Network
from dsim.statistics import Estimate

if TYPE_CHECKING:
    from dsim.spec.questions.settings import Settings

_DEFAULT_LENGTH = (125_000, 2_000_000)
"""The least and the most events in a replication of default length."""
_LONGEST_FOR_RARE_DRAWS = 8_000_000
_LONGEST_CYCLE = 4_000_000
"""In events."""


class Plan(NamedTuple):
    """The length of a replication and of its warm-up, in one unit."""

    unit: str
    length: float
    warmup: float
    pilot: Pilot
    cycle: float = 0.0
    """That of the slowest rhythm whose phase each replication draws; see `rhythms`."""
    period: float = 0.0
    """That of the timetables, if the length is whole periods."""

    @property
    def details(self) -> dict[str, float]:
        """For the result."""
        return {self.unit: self.length, "warmup": self.warmup}

    @property
    def most_batches(self) -> float:
        """Without a warm-up the start is part of the question, so a replication can't be cut."""
        if self.warmup == 0:
            return 1
        if self.period:
            return max(round(self.length / self.period) // 2, 1)
        return math.inf if self.unit == "horizon" else self.length

    @property
    def stretches(self) -> float:
        """How many nearly independent ones a replication has."""
        if self.warmup == 0:
            return 1
        return max(self.length / (self.pilot.memory * self.pilot.per_event[self.unit]), 1.0)

    def portion(self, parts: int, part: int) -> float:
        """Of the length."""
        if self.period:
            return self.period * portion(round(self.length / self.period), parts, part, True)
        return portion(self.length, parts, part, self.unit != "horizon")

    @property
    def events(self) -> float:
        """About how many a replication takes."""
        return (self.length + self.warmup + self.cycle) / max(
            self.pilot.per_event[self.unit], 1e-300
        )

    def finite(self, headline: str, network: Network) -> str:
        """The metric that `precision` applies to: the throughput if the headline is infinite."""
        is_infinite = self.warmup and headline in heavy_tails.infinite_metrics(network)
        return "throughput" if is_infinite else headline

    def review_tails(self, answer: Answer, network: Network, time: float) -> bool:
        """See `heavy_tails.review`. A run from the start has only finite means."""
        return self.warmup > 0 and heavy_tails.review(
            answer, network, self.pilot.draws(network), time
        )

    def rare_draws(self, network: Network, time: float, metrics: dict[str, Estimate]) -> list[str]:
        """A warning if the runs, which took this time in all, are too short for some draws."""
        if self.warmup == 0:
            repeats = replays.outlasted(network, self.unit, self.length)
            return repeats + rare_draws.doubts_from_start(network, time)
        draws = self.pilot.draws(network)
        # One of the two may be known without error, as the throughput of a line is.
        overall = max(("throughput", "wip"), key=lambda name: _relative_error(metrics[name]))
        doubts = rare_draws.doubts(draws, time, metrics, overall)
        return doubts or self._bias_by_rhythms(network, _relative_error(metrics[overall]))

    def _bias_by_rhythms(self, network: Network, error: float) -> list[str]:
        """A warning if a rhythm whose phase was not drawn can matter beside a relative error."""
        time = self.length * _time_per_unit(self.pilot, self.unit)
        drawn = self.cycle * _time_per_unit(self.pilot, self.unit) * (1 + 1e-9)
        for rhythm in self.pilot.rhythms_of(network):
            if rhythm.cycle > drawn and rhythm.bias(time) > max(2 * error, rhythms.NEGLIGIBLE):
                return [
                    f"the values may be off by {100 * rhythm.bias(time):.2g}%: {rhythm.what} come "
                    f"about every {rhythm.cycle:.6g}, and each replication covers the same "
                    f"{time / rhythm.cycle:.3g} cycles; give a horizon of whole cycles, or of many "
                    "more"
                ]
        return []

    def doubts(self, replications: int) -> list[str]:
        """A warning if the run is short beside the network's memory."""
        pilot, per_event = self.pilot, self.pilot.per_event[self.unit]
        memory = pilot.memory * per_event
        if self.warmup == 0:
            return []
        if not pilot.settled and min(self.length, 4 * self.warmup) < BATCHES * memory:
            why = f"the queues had not settled after a pilot run of {pilot.events:,} events"
        elif self.length * replications < BATCHES * memory and pilot.memory > first_batch(1):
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


def _time_per_unit(pilot: Pilot, unit: str) -> float:
    return pilot.per_event["horizon"] / pilot.per_event[unit]


def _relative_error(found: Estimate) -> float:
    return found.stderr / abs(found.value) if found.stderr and found.value else 0.0


def plan_runs(
    networks: Sequence[Network], settings: Settings, context: Context, default_unit: str
) -> list[Plan | Untrusted]:
    """A plan for each point. As far as can be afforded they get the same, to stay in step."""
    shared = context.key(Purpose.PILOT), settings
    found = list(context.map(pilots.run, shared, networks, "pilot run"))
    context.usage.events += sum(p.events for p in found if isinstance(p, Pilot))
    sound = {k: pilot for k, pilot in enumerate(found) if isinstance(pilot, Pilot)}
    if any(_needs_horizon(networks[k], pilot, default_unit) for k, pilot in sound.items()):
        default_unit = "horizon"
    plans = {k: _plan(networks[k], pilot, settings, default_unit) for k, pilot in sound.items()}
    for unit in {plan.unit for plan in plans.values()}:
        alike = {k: plan for k, plan in plans.items() if plan.unit == unit}
        amounts = np.array([[plan.length, plan.warmup] for plan in alike.values()], object)
        prices = np.array([1 / max(x.pilot.per_event[unit], 1e-300) for x in alike.values()])
        for k, (length, warmup) in zip(alike, pairing.shared_amounts(amounts, prices)):
            plans[k] = _in_periods(plans[k]._replace(length=length, warmup=warmup))
    return [plans.get(k, pilot) for k, pilot in enumerate(found)]


def _needs_horizon(network: Network, pilot: Pilot, unit: str) -> bool:
    """Where none completed, even one customer could take any number of events."""
    return bool(network.period) or (
        unit == "customers" and pilot.per_event[unit] * pilot.events < 1
    )


def _in_periods(plan: Plan) -> Plan:
    if not plan.period:
        return plan
    return plan._replace(length=plan.period * math.ceil(plan.length / plan.period * (1 - 1e-9)))


def _plan(network: Network, pilot: Pilot, settings: Settings, default_unit: str) -> Plan:
    unit, length = settings.length or (default_unit, 0.0)
    per_event = pilot.per_event[unit]
    length = length or _rounded(_default_events(network, pilot, settings) * per_event, unit)
    warmup, cycle = settings.warmup, 0.0
    if warmup is None:
        needed = pilot.warmup * per_event
        warmup = _rounded(needed if pilot.settled else min(needed, length), unit)
        cycle = _slowest_cycle(network, pilot, length * _time_per_unit(pilot, unit))
        cycle = cycle and cycle / _time_per_unit(pilot, unit)
    if network.period and not settings.is_from_start:
        time = _time_per_unit(pilot, unit)
        return Plan("horizon", length * time, warmup * time, pilot, cycle * time, network.period)
    return Plan(unit, length, warmup if unit == "horizon" else math.ceil(warmup), pilot, cycle)


def _slowest_cycle(network: Network, pilot: Pilot, time: float) -> float:
    """Of the rhythms that could bias a run of this much time, and that a warm-up can span."""
    longest = _LONGEST_CYCLE * pilot.per_event["horizon"]
    found = pilot.rhythms_of(network) if time else []
    # With traces nothing else may be random, and then even a small bias is outside the intervals.
    found = [x for x in found if x in pilot.traces or x.bias(time) > rhythms.NEGLIGIBLE]
    return max((x.cycle for x in found if x.cycle <= longest), default=0.0)


def _default_events(network: Network, pilot: Pilot, settings: Settings) -> float:
    usual = events = float(np.clip(32 * pilot.memory, *_DEFAULT_LENGTH))
    draws = pilot.draws(network)
    time_per_event = pilot.per_event["horizon"] * (settings.replications or 32)
    while events <= _LONGEST_FOR_RARE_DRAWS and time_per_event and pilot.wip:
        share = rare_draws.worst(draws, events * time_per_event, pilot.wip)[0]
        if share <= rare_draws.MOST_SHARE / 2:
            return events
        events *= 2
    return usual


def _rounded(length: float, unit: str) -> float:
    rounded = float(f"{length:.2g}")
    return rounded if unit == "horizon" else math.ceil(rounded)
