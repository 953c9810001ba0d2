"""Shares that are nearly 0 or 1, such as that of the callers who hang up at night.

A run that saw few cases, or none, has a spread that says little. So the interval also allows for as
many independent stretches of the run as could have been missed. Each is taken as wholly on the rare
side, or once some were seen, as a few times the size of those, which fades as they grow many. On a
curve the same holds for the jobs at a place that is seldom reached, and for servers that are seldom
idle or busy.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from dsim.engines.tally import loss_metrics
from dsim.estimators.contract import TIMED, Answer
from dsim.estimators.sampling.rare_draws import FEW
from dsim.models.network import Network
from dsim.statistics import Estimate

_SHARES = ("service_level", "abandon_probability", "on_time")
_ROUNDING = 1e-3
_SOME, _LARGER = 3, 3
"""The cases that show the size of one, and by how much a missed one may exceed that."""


def widen(
    answer: Answer, network: Network, stretches: float, jobs: Mapping[str, Any], level: float
) -> list[str]:
    """Widen the intervals that rest on few cases, and name the shares that are nearly 0.

    A share of some `jobs` has no more independent chances than there are of those.
    """
    if network.is_clockwork:
        return []
    shares = {f"probability.{condition.name}" for condition in network.conditions}
    (more_shares, counts), rare = _on_curves(network), []
    for name, found in answer.metrics.items():
        time = TIMED.match(name)
        if found.ci is None or (time and time[0] == "at.0."):
            continue
        base = name[time.end() :] if time else name
        is_share = base in shares or base.rpartition(".")[2] in _SHARES
        if is_share or (time and (base in more_shares or base in counts)):
            top = math.inf if base in counts else 1.0
            chances = max(min(stretches, float(jobs.get(name, stretches))), 1.0)
            answer.metrics[name] = _widened(found, top, chances, level)
            if found.value < 0.5 and found.value**2 <= FEW * (found.stderr or 0.0) ** 2:
                rare.append(name)
    return rare


def _on_curves(network: Network) -> tuple[set[str], set[str]]:
    """Further shares, and counts of jobs. In a steady state other audits see to these."""
    shares = set(loss_metrics(network))
    counts = {"wip", *(f"class.{name}.wip" for name in network.classes)}
    for station, steps in zip(network.stations, network.steps_at):
        of = f"station.{station.name}."
        if steps:
            counts.add(of + "jobs")
        if steps and station.servers < math.inf:
            counts.add(of + "queue")
            shares |= {of + "utilization", of + "idle"}
        if station.failures:
            shares.add(of + "down")
    return shares, counts


def _widened(found: Estimate, top: float, stretches: float, level: float) -> Estimate:
    """For a metric that lies between 0 and `top`."""
    assert found.ci and found.stderr is not None
    value, error, (low, high) = found.value, found.stderr, found.ci
    if value > top:  # more can give up in an interval than arrive in it
        return found
    seen = min(value, top - value)
    cases = (seen / error) ** 2 if error else 0.0
    size = min(_LARGER * seen / cases, top / stretches) if cases > _ROUNDING else 0.0
    if cases < _SOME:
        size = max(size, 1 / stretches)
    missed = -math.expm1(math.log((1 - level) / 2) / stretches) * stretches * size
    if value < top / 2:
        high = value + math.hypot(high - value, missed)
    else:
        low = value - math.hypot(value - low, missed)
    return Estimate(value, math.hypot(error, size), (max(low, 0.0), min(high, top)))
