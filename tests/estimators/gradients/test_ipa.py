"""Perturbation analysis, against closed forms and its own sample path."""

import pytest
from pytest import approx

from tests.helpers import (
    agree_everywhere,
    agrees,
    finite_difference,
    queue,
    refusal,
    run,
    values,
)

JACKSON = """{kind: tandem_line, arrival: {rate: r},
        stages: [{servers: 2, service: {mean: a}, cost: 3},
    {service: {mean: b}, cost: 2 * a}, {servers: infinite, service: {mean: 4 * b}},
        {servers: 3, service: {mean: 2}}]}"""


def test_ipa_on_a_jackson_line():
    parameters = {"r": 1, "a": 1.4, "b": 0.6}
    sampled, exact = (run(JACKSON, kind, parameters=parameters) for kind in ("ipa", "exact"))
    assert agree_everywhere(sampled, exact) == len(exact.metrics)
    agrees(sampled.metrics["gradient.cost.a"], exact.metrics["gradient.cost.a"].value, 0.02)


SHAPES = {
    "{dist: uniform, low: x / 2, high: 1 + y}": lambda x, y: (
        (x / 2 + 1 + y) / 2,
        (1 + y - x / 2) ** 2 / 12,
    ),
    "{dist: triangular, low: y / 4, mode: x, high: 2}": lambda x, y: (
        (y / 4 + x + 2) / 3,
        (y * y / 16 + x * x + 4 - y * x / 4 - y / 2 - 2 * x) / 18,
    ),
    "{dist: gamma, shape: x, scale: y}": lambda x, y: (x * y, x * y * y),
    "{dist: gamma, mean: x, cv: y}": lambda x, y: (x, (x * y) ** 2),
    "{dist: lognormal, mean: x, sd: y}": lambda x, y: (x, y * y),
    "{dist: weibull, shape: 2 * x, scale: y}": lambda x, y: weibull(2 * x, y),
    "{dist: hyperexponential, probabilities: [x, 1 - x], rates: [2, y]}": lambda x, y: moments(
        x / 2 + (1 - x) / y, x / 2 + 2 * (1 - x) / y**2
    ),
    "{dist: cox, rates: [3 * y, 1], continue: [x]}": lambda x, y: (
        1 / (3 * y) + x,
        1 / (3 * y) ** 2 + 2 * x - x * x,
    ),
    "{dist: empirical, values: [x, 2 * y]}": lambda x, y: (x / 2 + y, (y - x / 2) ** 2),
}


def weibull(shape, scale):
    from scipy.stats import weibull_min

    return weibull_min(shape, scale=scale).stats()


def moments(mean, second):
    return mean, second - mean**2


@pytest.mark.parametrize("law", SHAPES)
def test_ipa_by_every_argument_matches_pollaczek_khinchine(law):
    def cycle_time(x, y):
        mean, variance = SHAPES[law](x, y)
        return mean + 0.5 * (variance + mean**2) / (2 * (1 - 0.5 * mean))

    metrics = run(
        queue(0.5, law), "{kind: ipa, customers: 30000}", parameters={"x": 0.8, "y": 0.6}
    ).metrics
    agrees(
        metrics["gradient.cycle_time.x"], (cycle_time(0.8001, 0.6) - cycle_time(0.7999, 0.6)) / 2e-4
    )
    agrees(
        metrics["gradient.cycle_time.y"], (cycle_time(0.8, 0.6001) - cycle_time(0.8, 0.5999)) / 2e-4
    )


def test_ipa_from_empty_is_the_slope_of_its_own_sample_path():
    """Overloaded, which is no obstacle for a fixed number of customers."""
    parameters, estimator = (
        {"r": 2.0, "a": 1.4, "b": 0.6},
        "{kind: ipa, customers: 30, warmup: 0, replications: 50}",
    )
    found = values(run(JACKSON, estimator, parameters=parameters))
    for name in parameters:
        for metric in ("cycle_time", "wip", "throughput", "cost"):
            assert found[f"gradient.{metric}.{name}"] == approx(
                finite_difference(JACKSON, estimator, parameters, name, metric, 1e-8),
                rel=1e-4,
                abs=1e-6,
            )


def test_ipa_for_two_customers():
    """The second waits for the first's remaining service with probability r / (r + 1)."""
    metrics = run(
        queue("r"),
        "{kind: ipa, customers: 2, warmup: 0, replications: 200000}",
        parameters={"r": 0.5},
    ).metrics
    agrees(metrics["cycle_time"], 1 + 1 / 6, 0.005)
    agrees(metrics["gradient.cycle_time.r"], 0.5 / 1.5**2, 0.02)


def test_ipa_withholds_a_gradient_at_a_kink():
    network = """{kind: tandem_line, arrival: {rate: r}, stages: [
        {service: {dist: deterministic, value: a}}, {service: {dist: deterministic, value: 1}}]}"""
    result = run(network, "{kind: ipa, customers: 5000}", parameters={"r": 0.5, "a": 1})
    assert result.metrics["gradient.cycle_time.a"].value is None and "kink" in result.warnings[0]
    agrees(result.metrics["gradient.cycle_time.r"], 2)


@pytest.mark.parametrize(
    "network",
    [
        queue(more="capacity: 5"),
        queue(more="failures: {up: {mean: 9}, repair: {mean: 1}}"),
        (
            "{kind: reentrant_line, arrival: {rate: 0.1}, route: [{station: A, service: {rate: "
            "1}, next: {1: 0.2}}]}"
        ),
        (
            "{kind: reentrant_line, arrival: {rate: 0.1}, route: [{station: A, service: {rate: "
            "1}}, {station: A, service: {rate: 2}}]}"
        ),
    ],
)
def test_ipa_refuses_where_it_is_biased(network):
    message = refusal(network, "ipa")
    assert "biased" in message and "likelihood_ratio" in message
