"""Policy iteration and value iteration, for anything that can be controlled (thesis, section 3.2).

Under a policy, let a state have the cost c, the time w and the edge weights R of `solvers.chain`,
all discounted at the rate a, which is 0 for average cost. For values h, its advantage is

    q = (c + (R - diag(R 1)) h) / w - a h,

the thesis's f + A h. Whatever h is, the best q of each state bounds the optimum: the best average
cost lies between the least and the greatest, and the best values between h + min q / a and
h + max q / a. Both methods stop when that bound is within the tolerance.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dsim import interrupt
from dsim.engines.solvers.chain import Chain, Reward
from dsim.engines.solvers.equilibrium import Equilibrium
from dsim.engines.solvers.linear import System
from dsim.estimators.contract import Answer

_PLAIN_ITERATIONS = 40
_MOST_SWEEPS = 2000


class Evaluation(NamedTuple):
    """A policy's average cost and potentials, or 0 and its discounted values."""

    gain: float
    values: np.ndarray
    equilibrium: Equilibrium | None


class Solution(NamedTuple):
    """`bound` is how far the policy's cost can be above the best."""

    policy: np.ndarray
    evaluation: Evaluation
    iterations: int
    bound: float
    converged: bool

    def report(self, answer: Answer) -> None:
        """Add the iterations and the bound to an answer, and flag it if they ran out."""
        answer.details |= {"iterations": self.iterations, "error_bound": float(f"{self.bound:.2g}")}
        if not self.converged:
            answer.distrust(
                f"not converged: after iteration {self.iterations} the policy may still cost "
                f"{self.bound:.2g} more than the best; raise max_iterations or tolerance, or "
                "leave out a tiny discount_rate"
            )


class Control(ABC):
    """A chain whose edges depend on a policy."""

    discount: float

    @abstractmethod
    def under(self, policy: np.ndarray) -> tuple[Chain, Reward]:
        """The chain and its cost."""

    @abstractmethod
    def improve(
        self, values: np.ndarray, policy: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The best policy against some values, its q, and its fastest rate 1 / w of leaving a
        state.

        A state keeps its action unless another is better by more than rounding.
        """

    @abstractmethod
    def check(self, chain: Chain) -> None:
        """Raise if a policy has several recurrent classes."""

    def evaluate(self, policy: np.ndarray, before: Evaluation | None = None) -> Evaluation:
        """Solve for a policy's cost; the evaluation of a similar policy makes that quicker."""
        chain, reward = self.under(policy)
        guess = before.values if before else None
        if self.discount:
            system = System(chain.matrix, self.discount * chain.time.value)
            return Evaluation(0.0, system.solve(chain.earned(reward), guess=guess), None)
        self.check(chain)
        equilibrium = Equilibrium(
            chain, ground=before.equilibrium.ground if before and before.equilibrium else None
        )
        return Evaluation(
            equilibrium.average(reward), equilibrium.potentials(reward, guess), equilibrium
        )

    def allowed(self, tolerance: float | None, evaluation: Evaluation) -> float:
        """The tolerance; by default 1e-8 of the cost."""
        size = np.abs(evaluation.values).max() if self.discount else abs(evaluation.gain)
        return tolerance or max(1e-8 * size, 1e-13 * np.ptp(evaluation.values), 1e-300)


def policy_iteration(
    control: Control, policy: np.ndarray, tolerance: float | None, most: int
) -> Solution:
    """Evaluate the policy exactly, then let each state take its best action against the result."""
    evaluation = control.evaluate(policy)
    for iteration in range(1, most + 1):
        better, q, _ = control.improve(evaluation.values, policy)
        bound = max(evaluation.gain - q.min(), 0.0) / (control.discount or 1.0)
        unchanged = np.array_equal(better, policy)
        if not unchanged:
            policy, evaluation = better, control.evaluate(better, evaluation)
        if bound <= control.allowed(tolerance, evaluation):
            return Solution(policy, evaluation, iteration, bound, True)
        if unchanged:  # what is left to gain is lost in rounding, and must be small
            return Solution(
                policy,
                evaluation,
                iteration,
                bound,
                bound <= 100 * control.allowed(None, evaluation),
            )
    return Solution(policy, evaluation, most, bound, False)


def value_iteration(
    control: Control, policy: np.ndarray, tolerance: float | None, most: int
) -> Solution:
    """Repeat h += q / L, with L above every rate, so that a periodic chain converges too.

    It starts from the first policy's values. If it is slow, each search for the best actions is
    followed by more and more updates that keep those actions, which are far cheaper.
    """
    chain = control.under(policy)[0]
    solvable = control.discount or len(chain.recurrent_classes) == 1
    start = control.evaluate(policy) if solvable else None
    values, clock = start.values if start else np.zeros(chain.size), 0.0
    for iteration in range(1, most + 1):
        policy, q, fastest = control.improve(values, policy)
        bound = float(np.ptp(q)) / (control.discount or 1.0)
        estimate = Evaluation(
            q.mean(), values + q.mean() / control.discount if control.discount else values, None
        )
        if converged := bound <= control.allowed(tolerance, estimate):
            break
        clock = max(clock, 1.1 * fastest)
        values = values + q / clock
        if iteration >= _PLAIN_ITERATIONS:
            values = _sweeps(
                control,
                policy,
                values,
                clock,
                min(int(1.3 ** min(iteration - _PLAIN_ITERATIONS, 50)), _MOST_SWEEPS),
            )
        values -= 0.0 if control.discount else values[0]
    return Solution(policy, control.evaluate(policy, start), iteration, bound, converged)


def _sweeps(
    control: Control, policy: np.ndarray, values: np.ndarray, clock: float, count: int
) -> np.ndarray:
    chain, reward = control.under(policy)
    if not control.discount and count == _MOST_SWEEPS:
        control.check(chain)
    scale = 1 / (clock * chain.time.value)
    staying = 1 - scale * chain.matrix.sum(axis=1) - control.discount / clock
    step = (sparse.diags_array(scale) @ chain.matrix + sparse.diags_array(staying)).tocsr()
    cost = scale * chain.earned(reward)
    for _ in range(count):
        interrupt.check()
        values = cost + step @ values
    return values
