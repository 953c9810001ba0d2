"""Exact answers, by the quickest method that fits.

M/PH/1, birth-death queues and product-form networks take milliseconds. Any other Markov or
phase-type network, and any semi-Markov process, is solved as a sparse chain, which grows quickly
with the stations and the load.
"""

from __future__ import annotations

from enum import Enum
from functools import partial
from typing import TYPE_CHECKING, Any

from dsim import limits
from dsim.engines.formulas import birth_death, matrix_geometric, product_form
from dsim.engines.markov.scope import CHAIN_FEATURES, MARKOV_FEATURES, markov_obstacle
from dsim.engines.markov.state_space import describe_size, fits
from dsim.errors import SpecError, listing
from dsim.estimators.contract import Answer, Context, Method, side_by_side
from dsim.estimators.exact import (
    formula_answers,
    over_time,
    process_chain,
    process_passage,
    truncation,
    waiting,
)
from dsim.estimators.exact.network_chain import add_queue_states, solve_chain
from dsim.models import features
from dsim.models.network import Network
from dsim.models.problem import Problem
from dsim.models.process import Process

if TYPE_CHECKING:
    from dsim.spec.questions.settings import Settings

QUICK_STATES = 400_000
"""A chain of this size is solved in a few seconds."""
QUICK_WORK, MOST_WORK = 3e8, 1e11
"""The operations of a product-form solution that takes a few seconds, and of the longest."""


class Formula(Enum):
    """A way to solve a network without its chain."""

    MATRIX_GEOMETRIC = "matrix-geometric"
    BIRTH_DEATH = "birth-death"
    PRODUCT_FORM = "product form"


def closed_form(problem: Problem[Network]) -> Formula | None:
    """The formula to use, unless it takes the chain."""
    network = problem.model
    if problem.passage:
        return None
    if matrix_geometric.is_m_ph_1(network):
        return Formula.MATRIX_GEOMETRIC
    # A plain queue keeps to the product form or the chain, which have a longer reach.
    if features.unsupported(network, MARKOV_FEATURES) and birth_death.fits(network):
        formula = Formula.BIRTH_DEATH
    elif product_form.has_product_form(network) and _product_form_work(problem) <= MOST_WORK:
        formula = Formula.PRODUCT_FORM
    else:
        return None
    if _beyond(formula, problem) and _chain_fits(problem, limits.CHAIN_STATES):
        return None
    return formula


def _product_form_work(problem: Problem[Network]) -> float:
    """Each gradient is one more solution, in complex numbers."""
    return product_form.work(problem.model) * (1 + 2 * len(problem.gradients))


def _beyond(formula: Formula, problem: Problem[Network]) -> list[str]:
    """The wanted gradients that a formula can't give."""
    module = birth_death if formula is Formula.BIRTH_DEATH else product_form
    breaking = module.breaking_parameters(problem.model)
    return [parameter for parameter in problem.gradients if parameter in breaking]


def is_quick(problem: Problem[Any]) -> bool:
    """Whether the whole answer should take a few seconds at most."""
    if over_time.applies(problem):
        return over_time.is_quick(problem, QUICK_STATES)
    if not isinstance(problem.model, Network):
        return True
    if (formula := closed_form(problem)) is None:
        return _chain_fits(problem, QUICK_STATES)
    is_better_sampled = _beyond(formula, problem) and _has_sampled_gradients(problem)
    return _product_form_work(problem) <= QUICK_WORK and not is_better_sampled


def _has_sampled_gradients(problem: Problem[Network]) -> bool:
    return not features.unsupported(problem, MARKOV_FEATURES)


def is_within_reach(problem: Problem[Any]) -> bool:
    """Whether the answer should come, however slowly, even if a rare long time piles jobs up."""
    if over_time.applies(problem):
        return over_time.may_fit(problem, limits.CHAIN_STATES)
    network = problem.model
    if not isinstance(network, Network) or closed_form(problem):
        return True
    if not _chain_fits(problem, limits.CHAIN_STATES):
        return False
    return network.is_bounded or bool(problem.passage) or fits(network, truncation.pile_up(network))


def _chain_fits(problem: Problem[Network], limit: int) -> bool:
    network, passage = problem.model, problem.passage
    if _chain_obstacle(problem):
        return False
    if passage and passage.wip:
        return fits(network, passage.wip, limit)
    if network.is_bounded:
        return fits(network, None, limit)
    return fits(network, truncation.likely_cut(network, truncation.COARSE), limit)


def _chain_obstacle(problem: Problem[Network]) -> str | None:
    of_waits = None if problem.passage else waiting.chain_obstacle(problem.model)
    return markov_obstacle(problem.model) or of_waits


def _obstacle(problem: Problem[Any]) -> str | None:
    if over_time.applies(problem):
        return over_time.obstacle(problem)
    model = problem.model
    if isinstance(model, Process):
        return process_passage.obstacle(problem)
    if model.initial and not (problem.passage or problem.observation):
        return "`initial_jobs` say how a run starts, which a steady state has forgotten"
    if closed_form(problem):
        return None
    if obstacle := _chain_obstacle(problem):
        return obstacle
    cut = None if model.is_bounded and not problem.passage else 1
    return None if fits(model, cut) else describe_size(model, cut)


def _options(problem: Problem[Any]) -> set[str]:
    if over_time.applies(problem):
        return over_time.options(problem)
    model, passage = problem.model, problem.passage
    options = {"tolerance", "gradients"}
    can_cut = isinstance(model, Network) and model.is_open and not _chain_obstacle(problem)
    if can_cut and not (passage and passage.wip):
        options.add("max_jobs")
    return options


def solve_one(
    problem: Problem[Any], settings: Settings, _: Context, limit: int = limits.CHAIN_STATES
) -> Answer:
    """Solve one point, with a chain of at most `limit` states."""
    if settings.tolerance and settings.tolerance < 1e-12:
        raise SpecError(
            "must be at least 1e-12, the accuracy of the arithmetic", ("estimator", "tolerance")
        )
    if over_time.applies(problem):
        return over_time.solve(problem, settings, limit)
    if isinstance(problem.model, Process):
        if problem.passage:
            return process_passage.solve_passage(problem.model, problem.passage)
        return process_chain.solve_process(problem)
    formula = None if settings.max_jobs else closed_form(problem)
    try:
        if formula:
            return _by_formula(formula, problem)
    except product_form.LostDigits:
        if not _chain_fits(problem, limit):
            raise
    return solve_chain(problem, settings, limit)


def _by_formula(formula: Formula, problem: Problem[Network]) -> Answer:
    network = problem.model
    if formula is Formula.MATRIX_GEOMETRIC:
        answer = formula_answers.of_m_ph_1(problem)
    elif formula is Formula.BIRTH_DEATH:
        answer = formula_answers.of_birth_death(problem)
    else:
        answer, solver = formula_answers.of_product_form(problem, network.service_times)
        waiting.add(answer, network, solver.arrivals)
        if network.is_single_queue and not markov_obstacle(network):
            add_queue_states(answer, network, truncation.likely_cut(network, 1e-9))
    answer.details["method"] = formula.value
    if beyond := _beyond(formula, problem):
        answer.withhold(parameters=beyond)
        remedy = "simulation estimates them, if you ask for `gradients`"
        if _has_sampled_gradients(problem):
            remedy = "likelihood_ratio estimates them"
        answer.warnings.append(
            f"no gradients by {listing(beyond)}: a change gives a FCFS station unequal rates, "
            f"which has no product form; {remedy}"
        )
    return answer


EXACT = Method(
    supports=CHAIN_FEATURES
    | product_form.FEATURES
    | over_time.FEATURES
    | features.named("process", "passage"),
    obstacle=_obstacle,
    options=_options,
    solve=side_by_side(solve_one),
)
QUICK = side_by_side(partial(solve_one, limit=2 * QUICK_STATES))
"""Solves as EXACT does, but raises TooLarge before it gets slow."""
