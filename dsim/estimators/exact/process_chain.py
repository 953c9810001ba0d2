"""The exact answer for a semi-Markov process, through its equivalent Markov process."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from dsim import limits
from dsim.engines.solvers.chain import Chain, Equilibrium, Reward
from dsim.engines.solvers.first_passage import Escape, invert
from dsim.estimators.contract import Answer
from dsim.estimators.sampling.passages import NEVER
from dsim.models.distributions import Family
from dsim.models.dual import Dual
from dsim.models.problem import Passage, Problem
from dsim.models.process import Process

_ATOMS = (Family.DETERMINISTIC, Family.EMPIRICAL)


def obstacle(problem: Problem[Process]) -> str | None:
    """Why the chance of a passage by a given time can't be computed, if it can't."""
    if not (problem.passage and problem.passage.times) or _step_length(problem):
        return None
    if any(size and law.family in _ATOMS for size, law in problem.model.sojourns.blocks):
        return (
            "passage.times needs sojourns without jumps in their distributions, or all of one "
            "length"
        )
    return None


def solve_process(problem: Problem[Process]) -> Answer:
    """The steady state, or the passage."""
    process, parameters = problem.model, problem.gradients
    chain, reward = Chain.of(process), Reward(process.visit_cost)
    if problem.passage:
        answer = _passage(problem, problem.passage, chain)
    else:
        equilibrium = Equilibrium(chain, precise=chain.size <= limits.LISTED_STATES)
        g = equilibrium.potentials(reward)
        slopes = chain.gradient(equilibrium.v, g, reward, parameters)
        values = {
            "cost": equilibrium.average(reward),
            **{name: x.value for name, x in process.coefficients},
        }
        answer = Answer.of(values | {f"gradient.cost.{p}": x for p, x in zip(parameters, slopes)})
        if len(ends := chain.recurrent_classes[0]) == 1 < chain.size:
            answer.warnings.append(
                f"state {process.states[ends[0]]} is never left, so the long run is spent there; "
                "for the time until then, use a passage"
            )
        answer.by_state("probability", process.states, equilibrium.probabilities)
        answer.by_state("potential", process.states, g)
    answer.details = {"method": "sparse chain", "states": chain.size}
    return answer


def passage_answer(passage: Passage, mean: float, chances: Sequence[float]) -> Answer:
    """The metrics of a passage."""
    answer = Answer.of({"passage.mean": mean, **dict(zip(passage.names, chances))})
    if math.isinf(mean):
        answer.warnings.append(NEVER)
    if any(map(math.isnan, chances)):
        answer.distrust(
            "the chance of passage did not converge at some of the times; use simulation"
        )
    return answer


def _passage(problem: Problem[Process], passage: Passage, chain: Chain) -> Answer:
    process = problem.model
    chain = replace(chain, target=np.where(np.isin(chain.target, passage.states), -1, chain.target))
    escape = Escape(chain, passage.start)
    means, stay = process.sojourns.mean.value, process.stay.value[process.origin]
    memoryless = process.sojourns.gather(lambda law: law.family == Family.EXPONENTIAL).all()
    rough: list[str] = []
    if not passage.times:
        chances = []
    elif memoryless and np.allclose(means, stay, rtol=1e-12, atol=0):
        rates = replace(chain, rates=Dual(chain.weights / stay), time=Dual(np.ones(chain.size)))
        chances = Escape(rates, passage.start).probabilities(passage.times)
    elif length := _step_length(problem):
        chances = [escape.within(math.floor(time / length * (1 + 1e-12))) for time in passage.times]
    else:
        transform = _transform(process, chain, escape.states)
        found, errors = zip(*(invert(transform, time) for time in passage.times))
        chances = [x if error < 1e-3 else math.nan for x, error in zip(found, errors)]
        if max(errors) > 1e-6:
            rough = [f"the chances of passage are accurate only to about {max(errors):.0e}"]
    answer = passage_answer(passage, escape.mean(), chances)
    answer.warnings += rough
    return answer


def _step_length(problem: Problem[Process]) -> float:
    """The one fixed length of every sojourn before the passage ends; 0 if there is none."""
    assert problem.passage
    process = problem.model
    onward = ~np.isin(process.origin, problem.passage.states)
    leaves = np.bincount(process.origin, process.origin != process.target, len(process.states)) > 0
    used = onward & leaves[process.origin]
    fixed = process.sojourns.gather(lambda law: law.family == Family.DETERMINISTIC)[used]
    means = process.sojourns.mean.value[used]
    return float(means[0]) if len(means) and fixed.all() and np.ptp(means) == 0 else 0.0


def _transform(process: Process, chain: Chain, states: np.ndarray) -> Callable[[complex], complex]:
    """E[exp(-s T)] for the time T to leave these states, from the first of them."""
    from scipy.sparse.linalg import spsolve

    size, place = len(states), np.full(chain.size + 1, -1)
    place[states], place[-1] = np.arange(size), size
    used = np.flatnonzero((place[chain.origin] >= 0) & (chain.weights > 0))
    ends = place[chain.origin[used]], place[chain.target[used]]

    def transform(s: complex) -> complex:
        kept = 1 - process.sojourns.gather(lambda law: law.decay(s, nodes=4000))
        weights = (chain.weights * kept)[used]
        if size <= 100:
            np.add.at(table := np.zeros((size, size + 1), complex), ends, weights)
            return complex(np.linalg.solve(np.eye(size) - table[:, :-1], table[:, -1])[0])
        edges = sparse.csc_array((weights, ends), shape=(size, size + 1))
        return complex(
            spsolve(sparse.eye_array(size, format="csc") - edges[:, :-1], edges[:, [-1]].toarray())[
                0
            ]
        )

    return transform
