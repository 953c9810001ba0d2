"""A design to start from that meets the rules and overloads nothing, found without any run."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from functools import cache, partial

import numpy as np

from dsim.errors import Mistake, SpecError
from dsim.models import loads, shared_loads
from dsim.models.network import Network
from dsim.optimization.whole.descent import Descent
from dsim.optimization.whole.lattice import Design, Lattice, as_design
from dsim.optimization.whole.outcomes import Outcome, Tier

_HEAVY_LOAD = 0.98
"""A start above this is slow to solve and far from most optima, so it is eased."""
_EASED_LOADS = (0.9, 0.99, 1 - 1e-6)
"""What it is eased to: the first of these that the bounds and rules allow."""
_HIGHEST_LOAD = 1e6
_ITERATIONS, _PAIRS = 200, 32


def sound_start(lattice: Lattice) -> Design:
    """The spec's own design if it will do; else a near one, as lightly loaded as can be had."""
    loads_at = cache(partial(_loads, lattice))
    design = lattice.start
    found = loads_at(design)
    if lattice.allows(design)[0] and found is not None and found.max() <= _HEAVY_LOAD:
        return design

    lattice = copy(lattice)
    lattice.is_known = lattice.is_rule

    def evaluate(target: float, designs: Sequence[Design]) -> list[Outcome]:
        """The objective is the excess load, and only the rules constrain it."""
        outcomes = []
        for x, values in zip(designs, lattice.known(designs)):
            found = loads_at(x)
            values = np.where(lattice.is_rule, values, 0.0)
            values[0] = 0.0 if found is None else np.log(found.clip(min=target) / target).sum()
            is_unsolved = found is None and np.all(values <= 0)
            outcomes.append(Outcome.of(lattice, x, values, "invalid" if is_unsolved else ""))
        return outcomes

    for target in _EASED_LOADS:
        descent = Descent(lattice, partial(evaluate, target), _ITERATIONS, _PAIRS)
        end = descent.from_afar(design)
        if end.tier is Tier.FORBIDDEN:
            end = descent.from_afar(_allowed(lattice, end))
        design, found = end.design, loads_at(end.design)
        if found is None or found.max() < 1:
            break
    return design


def _loads(lattice: Lattice, design: Design) -> np.ndarray | None:
    """Those of everything that can be overloaded; None if the model is invalid."""
    space = lattice.space
    problem = space.problem(lattice.point(design, space.start[~lattice.is_whole]))
    if problem is None:
        return None
    if not (isinstance(problem.model, Network) and space.needs_steady_state(problem)):
        return np.zeros(1)
    network = problem.model
    shared = shared_loads.least(network)
    parts = [network.loads(), loads.of_resources(network), loads.of_regions(network)]
    return np.concatenate([*parts, [shared.load if shared else 0.0]]).clip(max=_HIGHEST_LOAD)


def _allowed(lattice: Lattice, nearest: Outcome) -> Design:
    """Any design that meets the rules, where a descent found none."""
    everything = lattice.everything
    if everything is not None and len(everything):
        return as_design(everything[np.abs(everything - nearest.x).sum(axis=1).argmin()])
    found = "no whole numbers within the bounds meet them all"
    if everything is None:
        found = "the search found no whole numbers that meet them all"
    raise SpecError(
        Mistake(
            f"the constraints are infeasible: {found}; the "
            f"nearest miss, {lattice.describe(nearest.design)}, breaks {formula.text} by "
            f"{max(excess, 0):.3g}; loosen it, or widen the bounds",
            formula.key,
        )
        for formula, excess, broken in zip(lattice.rows, nearest.values, nearest.broken)
        if broken
    )
