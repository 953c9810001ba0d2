"""`exact` on networks, against closed forms and against its own other methods."""

import math
from fractions import Fraction

import numpy as np
import pytest
from pytest import approx

import dsim
from tests.helpers import agrees, config, finite_difference, queue, refusal, run, values

COX = "{dist: cox, rates: [mu1, mu2], continue: [a1]}"
ATM = {"lambda": 0.5, "mu1": 1, "mu2": 2, "a1": 0.5}


def erlang_c_wait(rate, servers):
    loss = 1.0
    for n in range(1, servers + 1):
        loss = rate * loss / (n + rate * loss)
    return loss / (1 - rate / servers * (1 - loss)) / (servers - rate)


@pytest.mark.parametrize(("rate", "servers"), [(0.5, 1), (2, 3), (0.999999, 1), (950, 1000)])
def test_erlang_c(rate, servers):
    found = values(run(queue(rate, more=f"servers: {servers}"), "exact"))
    assert found["station.server.wait"] == approx(erlang_c_wait(rate, servers), rel=1e-8)
    assert found["station.server.utilization"] == approx(rate / servers)


def test_atm_switch_matches_pollaczek_khinchine():
    found = values(run(queue("lambda", COX), "exact", parameters=ATM))
    assert found["wip"] == approx(37 / 24, rel=1e-12)
    assert found["gradient.wip.mu1"] == approx(-29 / 9, rel=1e-12)
    assert found["gradient.wip.mu2"] == approx(-55 / 144, rel=1e-12)


def test_matrix_geometric_potentials_match_a_long_chain():
    service = "{dist: phase_type, initial: [0.3, 0.7], generator: [[-2, 1], [0.5, -3]]}"
    closed, chain = (
        values(run(queue(0.9, service), e)) for e in ("exact", "{kind: exact, max_jobs: 200}")
    )
    for name in (
        "potential.0",
        "potential.1/1",
        "potential.7/2",
        "probability.0",
        "probability.5/1",
    ):
        assert closed[name] == approx(chain[name], rel=1e-9)


@pytest.mark.parametrize("capacity", [5, 60, 900])
def test_rare_loss_keeps_its_digits(capacity):
    found = values(
        run(queue("lambda", more=f"capacity: {capacity}"), "exact", parameters={"lambda": 0.5})
    )

    def loss(rate):
        return (1 - rate) * rate**capacity / (1 - rate ** (capacity + 1))

    half, step = Fraction(1, 2), Fraction(1, 10**30)
    assert found["loss_probability"] == approx(float(loss(half)), rel=1e-10, abs=0)
    slope = float((loss(half + step) - loss(half)) / step)
    assert found["gradient.loss_probability.lambda"] == approx(slope, rel=1e-8, abs=0)


def test_rare_loss_of_the_atm_switch():
    found = values(run(queue("lambda", COX, "capacity: 75"), "exact", parameters=ATM))
    assert found["loss_probability"] == approx(2.403045436826801e-18, rel=1e-9, abs=0)


def test_an_overloaded_finite_buffer_does_not_overflow_the_arithmetic():
    found = values(run(queue(3, more="capacity: 50000"), "exact"))
    assert found["wip"] == approx(50000 - 0.5, abs=1e-6)
    assert found["loss_probability"] == approx(2 / 3)


def test_reentrant_line_and_the_scaling_identity():
    result = dsim.run(config("reentrant_lbfs", estimator={"kind": "exact", "tolerance": 1e-3}))
    found, point = values(result), result.points[0]
    assert 0 < point.details["truncation_error"] <= 1e-3
    assert found["wip"] == approx(3.6424545, rel=point.details["truncation_error"])
    assert found["gradient.wip.lambda"] == approx(137.38535, rel=point.details["truncation_error"])
    assert sum(x * found[f"gradient.wip.{name}"] for name, x in point.parameters.items()) == approx(
        0, abs=1e-7
    )


@pytest.mark.parametrize("tolerance", [1e-2, 1e-5, 1e-9])
def test_truncation_meets_its_tolerance(tolerance):
    """An M/M/1 queue with breakdowns has a closed form."""
    network = queue(0.6, more="failures: {up: {rate: 0.05}, repair: {rate: 0.25}}")
    up = 0.25 / 0.3
    truth = (0.6 + 0.6 * 0.05 / 0.3**2) / (up - 0.6)
    assert values(run(network, {"kind": "exact", "tolerance": tolerance}))["wip"] == approx(
        truth, rel=tolerance
    )


MIXED = """
kind: queueing_network
stations: {think: {servers: infinite}, cpu: {servers: 2, discipline: ps}, disk: {servers: 3}}
classes:
  web: {arrival: {rate: a}, route: [{station: cpu, service: {mean: 0.5}, next: {2: p}},
        {station: disk, service: {mean: d}, cost: 3 * a}]}
  batch: {population: 2, route: [{station: cpu, service: {dist: erlang,
        stages: 2, mean: 1}}, {station: disk, service: {mean: d}}]}
  users: {population: 2, route: [{station: think, service: {mean: 2}},
        {station: disk, service: {mean: d}}]}
"""


def test_mixed_product_form_matches_the_chain():
    parameters = {"a": 0.2, "d": 0.7, "p": 0.5}
    closed, chain = (
        run(MIXED, e, parameters=parameters) for e in ("exact", "{kind: exact, max_jobs: 11}")
    )
    assert closed.points[0].details["method"] == "product form"
    assert values(closed) == approx(values(chain), rel=2e-6, abs=1e-8)


def mean_value_analysis(think, demands, sizes):
    """Exact for single servers and one delay."""
    jobs = {(0,) * len(sizes): np.zeros(demands.shape[1])}
    for n in sorted(np.ndindex(*(size + 1 for size in sizes)), key=sum)[1:]:
        stays = np.array(
            [
                d * (1 + jobs.get(tuple(np.subtract(n, one)), 0))
                for d, one in zip(demands, np.eye(len(n), dtype=int))
            ]
        )
        rates = np.array(n) / (think + stays.sum(axis=1))
        jobs[n] = rates @ stays
    return rates, jobs[n]


@pytest.mark.parametrize("sizes", [(3000,), (120, 80)])
def test_large_closed_networks_match_mean_value_analysis(sizes):
    demands = np.array([[1.0, 0.9, 0.01], [0.2, 1.3, 0.5]])[: len(sizes)]
    classes = {
        f"c{c}": {
            "population": size,
            "route": [{"station": s, "service": {"mean": d}} for s, d in zip("ZABC", [60, *row])],
        }
        for c, (size, row) in enumerate(zip(sizes, demands))
    }
    stations = {"Z": {"servers": "infinite"}} | {s: {"discipline": "ps"} for s in "ABC"}
    found = values(
        run({"kind": "queueing_network", "stations": stations, "classes": classes}, "exact")
    )
    rates, jobs = mean_value_analysis(60, demands, sizes)
    assert [found[f"class.{c}.throughput"] for c in classes] == approx(rates, rel=1e-9)
    assert [found[f"station.{s}.jobs"] for s in "ABC"] == approx(jobs, rel=1e-9)


def test_many_servers_and_many_jobs_match_a_birth_death_sum():
    network = """{kind: queueing_network, stations: {Z: {servers: infinite}, A: {servers: 40}},
        classes: {c: {population: 600, route: [{station: Z, service: {mean: 14}},
        {station: A, service: {mean: t}}]}}}"""
    n = np.arange(601)
    logs = np.append(0, np.cumsum(np.log((600 - n[:-1]) / 14 / np.minimum(n[1:], 40))))
    weights = np.exp(logs - logs.max())
    found = values(run(network, "exact", parameters={"t": 1.0}))
    assert found["station.A.jobs"] == approx(n @ weights / weights.sum(), rel=1e-10)
    assert found["gradient.throughput.t"] == approx(
        finite_difference(network, "exact", {"t": 1.0}, "t", "throughput"), rel=1e-6
    )


def test_priorities_match_cobham():
    network = """{kind: queueing_network,
        stations: {S: {discipline: priority, preemptive: %s}}, classes: {
        hi: {arrival: {rate: 0.2}, priority: 1, route: [{station: S, service: {mean: 1}}]},
        lo: {arrival: {rate: 0.15}, priority: 2, route: [{station: S, service: {mean: 2}}]}}}"""
    residual = 0.2 * 1 + 0.15 * 4
    polite, preemptive = (values(run(network % flag, "exact")) for flag in ("false", "true"))
    assert polite["class.hi.cycle_time"] == approx(1 + residual / 0.8, rel=1e-8)
    assert polite["class.lo.cycle_time"] == approx(2 + residual / 0.8 / 0.5, rel=1e-8)
    assert preemptive["class.hi.cycle_time"] == approx(1 / 0.8, rel=1e-8)
    assert preemptive["class.lo.cycle_time"] == approx(2 / 0.8 + residual / 0.8 / 0.5, rel=1e-8)


def test_a_gradient_at_probability_zero_is_one_sided():
    network = """{kind: reentrant_line, arrival: {rate: 0.3}, stations: {A: {capacity: 9}},
        route: [{station: A, service: {rate: 1}, next: {2: p}},
        {station: A, service: {rate: 2}}]}"""
    at_zero, nearby = (values(run(network, "exact", parameters={"p": p})) for p in (0, 1e-7))
    assert at_zero["gradient.wip.p"] == approx((nearby["wip"] - at_zero["wip"]) / 1e-7, rel=1e-5)
    sampled = run(network, "likelihood_ratio", parameters={"p": 0})
    assert sampled.metrics["gradient.wip.p"].value is None and "exact" in sampled.warnings[-1]


def test_passages_match_the_matrix_exponential():
    from scipy.linalg import expm

    generator = np.diag([0.6] * 7, 1) + np.diag([1.0] * 7, -1) - np.diag([0.6] + [1.6] * 7)
    for start in (0, 5):
        passage = {"until": "overflow", "times": [0.5, 300, 5000], "from": {"wip": start}}
        found = values(run(queue(0.6, more="capacity: 7"), "exact", passage=passage))
        assert found["passage.mean"] == approx(
            np.linalg.solve(-generator, np.ones(8))[start], rel=1e-10
        )
        for time in passage["times"]:
            assert found[f"passage.probability.{time}"] == approx(
                1 - expm(generator * time)[start].sum(), rel=1e-6
            )


def test_a_very_rare_passage():
    found = values(run(queue(0.5), "exact", passage="{until: {wip: 60}, times: [1e18]}"))
    mean = 2 * sum(2 ** (n + 1) - 1 for n in range(60))
    assert found["passage.mean"] == approx(mean, rel=1e-10)
    assert found["passage.probability.1e+18"] == approx(-math.expm1(-1e18 / mean), rel=1e-8)


def test_a_chain_that_will_not_fit_is_refused():
    spec = config("reentrant_lbfs")
    message = refusal(
        spec["network"], "{kind: exact, max_jobs: 500}", parameters=spec["parameters"]
    )
    assert "2.7e+09 states" in message and "simulation" in message
    assert "simulation" in refusal(
        config("fms")["network"], "exact", parameters=config("fms")["parameters"]
    )


def test_a_fixed_cut_warns_when_it_matters():
    result = run(queue(0.5), "{kind: exact, max_jobs: 3}")
    assert result.metrics["wip"].value == approx(11 / 15)
    assert "turns away 0.067" in result.warnings[0]


def test_equal_fcfs_rates_keep_product_form_but_not_their_gradients():
    spec = config("reentrant_lbfs")
    network = spec["network"] | {"discipline": "fcfs", "preemptive": False}
    result = run(network, "exact", parameters=spec["parameters"])
    found = values(result)
    assert found["wip"] == approx(4)
    assert found["gradient.wip.lambda"] == approx(156)
    assert found["gradient.wip.mu1"] is None
    assert any("likelihood_ratio" in warning for warning in result.warnings)
    sampled = run(network, parameters=spec["parameters"]).metrics
    agrees(sampled["gradient.wip.lambda"], 156)
    assert sampled["gradient.wip.mu1"].value < 0


def test_a_small_chain_gives_the_gradients_that_product_form_cannot():
    network = """{kind: fms, pallets: 3, transport: {station: T, service: {rate: 3}},
        parts: {P: {share: 1, route: [
            {station: A, service: {rate: a}}, {station: A, service: {rate: b}}]}}}"""
    parameters = {"a": 2, "b": 2}
    found = values(run(network, "exact", parameters=parameters))
    slope = finite_difference(network, "exact", parameters, "a", "throughput")
    assert found["gradient.throughput.a"] == approx(slope, rel=1e-6)
