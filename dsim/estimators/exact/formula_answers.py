"""The answers of the formulas, whose gradients come from a complex step."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dsim import limits
from dsim.engines.formulas import birth_death, matrix_geometric
from dsim.engines.formulas.ladders import STEP, moved
from dsim.engines.formulas.product_form import ProductForm
from dsim.engines.tally import MEANS, Tally
from dsim.estimators.contract import Answer, lacks_cycle_time
from dsim.estimators.exact import waiting
from dsim.estimators.exact.process_chain import add_potentials
from dsim.models.dual import Dual
from dsim.models.network import Network
from dsim.models.problem import Problem

_UNLISTED = 1e-12
"""The chance of the states of an unlimited queue that are not listed."""


def of_product_form(problem: Problem[Network], times: Dual) -> tuple[Answer, ProductForm]:
    """The product-form answer for these mean service times, and its solver."""
    solver = ProductForm(problem.model, times)
    tally, sums = solver.tally, solver.solve()[0]
    queues = solver.open_queues(sums[tally.busy]) if tally.has_tiny_queue(sums) else None
    values = tally.metrics(sums, queues)
    values |= _gradients(problem, values, lambda by: _means(tally, by, *solver.solve(by)))
    return Answer.of(values), solver


def of_m_ph_1(problem: Problem[Network]) -> Answer:
    """The answer for one server with Poisson arrivals."""
    network, tally = problem.model, Tally(problem.model)

    def measure(queue: matrix_geometric.Queue) -> tuple[np.ndarray, np.ndarray]:
        jobs, busy, rate = np.array([[queue.wip], [queue.load], [queue.rate]])
        return tally.of_steps(jobs, busy, rate, rate), jobs

    queue = matrix_geometric.Queue(network)
    sums, phases = measure(queue)[0], len(queue.a)
    values = tally.metrics(sums, np.array([queue.waiting]) if tally.has_tiny_queue(sums) else None)
    values |= _gradients(
        problem, values, lambda by: _means(tally, by, *measure(matrix_geometric.Queue(network, by)))
    )
    answer = Answer.of(values)
    waiting.add(answer, network, queue.arrivals)
    probabilities, potentials = queue.table((limits.LISTED_STATES - 1) // phases)
    names = _state_names(len(potentials), phases)
    answer.by_state("probability", names, probabilities)
    answer.by_state("potential", names, network.costs.value[0] * potentials)
    return answer


def of_birth_death(problem: Problem[Network]) -> Answer:
    """The answer for one station with exponential times."""
    network, tally = problem.model, Tally(problem.model)

    def means(by: str) -> dict[str, Any]:
        stepped = birth_death.Queue(network, by)
        return _means(tally, by, *stepped.measure(tally)) | {"cycle_time": stepped.cycle_time()}

    queue = birth_death.Queue(network)
    values = tally.metrics(queue.measure(tally)[0], np.array([queue.waiting]))
    values["cycle_time"] = queue.cycle_time()
    for c in network.class_of[queue.offered > 0]:
        values[f"class.{network.classes[c]}.cycle_time"] = values["cycle_time"]
    answer = Answer.of(values | _gradients(problem, values, means))
    if math.isnan(values["cycle_time"]):
        answer.warnings += lacks_cycle_time(network)
    waiting.add(answer, network, queue.arrivals)
    if network.is_single_queue:
        beyond = np.cumsum(queue.p[::-1])[::-1]
        jobs = min(max(int(np.sum(beyond > _UNLISTED)), 10), limits.LISTED_STATES - 1)
        add_states(answer, queue, len(beyond) if queue.is_full.any() else jobs)
    return answer


def add_states(answer: Answer, queue: birth_death.Queue, jobs: int) -> None:
    """List the states of a single queue, up to some jobs."""
    probabilities, cost = queue.p[: jobs + 1], queue.network.costs.value[0]
    names = _state_names(len(probabilities), 1)
    answer.by_state("probability", names, probabilities)
    add_potentials(answer, names, cost * queue.potentials()[: jobs + 1])


def _state_names(count: int, phases: int) -> list[str]:
    return ["0"] + [f"{k // phases + 1}/{k % phases + 1}" for k in range(count - 1)]


def _means(tally: Tally, parameter: str, sums: np.ndarray, jobs: np.ndarray) -> dict[str, Any]:
    """From the tally and each step's jobs, with the complex step of a parameter."""
    return tally.means(sums) | {"cost": moved(tally.network.costs, parameter) @ jobs}


def _gradients(
    problem: Problem[Network], values: dict[str, Any], means: Callable[[str], dict[str, Any]]
) -> dict[str, float]:
    stepped, found = {parameter: means(parameter) for parameter in problem.gradients}, {}
    for metric in MEANS:
        for parameter, own in stepped.items():
            slope, size = own[metric].imag / STEP, problem.value_of(parameter)
            is_rounding = size and abs(slope * size) < 1e-13 * abs(values[metric])
            found[f"gradient.{metric}.{parameter}"] = 0.0 if is_rounding else slope
    return found
