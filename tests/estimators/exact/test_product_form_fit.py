"""The product-form fit."""

import itertools

import numpy as np
import pytest
from pytest import approx

import dsim
from dsim.estimators.exact.product_form_fit import fitted_rates, residual
from dsim.experiment.preparation import prepare
from tests.helpers import agree_everywhere, config, finite_difference, run, values

SMALL = {
    "kind": "fms",
    "pallets": 3,
    "transport": {"station": "T", "service": {"mean": 0.5}},
    "parts": {
        "x": {
            "share": "s",
            "route": [
                {"station": "A", "service": {"mean": 1}},
                {"station": "B", "service": {"mean": 3}},
            ],
        },
        "y": {"share": "1 - s", "route": [{"station": "A", "service": {"mean": 2.5}}]},
    },
}


def residual_by_summation(network, rates):
    """The paper's equations 5 to 13, over every order of every job."""
    steps, visits, size = network.steps, network.visits.value, len(network.stations)
    chances = np.zeros((len(steps), len(steps)))
    for k, step in enumerate(steps):
        for to, p in [*step.next, *((to, step.exit * p) for to, p in network.sources[0].entries)]:
            chances[k, to] += float(p)
    mu = 1 / network.service_times.value

    def weight(state):
        return np.prod([visits[k] / rates[steps[k].station] for line in state for k in line])

    total = constant = 0.0
    for counts in itertools.product(range(network.population + 1), repeat=size):
        if sum(counts) != network.population:
            continue
        error = 0.0
        for state in itertools.product(
            *(itertools.product(at, repeat=n) for at, n in zip(network.steps_at, counts))
        ):
            constant += weight(state)
            for s, line in enumerate(state):
                if line:
                    error += weight(state) * mu[line[0]]
                    rest = (*state[:s], line[:-1], *state[s + 1 :])
                    error -= sum(
                        weight((*rest, (k,))) * mu[k] * chances[k, line[-1]]
                        for k in range(len(steps))
                    )
        total += error**2
    return total / constant**2


@pytest.mark.parametrize("pallets", [1, 2, 4])
def test_the_recursion_equals_direct_summation(pallets):
    network = (
        prepare({"network": SMALL | {"pallets": pallets}, "parameters": {"s": 0.3}})
        .problems[0]
        .model
    )
    for rates in np.random.default_rng(pallets).uniform(0.2, 2, (3, 3)):
        assert residual(network, rates) == approx(residual_by_summation(network, rates), rel=1e-9)
    best = fitted_rates(network, "min_residual").value
    assert residual_by_summation(network, best) < 1e-25 < residual(network, best * [1.01, 1, 1])


@pytest.mark.parametrize(("rates", "per_hour"), [("min_residual", 0.7587), ("mean_time", 0.6965)])
def test_the_papers_system(rates, per_hour):
    result = dsim.run(config("fms", estimator={"kind": "product_form_fit", "rates": rates}))
    assert 60 * result.metrics["throughput"].value == approx(per_hour, abs=5e-5)
    assert (result.metrics["residual"].value < 1e-25) == (rates == "min_residual")
    assert "approximation" in result.warnings[0]


def test_a_thousand_pallets_saturate_the_bottleneck():
    found = values(dsim.run(config("fms"), parameters={"pallets": 1000}))
    assert found["station.4.utilization"] == approx(1) and found["wip"] == approx(1000)
    assert 0 < found["residual"] < 1


def test_gradients_pass_through_the_fit():
    found = values(run(SMALL, "product_form_fit", parameters={"s": 0.3}))
    assert found["gradient.throughput.s"] == approx(
        finite_difference(SMALL, "product_form_fit", {"s": 0.3}, "s", "throughput"), rel=1e-6
    )


def test_a_small_fms_is_solved_exactly_and_a_large_one_is_simulated():
    exact = run(SMALL, parameters={"s": 0.3})
    assert exact.estimator == "exact"
    assert exact.metrics["class.x.throughput"].value == approx(
        0.3 * exact.metrics["throughput"].value
    )
    assert agree_everywhere(run(SMALL, "simulation", parameters={"s": 0.3}), exact) > 20
    assert dsim.run(config("fms", estimator={"gradients": []})).estimator == "simulation"
