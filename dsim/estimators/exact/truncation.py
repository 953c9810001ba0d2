"""Raising the cap on open jobs until the answer stops moving.

The error at a cap N falls like N^2 times the share p of arrivals that the cap turns away (the
square is the gradients'). So two caps give the ratio q of their errors, and the second's error is
their difference times q / (1 - q). It is reported doubled.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from typing import Any

from dsim import limits
from dsim.engines.markov.state_count import count_states
from dsim.engines.markov.state_space import fits, too_large
from dsim.errors import SpecError, TooLarge, Untrusted
from dsim.estimators.contract import Answer
from dsim.models.network import Network
from dsim.models.problem import Problem

FINE, COARSE = 1e-9, 1e-4
"""Without a tolerance, the aim is FINE if that takes at most _SMALL states, and COARSE if not."""
_SMALL = 100_000


def first_cut(network: Network) -> int:
    """A cap with room for the jobs in service and a short queue."""
    in_service = network.offered.value[network.source_of] * network.visits.value
    return 6 + math.ceil(1.5 * in_service @ network.service_times.value)


def likely_cut(network: Network, tolerance: float) -> int:
    """About the cap that a tolerance needs if the busiest station is like an M/M/1 queue."""
    load = min(max(network.loads().max(), 0.05), 1 - 1e-9)
    return first_cut(network) + math.ceil(math.log(tolerance / 300) / math.log(load))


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
    solve: Callable[[int], tuple[Answer, float]],
    tolerance: float | None,
    limit: int = limits.CHAIN_STATES,
    watched: Collection[str] = (),
) -> Answer:
    """Solve at growing caps, until the watched metrics, or all, have settled.

    `solve` also returns p, or NaN if there is no such share.
    """
    network = problem.model
    cut = first_cut(network) + (problem.passage.start if problem.passage else 0)
    if not fits(network, cut + 2, limit):
        raise too_large(network, cut + 2, limit)
    (before, share_before), cut_before = solve(cut), cut
    cut = _affordable(network, cut, 2 * cut, limit)
    while True:
        answer, share = solve(cut)
        growth = cut / cut_before
        q = 0.5 if math.isnan(share) else share / max(share_before, 1e-300) * growth**2
        change = _change(problem, answer, before, watched)
        error = 2 * change * q / (1 - q) if q < 0.9 else math.inf if change > 1e-13 else change
        decay = -math.log(max(q, 1e-30)) / (cut - cut_before) if q < 0.9 and share >= 0 else 0.0
        goal = tolerance or FINE
        if not tolerance and count_states(network, _needed(cut, error, FINE, decay)) > _SMALL:
            goal = COARSE
        if error <= goal or not answer.trusted:
            answer.details |= {"max_jobs": cut, "truncation_error": float(f"{min(error, 1):.2g}")}
            return answer
        wanted = _needed(cut, error, goal, decay)
        larger = _affordable(network, cut, min(wanted, 2 * cut), limit)
        hopeless = answer.details["states"] > _SMALL and not fits(
            network, wanted if decay else 3 * cut, limit
        )
        if larger == cut or hopeless:
            raise _gave_up(
                cut, goal, error, limit, share > 1e-3 and share / share_before > growth**-0.6
            )
        before, share_before, cut_before, cut = answer, share, cut, larger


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
            "be unstable, with queues that grow without bound; use simulation, which tests for "
            "that"
        )
    reached = (
        f"the error is still about {error:.1g}" if error < 1 else "it has not begun to converge"
    )
    return TooLarge(
        f"a tolerance of {goal:g} needs more than the limit of {limit:,} states: at {cut:,} jobs "
        f"{reached}; raise tolerance, set max_jobs, or use a sampling estimator such as "
        "likelihood_ratio or simulation",
        ("estimator",),
    )


def _change(
    problem: Problem[Any], answer: Answer, before: Answer, watched: Collection[str]
) -> float:
    """The largest relative change. A gradient counts as at least an elasticity of 0.01."""
    worst = 0.0
    for name, estimate in answer.metrics.items():
        new, old = estimate.value, before.metrics[name].value
        if new is None or old is None or new == old or (watched and name not in watched):
            continue
        scale = max(abs(new), abs(old))
        if name.startswith("gradient."):
            _, metric, parameter = name.split(".", 2)
            size = abs(answer.metrics[metric].value or 0.0)
            scale = max(scale, 0.01 * size / (abs(problem.parameters[parameter]) or 1.0))
        worst = max(
            worst, abs(new - old) / max(scale, 1e-300) if scale > 1e-14 or "loss" in name else 0.0
        )
    return worst
