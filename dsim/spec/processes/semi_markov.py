"""A semi-Markov process or a continuous-time Markov chain."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field, Tag

from dsim.errors import Key, listing
from dsim.models.process import Process
from dsim.spec.processes.builder import ProcessBuilder
from dsim.spec.processes.states import read_states
from dsim.spec.processes.transitions import Transitions, read_rules
from dsim.spec.values.distributions import DistributionSpec
from dsim.spec.values.fields import Cell, Name, Section, by_shape
from dsim.spec.values.scope import Scope

States = Annotated[
    Annotated[list[Name], Tag("<list>")] | Annotated[Cell, Tag("<cell>")],
    by_shape(list="<list>", other="<cell>"),
]
Costs = Annotated[
    Annotated[dict[str, Cell], Tag("<dict>")] | Annotated[Cell, Tag("<cell>")],
    by_shape(dict="<dict>", other="<cell>"),
]


class ProcessSpec(Section):
    """The keys that semi-Markov and decision processes share."""

    states: States = Field(description="Names, or a count K for the states 1 to K")
    cost: Costs = Field(default=0.0, description="A rate: by state, or an expression in i")
    sojourn: DistributionSpec | None = Field(
        default=None, description="For transitions without their own"
    )
    transitions: Transitions

    def builder(self, scope: Scope, key: Key) -> ProcessBuilder:
        """The states and rules, ready to be evaluated."""
        states = read_states(self.states, scope, (*key, "states"))
        rules = read_rules(self.transitions, states, scope, (*key, "transitions"), self.sojourn)
        if self.sojourn and all(rule.sojourn or rule.measure == "rate" for rule in rules):
            scope.warnings.append(
                "the default sojourn has no effect: every transition has its own, or a rate"
            )
        if empty := [rule.key[-1] for rule in rules if not len(rule.origin)]:
            numbers = listing(int(k) + 1 for k in empty)
            scope.warnings.append(
                f"transition {numbers} applies to no pair of states; check its `where`"
            )
        return ProcessBuilder(states, rules, self.cost, self.sojourn, scope, key)


class SemiMarkovSpec(ProcessSpec):
    """States, and transitions with a probability, a weight or a rate."""

    kind: Literal["semi_markov"]

    def build(self, scope: Scope, key: Key) -> Process:
        """The process."""
        builder = self.builder(scope, key)
        for rule in builder.rules:
            if rule.action is not None:
                problem = "only a decision_process has actions; change the kind, or remove this"
                scope.given(rule.places).fail(problem, (*rule.key, "action"))
        return builder.build(builder.rules)
