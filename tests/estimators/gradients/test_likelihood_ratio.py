"""The likelihood ratio and its control variates, against exact gradients."""

import numpy as np
import pytest
from pytest import approx

import dsim
from tests.helpers import (
    agrees,
    config,
    queue,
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
        "{kind: likelihood_ratio, cycles: 25, replications: 10}",
        parameters={"t": 1},
    )
    agrees(sampled.metrics["wip"], 24 * 0.22 / 0.78, 0.02)
    agrees(sampled.metrics["gradient.wip.t"], 24 * 0.22 / 0.78**2, 0.1)


def test_cycles_of_a_line_that_seldom_empties_get_a_message():
    route = [{"station": f"s{k}", "service": {"mean": 1}} for k in range(12)]
    network = {"kind": "reentrant_line", "arrival": {"rate": 0.85}, "route": route}
    result = run(network, "{kind: likelihood_ratio, cycles: 100}")
    assert (
        not result.trusted and "seldom" in result.warnings[0] and "simulation" in result.warnings[0]
    )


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
