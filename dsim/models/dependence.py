"""The distributions of a network whose draws depend on each other: traces and MAPs."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from dsim.models.distributions import Distribution, Family

if TYPE_CHECKING:
    from dsim.models.network import Network


def dependent_laws(network: Network) -> dict[Distribution, str]:
    """Each of them, with words that say where it is used."""
    return {law: where for where, law in every_law(network) if not law.is_independent}


def traces(network: Network) -> dict[Distribution, str]:
    """Those that are traces."""
    return {law: x for law, x in dependent_laws(network).items() if law.family == Family.TRACE}


def time_to_meet(network: Network, memories: int) -> float:
    """The time for one pass of each trace of arrivals or services, and for each MAP to forget its
    phase so many times.
    """
    spans = [0.0]
    for law in network.arrivals:
        if law.family == Family.MAP:
            spans.append(memories * law.modulation.memory)
        elif law.family == Family.TRACE:
            spans.append(law.length * float(law.mean))
    for k, step in enumerate(network.steps):
        if step.service.family == Family.TRACE:
            rate = network.offered.value[step.source] * network.visits.value[k]
            spans.append(step.service.length / rate if rate else 0.0)
    return max(spans)


def every_law(network: Network) -> Iterator[tuple[str, Distribution]]:
    """The network's `distributions`, and those of sizes, due dates and counts of jobs."""
    yield from network.distributions()
    yield from (("the size of a group", x.group) for x in network.sources if x.group)
    yield from (("the time until a job is due", law) for law in network.dues if law)
    for station in network.stations:
        counts = (failure.up for failure in station.failures if failure.by_jobs)
        yield from ((f"the jobs between outages of {station.name}", law) for law in counts)
