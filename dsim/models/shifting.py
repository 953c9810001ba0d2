"""A network with its parameters moved a little, and how far they can be moved.

Every number of a model knows its slopes, so it is moved along them and the spec is not read again.
That path has the same gradients as the spec's own, and passes no kink of an expression.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dsim import limits
from dsim.models import dependence, loads
from dsim.models.distributions import Distribution, Family
from dsim.models.dual import Dual, concatenate, parameters_of
from dsim.models.network import Network

_SIZE, _WORK, _SLACK = 0.25, 0.1, 0.3
"""The share by which a step may change a number, the work of a station, and its spare capacity.
A queue answers as 1 / (1 - x) to a share x of the last, which four points follow to x^4 / 4.
"""
_TRIAL = 1e-4
"""Of the longest step, to find the slopes of the loads."""
_ROUNDING = 1e-9
_SPEED_COUNTS = 64


def shifted(network: Network, amounts: Mapping[str, float]) -> Network:
    """With these amounts added to parameters. What was one object stays one."""
    known: dict[int, Any] = {}

    def moved(part: Any) -> Any:
        if part is None or isinstance(part, str | int | float):
            return part
        if id(part) not in known:
            known[id(part)] = built(part)
        return known[id(part)]

    def built(part: Any) -> Any:
        if isinstance(part, Dual):
            changes = [amounts[p] * slope for p, slope in part.slopes.items() if p in amounts]
            return Dual(part.value + sum(changes)) if changes else part
        if isinstance(part, tuple):
            items = [moved(item) for item in part]
            if all(new is old for new, old in zip(items, part)):
                return part
            return type(part)(*items) if hasattr(part, "_fields") else tuple(items)
        if is_dataclass(part) and not isinstance(part, type):
            old = {field.name: getattr(part, field.name) for field in fields(part)}
            new = {name: y for name, x in old.items() if (y := moved(x)) is not x}
            return replace(part, **new) if new else part
        return part

    return moved(network)


class Room(NamedTuple):
    """How far parameters can move."""

    alone: np.ndarray
    """The longest step of each, if no other moves. It is 0 at the edge of a range."""
    use: np.ndarray
    """For each limit, the signed share of it that each of those steps takes."""


@np.errstate(all="ignore")
def room(network: Network, values: Mapping[str, float], is_steady: bool) -> Room:
    """For parameters with these values. A steady state must keep away from overload."""
    names = list(values)
    margins = concatenate([x.linear(np.ravel) for x in _margins(network) if x.slopes] or [_NONE])
    slopes, is_open = margins.jacobian(names), margins.value > _ROUNDING
    use = slopes[is_open] / (_SIZE * margins.value[is_open, None])
    # A cost is in no margin, and the metrics are linear in it.
    usual = _SIZE * np.array([abs(value) or 1.0 for value in values.values()])
    alone = _longest(use, usual)
    alone[(np.abs(slopes[~is_open]) * alone > _ROUNDING).any(axis=0)] = 0
    use = np.vstack([use, _use_of_loads(network, names, alone, is_steady)])
    alone = np.minimum(alone, _longest(use, usual))
    return Room(alone, use[use.any(axis=1)] * alone)


_NONE = Dual(np.zeros(0))


def _longest(use: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    most = np.abs(use).max(axis=0, initial=0.0)
    return np.where(most > 0, 1 / most, otherwise)


def _margins(network: Network) -> Iterator[Dual]:
    """The numbers that must not turn negative. Each is 0 or in proportion to 1."""
    for law in dict.fromkeys(law for _, law in dependence.every_law(network)):
        if any(x.slopes for x in law.arguments):
            yield from _of_law(law)
    for step in network.steps:
        yield from (step.exit, *(chance for _, chance in step.next))
    for source in network.sources:
        yield from (chance for _, chance in source.entries)
        if source.rates:
            yield _unitless(source.rates.values)
    for station in network.stations:
        if station.speed:
            most = min(station.capacity, limits.JOBS)
            yield _unitless(station.speed.at(np.geomspace(1, most, _SPEED_COUNTS).round()))


def _unitless(number: Dual) -> Dual:
    return number / np.where(number.value > 0, number.value, 1.0)


def _of_law(law: Distribution) -> list[Dual]:
    a, unit = law.arguments, float(law.mean) or 1.0
    match law.family:
        case Family.UNIFORM | Family.TRIANGULAR:
            own = [x / unit for x in (a[0], *(high - low for low, high in zip(a, a[1:])))]
        case Family.LOGNORMAL:
            own = [a[1], a[1] * a[1]]
        case Family.PARETO:  # the mean wait ends at a shape of 2, and the mean at 1
            own = [a[0] - (2 if a[0].value > 2 else 1)]
        case Family.EMPIRICAL | Family.TRACE:
            own = [a[0][int(np.argmin(a[0].value))] / unit]
        case _:
            own = [_unitless(x) for x in a]
    return [law.mean / unit, *own]


def _use_of_loads(
    network: Network, names: Sequence[str], steps: np.ndarray, is_steady: bool
) -> np.ndarray:
    work, load = _work_and_load(network)
    allowed = np.concatenate([_WORK * work, _SLACK * (1 - load) if is_steady else 0 * load])
    slopes = np.zeros((len(allowed), len(names)))
    for k in np.flatnonzero(steps).tolist():
        trial = _TRIAL * steps[k]
        after = np.concatenate(_work_and_load(shifted(network, {names[k]: trial})))
        slopes[:, k] = (after - np.concatenate([work, load])) / trial
    is_limit = (allowed > 0) & np.isfinite(allowed)
    return np.nan_to_num(slopes[is_limit] / allowed[is_limit, None], posinf=0.0, neginf=0.0)


def _work_and_load(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """The work of each station if no job were lost, a closed class doing a round per unit time;
    and the loads that must stay below 1.
    """
    offered = network.offered.value
    rates = np.where(offered > 0, offered, 1.0)[network.source_of] * network.visits.value
    parts = (network.loads(), loads.of_resources(network), loads.of_regions(network))
    return loads.at_rates(network, rates), np.concatenate(parts)


def out_of_step(network: Network) -> set[str]:
    """The parameters that change which job gets which draw, or meets which outage. Paths that
    differ in one of them soon have nothing in common.
    """
    laws = [law for source in network.sources for law in (source.arrival, source.group)]
    laws += [law for s in network.stations for x in s.failures for law in (x.up, x.first, x.repair)]
    numbers = [x for law in laws if law for x in law.arguments]
    numbers += [source.rates.values for source in network.sources if source.rates]
    numbers += [chance for source in network.sources for _, chance in source.entries]
    numbers += [chance for step in network.steps for _, chance in step.next]
    # A gamma time is drawn in another way below a shape of 1.
    gammas = (law for _, law in network.distributions() if law.family == Family.GAMMA)
    numbers += [law.arguments[0] for law in gammas if abs(float(law.arguments[0]) - 1) <= _SIZE]
    return set(parameters_of(numbers))


def of_fixed_times(network: Network) -> set[str]:
    """The parameters of fixed gaps and services. Where two of those are equal, as on a balanced
    line, a metric can have a kink.
    """
    laws = [*network.arrivals, *(step.service for step in network.steps)]
    return set(parameters_of(x for law in laws if len(law.atoms) for x in law.arguments))
