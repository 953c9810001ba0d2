"""Setting apart the transitions of a rule whose `cv` or `sd` is 0.

The sojourns of one rule share a family, and methods must know a fixed time as such: its
distribution has a jump.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from dsim.models.dual import Dual
from dsim.spec.processes.rule import Rule
from dsim.spec.processes.states import States
from dsim.spec.values.distributions import DistributionSpec
from dsim.spec.values.scope import Scope


def fixed_apart(
    rules: Iterable[Rule], default: DistributionSpec | None, states: States, scope: Scope
) -> Iterator[Rule]:
    """The rules, with each that mixes fixed and random sojourns as two."""
    quiet = replace(scope, checked=False, mistakes=[])  # the builder reports the mistakes
    for rule in rules:
        sojourn = rule.sojourn or (default.cells() if default else {})
        spread = sojourn.get("cv", sojourn.get("sd"))
        if spread is None or not len(rule.origin):
            yield rule
            continue
        i, j = Dual(states.numbers[rule.origin]), Dual(states.numbers[rule.target])
        is_fixed = quiet.given(i=i, j=j).number(spread, ()).value == 0
        if np.any(is_fixed) and not np.all(is_fixed):
            yield from (rule.take(is_fixed), rule.take(~is_fixed))
        else:
            yield rule
