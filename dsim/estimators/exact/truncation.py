"""Raising the cap on open jobs until the answer stops moving.

The error at a cap N falls like N^2 times the share p of arrivals that the cap turns away (the
square is the gradients'). So two caps give the ratio q of their errors, and the second's error is
their difference times q / (1 - q). It is reported doubled.

That misses a tail that falls slowly but is still hidden under a steeper one, as after a rare long
failure. So the error is also taken to be at least the rate at which the cap turns jobs away, times
how long the chain takes to recover from where it does so.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

from dsim import limits
from dsim.engines.markov.state_count import count_states
from dsim.engines.markov.state_space import StateSpace, fits, too_large
from dsim.engines.solvers.equilibrium import Equilibrium
from dsim.engines.solvers.first_passage import Escape
from dsim.errors import SpecError, TooLarge, Untrusted
from dsim.estimators.contract import Answer
from dsim.estimators.exact import crowds
from dsim.models import bounds, traffic
from dsim.models.network import Network
from dsim.models.problem import Passage, Problem

FINE, COARSE = 1e-9, 1e-4
"""Without a tolerance, the aim is FINE if that takes at most _SMALL states, and COARSE if not."""
_SMALL = 100_000
_STUCK_SHARE = 1e-3
"""A share of jobs kept out that suggests an overload, if it doesn't fall as the cap grows."""
_OF_CONDITIONS = ("probability.", "passage.ending.")
_FAR = 20
"""At a cap this many times what a stable network should need, its share is falling."""


class Cut(NamedTuple):
    """The answer at one cap."""

    answer: Answer
    share: float
    """p, or NaN if there is no such share."""
    missed: Callable[[], float]
    """About the relative error that the jobs turned away would have made. It takes a solve."""


def of_steady_state(answer: Answer, space: StateSpace, equilibrium: Equilibrium) -> Cut:
    """A job that is turned away would have stayed until about when the chain has recovered."""

    def missed() -> float:
        time = equilibrium.time_to_ground()
        if not np.isfinite(time).all():
            return math.inf
        beyond_usual = (time - equilibrium.probabilities @ time).clip(min=0)
        flows = equilibrium.v * space.cut_rates()
        return float(flows @ beyond_usual / answer.metrics["wip"].value)

    return Cut(answer, space.cut_share(equilibrium.v), missed)


def of_passage(answer: Answer, passage: Passage, space: StateSpace, escape: Escape) -> Cut:
    """On the way down, a job that is turned away would have added a busy period. On the way to a
    condition it might have changed anything, even whether the passage ends.
    """

    def missed() -> float:
        if passage.states:
            return _jobs_kept_out(space, escape)
        if passage.floor is None:
            return 0.0
        busy_periods = max(space.rules.network.population + passage.start - passage.floor, 1)
        return float(escape.flows[space.cut_edges()].sum() / busy_periods)

    return Cut(answer, math.nan, missed)


def _jobs_kept_out(space: StateSpace, escape: Escape) -> float:
    """How often the cap is met during a passage; infinite if that can be where it never ends."""
    chain, cut = escape.chain, space.cut_edges(escape.chain)
    held_back = np.flatnonzero(space.held_back)
    if np.isin(np.append(chain.origin[cut], held_back), escape.trapped_in).any():
        return math.inf
    leaving = np.bincount(chain.origin, escape.flows, chain.size)
    return float(escape.flows[cut].sum() + leaving[held_back].sum())


def first_cut(network: Network) -> int:
    """A cap with room for the jobs in service, those of any crowd, and a short queue."""
    in_service = network.offered.value[network.source_of] * network.visits.value
    work = _supply_rates(network)[network.source_of] * network.visits.value
    work = np.bincount(
        network.station_of, work * network.service_times.value, len(network.stations)
    )
    supplied = np.minimum(work, _at_once(network)).sum()
    in_service[[crowds.is_judged(network, s) for s in network.station_of]] = 0
    usual = math.ceil(1.5 * in_service @ network.service_times.value + 1.5 * supplied)
    usual += bounds.supplied_jobs(network)
    first_jobs = sum(x.jobs for x in network.initial)
    return 6 + first_jobs + max(usual + crowds.likely_jobs(network), crowds.tested_jobs(network))


def _at_once(network: Network) -> np.ndarray:
    """The most jobs that each station can serve at a time."""
    return np.array([min(x.servers, x.capacity) for x in network.stations])


def _supply_rates(network: Network) -> np.ndarray:
    """For each source, the most that it can send per unit time if it is saturated, or else 0."""
    rates = np.zeros(len(network.sources))
    for c, source in enumerate(network.sources):
        if source.saturated:
            work = network.sure_visits * network.service_times.value * (network.source_of == c)
            demands = np.bincount(network.station_of, work, len(network.stations))
            rates[c] = 1 / (demands / _at_once(network)).max()
    return rates


def likely_cut(network: Network, tolerance: float) -> int:
    """About the cap that a tolerance needs if the busiest station is like an M/M/1 queue."""
    loads = network.loads()
    if traffic.depends_on_queues(network):
        shared = network.loads(with_lossy=True)
        loads = np.where(shared < 1, shared, loads)
    loads[[crowds.is_judged(network, s) for s in range(len(loads))]] = 0
    load = min(max(loads.max(), 0.05), 1 - 1e-9)
    tail = crowds.rare_jobs(network, tolerance / 300) - crowds.likely_jobs(network)
    return first_cut(network) + max(tail, math.ceil(math.log(tolerance / 300) / math.log(load)))


def pile_up(network: Network) -> int:
    """About the most jobs that arrive while a queue waits for the longest service or repair."""
    laws = [x.service for x in network.steps if network.stations[x.station].servers < math.inf]
    laws += [x.repair for station in network.stations for x in station.failures]
    longest = max((float(law.mean + law.variance / law.mean) for law in laws), default=0.0)
    rate = network.offered.value.sum() + _supply_rates(network).sum()
    return int(min(5 * longest * rate, 2 * limits.JOBS)) + 1


def check_max_jobs(network: Network, max_jobs: int | None) -> None:
    """Raise if a fixed cap is past what can be counted."""
    if max_jobs and max_jobs > limits.JOBS and not network.is_bounded:
        raise SpecError(f"must be at most {limits.JOBS:,}", ("estimator", "max_jobs"))


def cut_warning(share: float, tolerance: float | None = None) -> list[str]:
    """A warning if a fixed cap matters."""
    if share < (tolerance or 1e-6):
        return []
    return [f"max_jobs turns away {share:.2g} of the arrivals, so these are the cut model's values"]


def converge(
    problem: Problem[Network],
    solve: Callable[[int], Cut],
    tolerance: float | None,
    limit: int = limits.CHAIN_STATES,
    watched: Collection[str] = (),
) -> Answer:
    """Solve at growing caps, until the watched metrics, or all, have settled."""
    network = problem.model
    cut = first_cut(network) + (problem.passage.start if problem.passage else 0)
    if cut > limits.JOBS:
        crowd = f"the network is likely to hold more than the limit of {limits.JOBS:,} jobs"
        raise TooLarge(f"{crowd}; lower the arrival rate or the patience", ("network",))
    if not fits(network, cut + 2, limit):
        raise too_large(network, cut + 2, limit)
    (before, share_before, _), cut_before = solve(cut), cut
    cut = _affordable(network, cut, 2 * cut, limit)
    while True:
        answer, share, missed = solve(cut)
        growth = cut / cut_before
        q = 0.5 if math.isnan(share) else share / max(share_before, 1e-300) * growth**2
        change = _change(problem, answer, before, watched)
        error = _error(change, q)
        decay = -math.log(max(q, 1e-30)) / (cut - cut_before) if q < 0.9 and share >= 0 else 0.0
        goal = tolerance or FINE
        if not tolerance and count_states(network, _needed(cut, error, FINE, decay)) > _SMALL:
            goal = COARSE
        if error <= goal and answer.trusted:
            error = max(error, missed())
        del missed  # it holds the whole chain
        if error <= goal or not answer.trusted:
            answer.details |= {"max_jobs": cut, "truncation_error": float(f"{min(error, 1):.2g}")}
            return answer
        wanted = _needed(cut, error, goal, decay)
        larger = _affordable(network, cut, min(wanted, 2 * cut), limit)
        hopeless = answer.details["states"] > _SMALL and not fits(
            network, wanted if decay else 3 * cut, limit
        )
        if larger == cut or hopeless or _is_level(network, cut, share, share_before):
            raise _gave_up(
                cut,
                goal,
                error,
                limit,
                share > _STUCK_SHARE and share / share_before > growth**-0.6,
            )
        before, share_before, cut_before, cut = answer, share, cut, larger


def _is_level(network: Network, cut: int, share: float, share_before: float) -> bool:
    """Whether a cap far beyond all buffers and pile-ups still keeps out the same share of jobs.

    That is how an overload shows behind a saturated class or a station that drops jobs, where the
    loads can't tell. It spares raising the cap to the limit of states.
    """
    if not (network.is_saturated or network.drops_inside.any()):
        return False
    buffers = sum(x.capacity for x in network.stations if x.capacity < math.inf)
    is_far = cut > _FAR * (first_cut(network) + buffers + pile_up(network))
    return is_far and share > _STUCK_SHARE and share > 0.99 * share_before


def _error(change: float, q: float) -> float:
    """Where the errors hardly fall, only a change that is mere rounding says anything."""
    if q < 0.9:
        return 2 * change * q / (1 - q)
    return change if change <= 1e-13 else math.inf


def _needed(cut: int, error: float, goal: float, decay: float) -> int:
    if not decay or math.isinf(error):
        return 2 * cut
    return cut + max(math.ceil(math.log(max(1.5 * error / goal, 1)) / decay), 2 + cut // 20)


def _affordable(network: Network, cut: int, wanted: int, limit: int) -> int:
    """The largest cap up to `wanted` that fits and doesn't multiply the states by more than 20."""
    most = min(limit, int(max(20 * count_states(network, cut), 20_000)))
    while wanted > cut + 1 and not fits(network, wanted, most):
        wanted = cut + (wanted - cut) * 7 // 8
    return wanted if fits(network, wanted, limit) and wanted <= limits.JOBS else cut


def _gave_up(cut: int, goal: float, error: float, limit: int, stuck: bool) -> Exception:
    if stuck:
        return Untrusted(
            f"not converged: the jobs pile up against every cap up to {cut:,}, so the network may "
            "be unstable, with queues that grow without bound; use simulation"
        )
    reached = (
        f"the error is still about {error:.1g}" if error < 1 else "it has not begun to converge"
    )
    return TooLarge(
        f"a tolerance of {goal:g} needs more than the limit of {limit:,} states: at {cut:,} jobs "
        f"{reached}; raise tolerance, set max_jobs, or use simulation",
        ("estimator",),
    )


def _change(
    problem: Problem[Any], answer: Answer, before: Answer, watched: Collection[str]
) -> float:
    """The largest relative change. A gradient counts as at least an elasticity of 0.01. An idle
    share is only what the others leave, and may tend to 0.
    """
    worst = 0.0
    for name, estimate in answer.metrics.items():
        new, old = estimate.value, before.metrics[name].value
        if new is None or old is None or new == old or (watched and name not in watched):
            continue
        if name.startswith("station.") and name.endswith(".idle"):
            continue
        scale = max(abs(new), abs(old))
        if name.startswith("gradient."):
            _, metric, parameter = name.split(".", 2)
            size = abs(answer.metrics[metric].value or 0.0)
            scale = max(scale, 0.01 * size / (abs(problem.value_of(parameter)) or 1.0))
        is_a_chance = "loss" in name or "abandon" in name or name.startswith(_OF_CONDITIONS)
        if scale > 1e-14 or is_a_chance:
            worst = max(worst, abs(new - old) / max(scale, 1e-300))
    return worst
