"""Small problems in whole numbers, and their optima by trying every design."""

from itertools import product

import dsim
from tests.helpers import queue, run

CENTRE = queue(8, "{mean: 5}", "servers: agents, within: 1 / 3, patience: {mean: 2}")
FEWEST_AGENTS = {
    "minimize": "agents",
    "over": {"agents": [1, 200]},
    "subject_to": ["station.server.service_level >= 0.78"],
}


def erlang_c(servers, load):
    """The chance of waiting in M/M/c."""
    blocked = 1.0
    for k in range(1, servers + 1):
        blocked = load * blocked / (k + load * blocked)
    return blocked / (1 - load / servers * (1 - blocked))


def jobs_in(servers, load):
    """The mean number in M/M/c."""
    if load >= servers:
        return float("inf")
    return load + erlang_c(servers, load) * load / (servers - load)


def line(loads, servers="c{}"):
    """A Jackson line with an arrival rate of 1."""
    stages = [
        {"service": {"mean": load}, "servers": servers.format(k)} for k, load in enumerate(loads)
    ]
    return {"kind": "tandem_line", "arrival": {"rate": 1}, "stages": stages}


def best_of(cost, *ranges):
    return min(product(*ranges), key=lambda design: cost(*design))


def chosen(result, point=0):
    found = result.points[point]
    return tuple(found.parameters[name] for name in found.arrays["path.names"].tolist())


def selection(result):
    return result.points[0].details["selection"]


def by_sweep(network, ranges, **top):
    """The metrics of every design that can be solved exactly."""
    found = {}
    for design in product(*ranges.values()):
        try:
            result = run(network, "exact", parameters=dict(zip(ranges, design)), **top)
        except dsim.SpecError:
            continue
        found[design] = {name: x.value for name, x in result.metrics.items()}
    return found
