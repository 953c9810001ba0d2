"""What every method measures on a network, as one vector, and the metrics that follow from it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse

from dsim.models.network import Network

TIME, COST, LOST, OFFERED = range(4)
MEANS = ("wip", "throughput", "cycle_time", "loss_probability", "cost")


class Tally:
    """The vector holds sums over a span of time: four totals, then the slices named below."""

    def __init__(self, network: Network) -> None:
        self.network = network
        stations, classes = len(network.stations), len(network.classes)
        ends = np.cumsum([4, stations, stations, stations, classes, classes]).tolist()
        self.jobs, self.busy, self.served, self.wip, self.done = map(slice, ends, ends[1:])
        self.size = ends[-1]
        job_class = np.array([step.job_class for step in network.steps])
        at, everywhere = network.station_of, np.zeros(len(network.steps), int)
        self.per_job = (
            self._columns(self.jobs.start + at)
            + self._columns(self.wip.start + job_class)
            + self._columns(COST + everywhere, network.costs.value)
        )
        """For each step, what a job there adds per unit time."""
        self.per_server = self._columns(self.busy.start + at)
        self.per_service = self._columns(self.served.start + at)
        self.per_completion = self._columns(self.done.start + job_class)

    def _columns(self, columns: np.ndarray, values: Any = 1.0) -> Any:
        rows = np.arange(len(columns))
        entries = np.broadcast_to(values, rows.shape)
        return sparse.csr_array((entries, (rows, columns)), shape=(len(rows), self.size))

    def of_steps(self, jobs: Any, busy: Any, served: Any, done: Any) -> np.ndarray:
        """The vector for one unit of time without loss, from means and rates by step."""
        sums = jobs @ self.per_job + busy @ self.per_server
        sums = sums + served @ self.per_service + done @ self.per_completion
        sums[TIME] = sums[OFFERED] = 1
        return sums

    def means(self, sums: np.ndarray) -> dict[str, Any]:
        """The network's five means. Any leading axes of `sums` are kept."""
        time, jobs = sums[..., TIME], sums[..., self.wip].sum(axis=-1)
        done = sums[..., self.done].sum(axis=-1)
        lost = sums[..., LOST] / sums[..., OFFERED] if self.network.lossy.any() else 0 * time
        return dict(
            zip(MEANS, (jobs / time, done / time, jobs / done, lost, sums[..., COST] / time))
        )

    def has_tiny_queue(self, sums: np.ndarray) -> bool:
        """Whether jobs less busy servers leaves few digits at a station where jobs can wait."""
        can_wait = np.array([station.servers < math.inf for station in self.network.stations])
        return bool((can_wait & (sums[self.busy] > (1 - 1e-6) * sums[self.jobs])).any())

    @np.errstate(all="ignore")
    def metrics(self, sums: np.ndarray, queues: np.ndarray | None = None) -> dict[str, Any]:
        """The means, and the metrics of each station and class.

        A queue is jobs less busy servers, which loses a tiny one. `queues` may give them directly.
        """
        found, time = self.means(sums), sums[..., TIME]
        for s, station in enumerate(self.network.stations):
            jobs, busy, served = (
                sums[..., part.start + s] for part in (self.jobs, self.busy, self.served)
            )
            waiting = np.where(np.abs(jobs - busy) <= 1e-13 * np.abs(jobs), 0.0, jobs - busy)
            if queues is not None:
                waiting = queues[s]
            name = f"station.{station.name}"
            if station.servers < math.inf:
                found[f"{name}.utilization"] = busy / time / station.servers
            found[f"{name}.jobs"] = jobs / time
            found[f"{name}.queue"] = waiting / time
            found[f"{name}.wait"] = waiting / served
            found[f"{name}.throughput"] = served / time
        for c, name in enumerate(self.network.classes):
            jobs, done = sums[..., self.wip.start + c], sums[..., self.done.start + c]
            found[f"class.{name}.wip"] = jobs / time
            found[f"class.{name}.throughput"] = done / time
            found[f"class.{name}.cycle_time"] = jobs / done
        return found


def mean_gradients(
    network: Network, parameters: tuple[str, ...], means: dict[str, Any], slopes: dict[str, Any]
) -> dict[str, Any]:
    """The gradients of the five means, from those of some long-run rates.

    `slopes` has parameters along its last axis. It may hold `wip` and `cost`, the rate of `lost`
    arrivals, of arrivals `cut` by a truncation, and of `recycled` jobs in closed classes. A missing
    `cost` is a constant multiple of wip, and any other that is missing is 0.
    """
    offered = network.offered.linear(np.sum)
    zero = np.zeros((*np.shape(means["wip"]), len(parameters)))
    d_wip, d_lost = slopes.get("wip", zero), slopes.get("lost", zero)
    d_offered = offered.jacobian(parameters)
    wip, throughput, loss = (
        np.asarray(means[name])[..., None] for name in (MEANS[0], MEANS[1], MEANS[3])
    )
    d_throughput = d_offered - d_lost - slopes.get("cut", zero) + slopes.get("recycled", zero)
    table = (
        d_wip,
        d_throughput,
        (d_wip - wip / throughput * d_throughput) / throughput,
        (d_lost - loss * d_offered) / offered.value if network.lossy.any() else zero,
        slopes.get("cost", network.costs.value[0] * d_wip),
    )
    return {
        f"gradient.{metric}.{parameter}": values[..., k]
        for metric, values in zip(MEANS, table)
        for k, parameter in enumerate(parameters)
    }


def needed_rates(network: Network, truncated: bool = False) -> list[str]:
    """Which of the rates in `mean_gradients` can move."""
    costs = network.costs
    moves = {
        "wip": bool(network.arrivals),
        "cost": bool(costs.slopes) or np.ptp(costs.value) > 0,
        "lost": network.lossy.any(),
        "cut": truncated,
        "recycled": network.population > 0,
    }
    return [name for name, needed in moves.items() if needed]
