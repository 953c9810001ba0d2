"""Policy iteration and value iteration, for anything that can be controlled (thesis, section 3.2).

Under a policy, let a state have the cost c, the time w and the edge weights R of `solvers.chain`,
all discounted at the rate a, which is 0 for average cost. For values h, its advantage is

    q = (c + (R - diag(R 1)) h) / w - a h,

the thesis's f + A h. Whatever h is, the best q of each state bounds the optimum: the best average
cost lies between the least and the greatest, and the best values between h + min q / a and
h + max q / a. Both methods stop when that bound is within the tolerance. The default tolerance is a
share of each state's own value, so that a huge penalty in one state blurs no other.

A total cost until a target is not discounted. There 1 / a stands for the longest mean time until
the target, under the policy in hand.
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
from dsim.errors import SpecError, Untrusted
from dsim.estimators.contract import Answer

_PLAIN_ITERATIONS = 40
_MOST_SWEEPS = 2000
UNBOUNDED = 1e100
"""A value above this stands for infinity."""
_ROUNDING = 1e-13
_ACCEPTED = 1e-6
"""The share of the cost that may be lost in rounding, when no action is seen to be better."""


class Evaluation(NamedTuple):
    """A policy's average cost and potentials, or 0 and its discounted or total costs."""

    gain: float
    values: np.ndarray
    equilibrium: Equilibrium | None
    horizon: float = 1.0
    """The time over which a gain in q adds up; 1 for an average cost."""


class Improvement(NamedTuple):
    """The best policy against some values."""

    policy: np.ndarray
    q: np.ndarray
    fastest: float
    """The greatest rate 1 / w of leaving a state."""
    sizes: np.ndarray
    """For each state, how large the terms of c + R h - h are."""
    times: np.ndarray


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
    precision = 1e-8
    """The default tolerance, as a share of the cost."""

    @property
    def is_average(self) -> bool:
        """Whether the cost is a long-run average, and not a sum."""
        return not self.discount

    @abstractmethod
    def under(self, policy: np.ndarray) -> tuple[Chain, Reward]:
        """The chain and its cost."""

    @abstractmethod
    def improve(self, values: np.ndarray, policy: np.ndarray) -> Improvement:
        """A state keeps its action unless another is better by more than rounding."""

    def solvable(self, policy: np.ndarray) -> np.ndarray:
        """The policy, or one like it, that has a single cost."""
        return policy

    @abstractmethod
    def check(self, chain: Chain) -> None:
        """Raise if a policy has several recurrent classes."""

    def has_one_cost(self, policy: np.ndarray) -> bool:
        """Whether `check` passes."""
        try:
            self.check(self.under(policy)[0])
        except (SpecError, Untrusted):
            return False
        return True

    def evaluate(self, policy: np.ndarray, before: Evaluation | None = None) -> Evaluation:
        """Solve for a policy's cost; the evaluation of a similar policy makes that quicker."""
        chain, reward = self.under(policy)
        guess, cost = before.values if before else None, chain.earned(reward)
        if self.discount:
            system = System(chain.matrix, self.discount * chain.time.value, spans_decades(cost))
            system.certify()
            return Evaluation(0.0, system.solve(cost, guess=guess), None, 1 / self.discount)
        self.check(chain)
        ground = before.equilibrium.ground if before and before.equilibrium else None
        equilibrium = Equilibrium(chain, spans_decades(cost), ground)
        potentials = equilibrium.potentials(reward, guess)
        if not np.isfinite(potentials).all():
            raise Untrusted(
                "under one policy the process takes so long to forget its start that the "
                "potentials overflow; set a discount_rate, or start from another initial_policy"
            )
        return Evaluation(equilibrium.average(reward), potentials, equilibrium)

    def allowed(self, share: float, evaluation: Evaluation, found: Improvement) -> np.ndarray:
        """For each state, the gain in q that is worth this share of the cost."""
        if self.is_average:
            rounding = max(_ROUNDING, share * _ROUNDING / Control.precision)
            return share * abs(evaluation.gain) + rounding * found.sizes / found.times
        return share * found.sizes / evaluation.horizon


def spans_decades(cost: np.ndarray) -> bool:
    """Whether the largest cost would drown the usual ones, unless the solver keeps every digit."""
    sizes = np.abs(cost[cost != 0])
    return bool(len(sizes) and sizes.max() > 1e5 * np.quantile(sizes, 0.1))


def policy_iteration(
    control: Control, policy: np.ndarray, tolerance: float | None, most: int
) -> Solution:
    """Evaluate the policy exactly, then let each state take its best action against the result."""
    policy = control.solvable(policy)
    evaluation = control.evaluate(policy)
    for iteration in range(1, most + 1):
        found = control.improve(evaluation.values, policy)
        gains = evaluation.gain - found.q
        is_stuck = np.array_equal(found.policy, policy)
        converged = bool(tolerance and gains.max() * evaluation.horizon <= tolerance)
        if is_stuck or not tolerance:
            share = _ACCEPTED if is_stuck else control.precision
            converged |= bool(np.all(gains <= control.allowed(share, evaluation, found)))
        bound = _bound(gains, evaluation)
        if not is_stuck:
            better = control.solvable(found.policy)
            if np.array_equal(better, policy):  # the only gain is in a class of its own
                control.check(control.under(found.policy)[0])
            policy, evaluation = better, control.evaluate(better, evaluation)
        if converged or is_stuck:
            return Solution(policy, evaluation, iteration, bound, converged)
    return Solution(policy, evaluation, most, bound, False)


def _bound(gains: np.ndarray, evaluation: Evaluation) -> float:
    finite = np.abs(evaluation.values) < UNBOUNDED
    return float(gains[finite].max(initial=0.0) * evaluation.horizon)


def value_iteration(
    control: Control, policy: np.ndarray, tolerance: float | None, most: int
) -> Solution:
    """Repeat h += q / L, with L above every rate, so that a periodic chain converges too.

    It starts from the first policy's values. If it is slow, each search for the best actions is
    followed by more and more updates that keep those actions, which are far cheaper.
    """
    policy = control.solvable(policy)
    start = control.evaluate(policy)
    values, clock, repaired = start.values, 0.0, policy
    for iteration in range(1, most + 1):
        found = control.improve(values, policy)
        policy, q = found.policy, found.q
        estimate = Evaluation(float(np.median(q)), values, None, start.horizon)
        bound = _bound(q - q.min(), estimate)
        # Every q must be within its allowance of one common value.
        slack = control.allowed(Control.precision, estimate, found) / 2
        converged = (
            bound <= tolerance if tolerance else bool((q - slack).max() <= (q + slack).min())
        )
        if converged:
            break
        clock = max(clock, 1.1 * found.fastest)
        values = values + q / clock
        if iteration >= _PLAIN_ITERATIONS:
            count = min(int(1.3 ** min(iteration - _PLAIN_ITERATIONS, 50)), _MOST_SWEEPS)
            values = _sweeps(control, policy, values, clock, count)
            if count == _MOST_SWEEPS and not control.has_one_cost(policy):
                # The values would only drift apart. Start again from a policy that has one cost.
                if np.array_equal(repaired, again := control.solvable(policy)):
                    control.check(control.under(policy)[0])
                repaired, values = again, control.evaluate(again).values
        if control.is_average:
            values -= np.median(values)
    policy = control.solvable(policy)
    return Solution(policy, control.evaluate(policy, start), iteration, bound, converged)


def _sweeps(
    control: Control, policy: np.ndarray, values: np.ndarray, clock: float, count: int
) -> np.ndarray:
    chain, reward = control.under(policy)
    scale = 1 / (clock * chain.time.value)
    staying = 1 - scale * chain.matrix.sum(axis=1) - control.discount / clock
    step = (sparse.diags_array(scale) @ chain.matrix + sparse.diags_array(staying)).tocsr()
    cost = scale * chain.earned(reward)
    for _ in range(count):
        interrupt.check()
        values = cost + step @ values
    return values
