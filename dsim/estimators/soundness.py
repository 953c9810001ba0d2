"""Whether a model has a steady state to ask about."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dsim.engines.solvers.chain import Chain
from dsim.errors import Mistake, SpecError, Unstable, listing
from dsim.models import loads, shared_loads
from dsim.models.network import Network
from dsim.models.problem import Problem
from dsim.models.process import Process

if TYPE_CHECKING:
    from dsim.spec.questions.settings import Settings


_ROUNDING, _SOLVER_ROUNDING = 1e-12, 1e-9


def needs_steady_state(problem: Problem[Any], settings: Settings, kind: str) -> bool:
    """Whether an estimator's answer is about the long run."""
    if problem.passage or problem.observation:
        return False
    if not (settings.is_from_start and kind in ("simulation", "ipa")):
        return True
    # Where no time passes a horizon is never reached, and the check of the chain says so.
    return isinstance(problem.model, Process) and not problem.model.stay.value.all()


def check_long_run(model: Any) -> None:
    """Raise SpecError if a network is overloaded, or a process has no one long-run behaviour."""
    if isinstance(model, Network):
        check_loads(model)
    elif isinstance(model, Process):
        check_chain(Chain.of(model), model.states)


def check_loads(network: Network) -> None:
    """Raise Unstable if a station, a resource or a region gets more work than it can take."""
    less_work = "lower the arrival rate, shorten its service"
    if any(source.saturated for source in network.sources):
        less_work = "give it a `capacity` to hold the saturated source back, shorten its service"
    # A saturated source that keeps time sends a line just what it can take.
    limit = 1 + _ROUNDING if network.is_saturated and network.is_clockwork else 1 - _ROUNDING
    parts = (
        ("station", network.stations, network.loads(), f"{less_work}, or add servers"),
        ("resource", network.resources, loads.of_resources(network), "add more, or lower its work"),
        ("region", network.regions, loads.of_regions(network), "raise its `jobs`"),
    )
    mistakes = [
        Mistake(
            f"{kind} {members[k].name} is overloaded: its load is {found[k]:.4g}, and must "
            f"be below 1; {remedy}. For a run from empty, use `observe`, or give warmup: 0 "
            "and a length",
            ("network",),
        )
        for kind, members, found, remedy in parts
        for k in np.flatnonzero(found >= limit)
    ]
    shared = None if mistakes else shared_loads.least(network)
    if shared and shared.load >= 1 - _SOLVER_ROUNDING:
        names = listing(network.stations[s].name for s in shared.stations)
        problem = (
            f"{names} must serve more than there is time for: however jobs are shared or "
            f"put off, the network is overloaded, with a load of {shared.load:.4g} that must be "
            f"below 1; {less_work}, or add servers. For a run from empty, use `observe`"
        )
        mistakes.append(Mistake(problem, ("network",)))
    if mistakes:
        raise Unstable(mistakes)


def describe_classes(chain: Chain, states: Sequence[str]) -> str | None:
    """Name the recurrent classes, if there are several."""
    classes = chain.recurrent_classes
    if len(classes) == 1:
        return None
    sets = listing(
        ("{" + listing((states[i] for i in members[:100]), 8) + "}" for members in classes), 6
    )
    return f"{len(classes):,} recurrent classes, {sets}"


def check_chain(chain: Chain, states: Sequence[str]) -> None:
    """Raise SpecError unless a process has one long-run behaviour."""
    key = ("network", "transitions")
    if classes := describe_classes(chain, states):
        raise SpecError(
            f"the process has {classes}, so its long run depends on chance and on where it starts; "
            "connect them, or measure a `passage`",
            key,
        )
    if not chain.time.value[chain.recurrent_classes[0]].any():
        raise SpecError(
            "no time passes in the recurrent states; give a sojourn a positive mean", key
        )
