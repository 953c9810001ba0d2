"""Evaluating the rules of a process into its arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dsim.errors import Key, listing
from dsim.models.distributions import Distribution, Family
from dsim.models.dual import Dual, concatenate
from dsim.models.process import Process, Sojourns
from dsim.spec.processes.rule import MEASURES, Rule
from dsim.spec.processes.states import States
from dsim.spec.values.distributions import DistributionSpec, build_distribution
from dsim.spec.values.fields import Cell
from dsim.spec.values.scope import (
    NOT_NEGATIVE,
    PROBABILITY,
    SUM_ROUNDING,
    SUM_TOLERANCE,
    Column,
    Scope,
)


@dataclass(frozen=True, eq=False)
class ProcessBuilder:
    """Everything that a process spec says, before any action is chosen."""

    states: States
    rules: list[Rule]
    written_cost: Mapping[str, Cell] | Cell
    default_sojourn: DistributionSpec | None
    scope: Scope
    key: Key

    @cached_property
    def cost(self) -> Column | Cell:
        """The cost rate, as one cell or as a cell per state."""
        if not isinstance(self.written_cost, Mapping):
            return self.written_cost
        cells: list[Cell] = [0.0] * len(self.states.names)
        for name, cell in self.written_cost.items():
            if name in self.states.positions:
                cells[self.states.positions[name]] = cell
            else:
                self.scope.fail(self.states.unknown(name), (*self.key, "cost", name))
        return Column.of(cells)

    def sojourn(self, rule: Rule, scope: Scope) -> Distribution:
        """The sojourns of a rule that has probabilities or weights."""
        if rule.sojourn is not None:
            return build_distribution(rule.sojourn, scope, (*rule.key, "sojourn"))
        if self.default_sojourn is not None:
            return build_distribution(self.default_sojourn.cells(), scope, (*self.key, "sojourn"))
        problem = (
            "a transition with a probability or a weight needs a sojourn; add a default such as "
            "`sojourn: {dist: deterministic, value: 1}`"
        )
        self.scope.fail(problem, (*self.key, "transitions"))
        return Distribution(Family.EXPONENTIAL, (Dual(np.nan),))

    def build(self, rules: Sequence[Rule], actions: np.ndarray | None = None) -> Process:
        """The process that these rules give, with v set to each state's action.

        A state that no transition leaves is absorbing: it returns to itself.
        """
        size = len(self.states.names)
        rules = [rule for rule in rules if len(rule.origin)]
        scopes = [self._scope(rule, actions) for rule in rules]
        amounts = list(map(_amounts, rules, scopes))
        origin = np.concatenate([np.zeros(0, int)] + [rule.origin for rule in rules])
        totals = concatenate(amounts).linear(lambda x: np.bincount(origin, x, size))
        self._check_rows(rules, totals, actions)
        stuck = np.flatnonzero(totals.value == 0)
        self.scope.rough.update(p for p in totals.slopes if totals.slopes[p][stuck].any())
        pairs = [(stuck, stuck)]
        chances, lumps = [Dual(np.ones(len(stuck)))], [Dual(np.zeros(len(stuck)))]
        blocks = [(len(stuck), Distribution(Family.EXPONENTIAL, (Dual(1.0),)))]
        for rule, scope, amount in zip(rules, scopes, amounts):
            live = amount.nonzero() & (totals.value[rule.origin] != 0 if len(stuck) else True)
            if not live.all():
                rule, amount = rule.take(live), amount[live]
                scope = self._scope(rule, actions)
            if not (count := len(rule.origin)):
                continue
            row_total = totals[rule.origin]
            if rule.measure != "rate":
                blocks.append((count, self.sojourn(rule, scope)))
            else:
                blocks.append((count, Distribution(Family.EXPONENTIAL, (1 / row_total,))))
                problem = "rates set the sojourn themselves; use `weight` to give it separately"
                scope.fail(problem, (*rule.key, "sojourn"), rule.sojourn is not None)
            pairs.append((rule.origin, rule.target))
            chances.append(amount / row_total)
            lumps.append(
                scope.number(rule.cells.get("lump", 0.0), (*rule.key, "lump")).spread(count)
            )
        origin, target = (np.concatenate(ends) for ends in zip(*pairs))
        order = np.argsort(origin, kind="stable")
        variables = {"i": Dual(self.states.numbers)} | (
            {} if actions is None else {"v": Dual(actions)}
        )
        cost = self.scope.given(None, **variables).number(self.cost, (*self.key, "cost"))
        has_lumps = any("lump" in rule.cells for rule in rules)
        return Process(
            self.states.names,
            cost.spread(size),
            origin[order],
            target[order],
            concatenate(chances)[order],
            concatenate(lumps)[order] if has_lumps else Dual(np.zeros(len(order))),
            Sojourns(tuple(blocks), order),
            absorbing=stuck,
        )

    def _scope(self, rule: Rule, actions: np.ndarray | None) -> Scope:
        numbers = self.states.numbers
        variables = {"i": Dual(numbers[rule.origin]), "j": Dual(numbers[rule.target])}
        if actions is not None:
            variables["v"] = Dual(actions[rule.origin])
        return self.scope.given(rule.places, **variables)

    def _check_rows(self, rules: Sequence[Rule], totals: Dual, actions: Any) -> None:
        names, key = self.states.names, (*self.key, "transitions")
        has = np.zeros((len(MEASURES), len(names)), bool)
        for rule in rules:
            has[MEASURES.index(rule.measure), rule.origin] = True
        if len(mixed := np.flatnonzero(has.sum(axis=0) > 1)):
            problem = f"the transitions from {listing(names[i] for i in mixed.tolist())} mix "
            self.scope.fail(problem + "probability, weight and rate; use one for each state", key)
        off = np.where(has[0] & (has.sum(axis=0) == 1), np.abs(totals.value - 1), 0.0)
        if self.scope.mistakes and any(
            m.key[: len(key)] == key or m.file for m in self.scope.mistakes
        ):
            return  # a transition that was left out for a mistake would explain any gap
        for state in np.flatnonzero(off > SUM_TOLERANCE)[:10]:
            rule = next(rule for rule in rules if state in rule.origin)
            under = f" under {rule.action}" if rule.action else ""
            under += f" at v = {actions[state]:g}" if actions is not None else ""
            problem = (
                f"the probabilities from state {names[state]}{under} sum to "
                f"{totals.value[state]:.6g}; make them sum to 1, or use `weight`"
            )
            place = rule.places and rule.places.take(rule.origin == state)
            self.scope.given(place).fail(problem, rule.key)
        if len(rounded := np.flatnonzero(off > SUM_ROUNDING)):
            self.scope.warnings.append(
                f"the probabilities from state {listing(names[i] for i in rounded.tolist())} "
                "don't quite sum to 1, so they were rescaled"
            )


def _amounts(rule: Rule, scope: Scope) -> Dual:
    within = PROBABILITY if rule.measure == "probability" else NOT_NEGATIVE
    amount = scope.number(rule.cells[rule.measure], (*rule.key, rule.measure), within)
    return Dual(np.maximum(amount.value, 0.0), amount.slopes).spread(len(rule.origin))
