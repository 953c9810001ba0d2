"""Service levels and percentiles of the wait, where `exact` knows what an arrival meets."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from dsim.engines.formulas import birth_death
from dsim.engines.markov import first_starts
from dsim.engines.markov.state_space import StateSpace
from dsim.engines.solvers import waits
from dsim.engines.solvers.absorption import Absorption
from dsim.engines.solvers.transient import MOST_WORK
from dsim.engines.solvers.waits import Arrivals
from dsim.engines.tally import PERCENTILES
from dsim.errors import TooLarge
from dsim.estimators.contract import Answer, lacks_cycle_time
from dsim.models import features
from dsim.models.network import Network
from dsim.models.problem import Problem

_UNASKED_WORK = 2e8
"""What percentiles may take at a station without `within`: a fraction of a second."""

Meeting = Callable[[float], Sequence[Arrivals] | Mapping[int, Arrivals]]
"""What the arrivals at each step meet, given the most work that following a wait may take."""


def targeted(network: Network) -> list[int]:
    """The stations that have a service level."""
    stations = enumerate(network.stations)
    return [s for s, station in stations if station.within is not None and network.steps_at[s]]


def chain_obstacle(network: Network) -> str | None:
    """Why the chain can't give the service levels."""
    if not (stations := targeted(network)):
        return None
    if not first_starts.is_lone_station(network):
        why = "this network is neither"
    elif use := features.unsupported(network, first_starts.FEATURES):
        why = f"here {use.words}"
    else:
        return None
    return (
        f"station {network.stations[stations[0]].name} has a service level (`within`), which exact "
        f"gives for a single FCFS queue or a FCFS station of a product-form network, and {why}"
    )


def add(answer: Answer, network: Network, meeting: Meeting) -> None:
    """Add the metrics of the stations with a target. A birth-death queue without one has its
    percentiles too, unless they would be slow.
    """
    is_asked = bool(stations := targeted(network))
    if not (is_asked or birth_death.has_its_shape(network)):
        return
    try:
        met = meeting(MOST_WORK if is_asked else _UNASKED_WORK)
        for s in stations or [0]:
            streams = {k: met[k] for k in network.steps_at[s]}
            answer.metrics |= Answer.of(_of_station(network, s, streams)).metrics
    except TooLarge:
        if is_asked:
            raise


def add_from_chain(
    answer: Answer, problem: Problem[Network], space: StateSpace, v: np.ndarray
) -> None:
    """Add what the waits give to the answer of a chain, with the stationary weights v."""
    network = problem.model
    is_followed = first_starts.is_lone_station(network) and not features.unsupported(
        network, first_starts.FEATURES
    )
    if not (is_followed and (targeted(network) or network.abandons.any())):
        answer.warnings += lacks_cycle_time(network)
        return
    streams = first_starts.arrivals(space, v, MOST_WORK)
    if targeted(network):
        add(answer, network, lambda _: streams)
    if network.abandons.any():
        answer.metrics |= Answer.of(_cycle_times(network, streams, answer)).metrics
    if network.abandons.any() and problem.gradients:
        answer.warnings.append(
            "the gradients of cycle_time are null: where jobs give up, only a queue with "
            "exponential times has them; simulation estimates them, if you ask for `gradients`"
        )


@np.errstate(invalid="ignore")
def _cycle_times(network: Network, streams: list[Arrivals], answer: Answer) -> dict[str, float]:
    """By Little's law, for the jobs that are in service or will be."""
    names = [f"class.{network.classes[c]}" for c in network.class_of]
    served = np.array([answer.metrics[f"{name}.throughput"].value for name in names])
    jobs = served * network.service_times.value
    for k, x in enumerate(streams):
        jobs[k] += x.delayed * x.delay.time_if_started() if isinstance(x.delay, Absorption) else 0.0
    found = {f"{name}.cycle_time": time for name, time in zip(names, jobs / served)}
    return found | {"cycle_time": jobs.sum() / served.sum()}


def _of_station(network: Network, s: int, streams: dict[int, Arrivals]) -> dict[str, float]:
    station, every = network.stations[s], list(streams.values())
    name = f"station.{station.name}"
    found = {f"{name}.wait.p{p}": waits.percentile(every, p / 100) for p in PERCENTILES}
    if station.within is not None:
        found[f"{name}.service_level"] = waits.service_level(every, station.within)
        for c in set(network.class_of[list(streams)].tolist()):
            own = [x for k, x in streams.items() if network.class_of[k] == c]
            level = waits.service_level(own, station.within)
            found[f"class.{network.classes[c]}.{name}.service_level"] = level
    return found
