"""Giving the parts of a network the random streams that they have in another.

Streams are numbered by position, so a scenario that adds a step or a station would shift all that
follow, and share nothing with the first.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace

from dsim.models.network import Network, Streams


def aligned(network: Network, first: Network) -> Network:
    """A part is known by its name. One that is new keeps its own number, if that is free."""
    own, theirs = network.streams, first.streams
    streams = Streams(
        _matched(_visits(network), own.steps, _visits(first), theirs.steps),
        _matched(_stations(network), own.stations, _stations(first), theirs.stations),
        _matched(_sources(network), own.sources, _sources(first), theirs.sources),
    )
    return network if streams == own else replace(network, borrowed_streams=streams)


def _visits(network: Network) -> list[Hashable]:
    """A step without a name is numbered, and is known as its class's nth visit to its station."""
    seen: Counter[tuple[str, str]] = Counter()
    found: list[Hashable] = []
    for step in network.steps:
        place = network.classes[step.job_class], network.stations[step.station].name
        if step.name[:1].isdigit():
            seen[place] += 1
            found.append((*place, seen[place]))
        else:
            found.append((place[0], step.name))
    return found


def _stations(network: Network) -> list[Hashable]:
    return [station.name for station in network.stations]


def _sources(network: Network) -> list[Hashable]:
    entries = (source.entries[0][0] for source in network.sources if source.arrival)
    return [network.classes[network.steps[k].job_class] for k in entries]


def _matched(
    names: Sequence[Hashable],
    numbers: Sequence[int],
    other_names: Sequence[Hashable],
    other_numbers: Sequence[int],
) -> tuple[int, ...]:
    """No two parts may share a stream."""
    offered = dict(zip(other_names, other_numbers))
    found = [offered.pop(name, None) for name in names]
    taken, spare = set(found), 1 + max((*numbers, *other_numbers), default=0)
    return tuple(
        match if match is not None else spare + number if number in taken else number
        for match, number in zip(found, numbers)
    )
