"""The least total cost until a decision process reaches a target.

The targets have the value 0. A state from which no actions lead to one has the value _LOST, which
stands for infinity, so that a policy first shuns every risk of getting there. Policy iteration
starts from a policy that ends, and then keeps to such policies unless some loop pays.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dsim.engines.solvers.chain import Chain, Reward, steps_to
from dsim.engines.solvers.first_passage import Escape
from dsim.engines.solvers.linear import System
from dsim.errors import SpecError, listing
from dsim.estimators.contract import Answer, Context
from dsim.estimators.policies.dynamic_programming import (
    UNBOUNDED,
    Evaluation,
    Improvement,
    Solution,
    spans_decades,
)
from dsim.estimators.policies.improvement import Actions
from dsim.estimators.sampling.passages import NEVER
from dsim.models.decision import DecisionProcess
from dsim.models.dual import Dual
from dsim.models.problem import Passage
from dsim.statistics import computed

_LOST = UNBOUNDED**2


class TotalCost(Actions):
    """With a discount rate a policy need not end, and nothing is lost."""

    def __init__(
        self, model: DecisionProcess, passage: Passage, discount: float, context: Context
    ) -> None:
        super().__init__(model, discount, context)
        self.passage, self.targets = passage, np.array(passage.states)
        self.final_values = np.zeros(len(model.states))
        if not discount:
            self.final_values[np.isinf(steps_to(self.targets, self.options.moves))] = _LOST
        self.is_final = self.final_values > 0
        self.is_final[self.targets] = True

    @property
    def is_average(self) -> bool:
        return False

    def under(self, policy: np.ndarray) -> tuple[Chain, Reward]:
        """A final state stays as it is, and costs nothing."""
        chain, reward = super().under(policy)
        multiple = np.where(self.is_final[chain.origin], 0.0, chain.multiple)
        time = Dual(np.where(self.is_final, 1.0, chain.time.value))
        cost = Dual(np.where(self.is_final, 0.0, reward.state.value))
        return replace(chain, multiple=multiple, time=time), Reward(cost)

    def ending(self, policy: np.ndarray) -> np.ndarray:
        """The policy, changed where it would never reach a target."""
        if self.discount:
            return policy
        return self.options.lead_to(self.targets, policy, self.under(policy)[0])

    def check(self, chain: Chain) -> None:
        if self.discount:
            return
        endless = np.flatnonzero(np.isinf(steps_to(np.flatnonzero(self.is_final), chain.matrix)))
        if len(endless):
            names = listing(self.model.states[i] for i in endless.tolist())
            raise SpecError(
                f"the total cost has no lower bound: a loop through {names} pays more the longer "
                "it is kept up; raise its cost above 0, or set a discount_rate",
                ("passage",),
            )

    def improve(self, values: np.ndarray, policy: np.ndarray) -> Improvement:
        found = super().improve(values, policy)
        return found._replace(
            policy=np.where(self.is_final, policy, found.policy),
            q=np.where(self.is_final, 0.0, found.q),
            sizes=np.where(self.is_final, 0.0, found.sizes),
        )

    def evaluate(self, policy: np.ndarray, before: Evaluation | None = None) -> Evaluation:
        chain, reward = self.under(policy)
        self.check(chain)
        free, values = ~self.is_final, self.final_values.copy()
        if not free.any():
            return Evaluation(0.0, values, None)
        rows, time = chain.matrix[free], chain.time.value[free]
        cost = chain.earned(reward)[free] + rows @ self.final_values
        leak = rows @ (1.0 * self.is_final) + self.discount * time
        system = System(rows[:, free], leak, spans_decades(cost) or bool(self.final_values.any()))
        system.certify()
        values[free] = system.solve(cost)
        return Evaluation(0.0, values, None, float(system.upper_bound(time).max()))

    def answer(self, solution: Solution) -> Answer:
        """The values, the actions, and the mean time from the start under those."""
        states, start = self.model.states, self.passage.start
        policy, values = solution.policy.copy(), solution.evaluation.values.copy()
        if start in self.targets:  # the cost of going round once
            onward = Actions.improve(self, values, policy)
            policy[start], values[start] = (
                onward.policy[start],
                onward.q[start] * onward.times[start],
            )
        escape = Escape.of(self.model.process(policy), self.passage)
        answer = Answer({"passage.mean": computed(escape.mean())})
        self.report(answer, policy)
        answer.by_state("value", states, np.where(values < UNBOUNDED, values, np.nan))
        if len(lost := np.flatnonzero(values >= UNBOUNDED)):
            names = listing(states[i] for i in lost.tolist())
            answer.warnings.append(
                f"no policy is sure to reach the target from {names}, so those values are "
                "null; add the other endings to `until`, each with a lump for getting there"
            )
        elif answer.metrics["passage.mean"].value is None:
            answer.warnings.append(NEVER)
        return answer
