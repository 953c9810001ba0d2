"""What `gradients: stations` moves, without any parameter: each station's speed and servers."""

from __future__ import annotations

import math
from dataclasses import replace

from dsim.models.network import Network


def speed(station: str) -> str:
    """The name of a factor, now 1, that divides a station's times of service and handling."""
    return f"station.{station}.speed"


def servers(station: str) -> str:
    """The name of a station's count of servers."""
    return f"station.{station}.servers"


def speeds(network: Network) -> list[str]:
    """Those of the stations that jobs visit."""
    return [speed(x.name) for x, steps in zip(network.stations, network.steps_at) if steps]


def counts(network: Network) -> dict[str, int]:
    """The stations that can get another server, by the name of their count."""
    return {
        servers(station.name): s
        for s, station in enumerate(network.stations)
        if network.steps_at[s] and station.servers < math.inf
    }


def with_another_server(network: Network, s: int) -> Network:
    """It works every shift, and brings the place for its job, so the waiting room stays."""
    old = network.stations[s]
    shifts = old.shifts and replace(old.shifts, values=old.shifts.values + 1)
    new = replace(old, servers=old.servers + 1, capacity=old.capacity + 1, shifts=shifts)
    return replace(network, stations=(*network.stations[:s], new, *network.stations[s + 1 :]))
