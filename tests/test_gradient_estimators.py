"""The likelihood ratio, its control variates, and IPA."""

import numpy as np
import pytest
from pytest import approx

import dsim
from tests.helpers import (
    agree_everywhere,
    agrees,
    config,
    finite_difference,
    queue,
    refusal,
    run,
    values,
)

LBFS = {
    "wip": 3.6424545,
    "gradient.wip.lambda": 137.38535,
    "gradient.wip.mu1": -9.729672,
    "gradient.wip.mu4": -11.912004,
}


def line(name="reentrant_lbfs", **options):
    return dsim.run(config(name, estimator={"kind": "likelihood_ratio", **options}))


def test_control_variates_keep_the_answer_and_cut_the_error():
    plain, controlled = line(control_variates=False).metrics, line().metrics
    for name, truth in LBFS.items():
        agrees(plain[name], truth, 0.04)
        assert abs(controlled[name].value - truth) < 5 * controlled[name].stderr + 1e-6 * abs(truth)
        assert controlled[name].stderr < plain[name].stderr / (15 if name == "wip" else 4)


def test_first_buffer_first_served():
    metrics = line("reentrant_fbfs").metrics
    agrees(metrics["wip"], 4.6886783, 0.002)
    agrees(metrics["gradient.wip.mu4"], -14.832955, 0.02)


def test_scaling_every_rate_changes_nothing_on_any_path():
    point = line(control_variates=False, cycles=500).points[0]
    assert sum(
        x * point.metrics[f"gradient.wip.{name}"].value for name, x in point.parameters.items()
    ) == approx(0, abs=1e-9)


def test_short_replications_are_pooled_without_bias():
    agrees(
        line(control_variates=False, cycles=3, replications=30_000).metrics["wip"],
        LBFS["wip"],
        0.01,
    )


@pytest.mark.parametrize(
    "length", ["cycles: 5000", "horizon: 20000", "customers: 10000", "transitions: 20000"]
)
def test_every_unit_of_length(length):
    result = run(
        queue("r"),
        f"{{kind: likelihood_ratio, control_variates: false, {length}}}",
        parameters={"r": 0.5},
    )
    agrees(result.metrics["gradient.wip.r"], 4, 0.03)
    assert result.metrics["wip"].stderr == approx(0.006, rel=0.5)


def test_a_long_line_fills_the_cache_and_shares_features():
    route = [{"station": f"s{k}", "service": {"mean": "t"}} for k in range(24)]
    network = {"kind": "reentrant_line", "arrival": {"rate": 0.22}, "route": route}
    sampled = run(
        network,
        "{kind: likelihood_ratio, transitions: 200000, replications: 10}",
        parameters={"t": 1},
    )
    agrees(sampled.metrics["wip"], 24 * 0.22 / 0.78, 0.02)
    agrees(sampled.metrics["gradient.wip.t"], 24 * 0.22 / 0.78**2, 0.1)


def test_a_line_that_seldom_empties_gets_a_message():
    route = [{"station": f"s{k}", "service": {"mean": 1}} for k in range(12)]
    result = run(
        {"kind": "reentrant_line", "arrival": {"rate": 0.85}, "route": route}, "likelihood_ratio"
    )
    assert (
        not result.trusted and "seldom" in result.warnings[0] and "simulation" in result.warnings[0]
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


def test_a_derived_parameter_passes_its_gradient_on():
    found = values(
        run(queue("r", "{rate: mu}"), "exact", parameters={"r": "load * mu", "load": 0.5, "mu": 2})
    )
    assert np.array([found[f"gradient.wip.{name}"] for name in ("r", "load", "mu")]) == approx(
        [2, 4, 0]
    )


@pytest.mark.parametrize("p", [1e-9, 1e-6, 1e-5, 1e-4])
def test_a_rare_branch_does_not_mislead_the_control_variates(p):
    network = """{kind: reentrant_line, arrival: {rate: r},
        route: [{station: A, service: {rate: 1}, next: {2: p}},
        {station: B, service: {rate: 1}}]}"""
    result = run(network, "{kind: likelihood_ratio, cycles: 2000}", parameters={"r": 0.2, "p": p})
    assert result.metrics["wip"].value == approx(
        0.25 + 0.2 * p, abs=max(5 * result.metrics["wip"].stderr, p)
    )
    assert result.metrics["gradient.wip.r"].value == approx(
        1 / 0.64, abs=5 * result.metrics["gradient.wip.r"].stderr + 10 * p
    )
    assert result.metrics["gradient.wip.p"].value is None and "so rare" in result.warnings[-1]


@pytest.mark.parametrize("up", [1e9, 1e7, 1e6])
def test_nor_does_a_rare_failure(up):
    spec = config("reentrant_lbfs", estimator="likelihood_ratio")
    spec["network"]["stations"] = {"A": {"failures": {"up": {"mean": up}, "repair": {"mean": 5}}}}
    metrics = dsim.run(spec).metrics
    for name in ("wip", "gradient.wip.lambda"):
        agrees(metrics[name], LBFS[name], 0.005)
