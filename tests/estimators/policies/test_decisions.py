"""Optimal policies and schedules."""

import itertools

import numpy as np
import pytest
from pytest import approx

import dsim
from tests.helpers import agrees, config, refusal, run, values

METHODS = ["policy_iteration", "value_iteration"]


def decide(states, actions, transitions, more="sojourn: {dist: deterministic, value: 1}"):
    return (
        f"{{kind: decision_process, states: {states}, actions: {actions}, transitions: "
        f"[{transitions}], {more}}}"
    )


@pytest.mark.parametrize("kind", METHODS)
def test_the_thesis_example(kind):
    estimator = {"kind": kind, "discount_rate": 0.5, "initial_policy": [1, 12, 27, 5]}
    result = dsim.run(config("continuous_actions", estimator=estimator))
    found = values(result)
    assert [found[f"policy.{i}"] for i in "1234"] == approx(
        [1.0202, 0.7323, 0.6372, 0.7736], abs=5e-5
    )
    assert [found[f"value.{i}"] for i in "1234"] == approx(
        [3.0717, 3.6080, 3.9801, 4.1861], abs=5e-5
    )
    assert "clipped" in result.warnings[0] and result.points[0].details["error_bound"] < 1e-7


@pytest.mark.parametrize("kind", METHODS)
def test_six_hundred_states(kind):
    found = values(dsim.run(config("many_states", estimator={"kind": kind, "tolerance": 1e-7})))
    assert found["cost"] == approx(3.231164575528459, rel=1e-7)
    assert [found[f"policy.{i}"] for i in (1, 2, 10, 100)] == approx(
        [11.18553, 19.63737, 20, 0.812239], rel=1e-3
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("discount", [None, 0.2])
def test_named_actions_against_every_policy(seed, discount):
    rng = np.random.default_rng(seed)
    weights, means, lumps, costs = (
        rng.random((2, 4, 4)) ** 3,
        rng.uniform(0.2, 3, (2, 4, 4)),
        rng.random((2, 4, 4)),
        rng.random(4),
    )
    transitions = [
        {
            "from": i + 1,
            "to": j + 1,
            "action": "ab"[a],
            "weight": weights[a, i, j],
            "lump": lumps[a, i, j],
            "sojourn": {"mean": means[a, i, j]},
        }
        for a, i, j in np.ndindex(2, 4, 4)
    ]
    network = {
        "kind": "decision_process",
        "states": 4,
        "actions": ["a", "b"],
        "cost": dict(enumerate(costs, 1)),
        "transitions": transitions,
    }

    def cost(policy):
        w, m, lump = (x[policy, range(4)] for x in (weights, means, lumps))
        p, stay = w / w.sum(axis=1, keepdims=True), m / (1 + (discount or 0) * m)
        paid = (p * (lump + costs[:, None] * stay)).sum(axis=1)
        if discount:
            return np.linalg.solve(np.eye(4) - p * (1 - discount * stay), paid)[0]
        visits = np.linalg.matrix_power(p, 4096)[0]
        return visits @ paid / (visits @ (p * m).sum(axis=1))

    best, name = (
        min(map(cost, itertools.product([0, 1], repeat=4))),
        "value.1" if discount else "cost",
    )
    for kind in METHODS:
        assert values(run(network, {"kind": kind, "discount_rate": discount}))[name] == approx(
            best, rel=1e-7
        )
    sampled = run(network, {"kind": "simulated_policy_iteration", "discount_rate": discount})
    assert (
        sampled.trusted
        and abs(sampled.metrics[name].value - best) < 5 * sampled.metrics[name].stderr + 1e-3 * best
    )


def test_the_global_minimum_in_a_narrow_dip():
    cost = "cost: (v - 2)^2 / 50 - 3 * exp(-((v - 9.137) / 0.03)^2), sojourn: {mean: 1}"
    found = values(
        run(
            decide(1, "{low: 0, high: 10}", "{probability: 1}", cost),
            "{kind: policy_iteration, initial_policy: 2}",
        )
    )
    assert found["policy.1"] == approx(9.137, abs=1e-3)


@pytest.mark.parametrize("kind", METHODS)
def test_a_periodic_chain_converges(kind):
    moves = (
        "{from: 1, to: 2, action: a, probability: 1, lump: 4}, {from: 1, to: 3, action: b, "
        "probability: 1, lump: 9}, {from: 3, to: 2, probability: 1}, {from: 2, to: 1, "
        "probability: 1}"
    )
    result = run(decide(3, "[a, b]", moves), {"kind": kind, "initial_policy": "b"})
    assert result.trusted and (result.metrics["cost"].value, result.metrics["policy.1"].value) == (
        approx(2),
        "a",
    )


@pytest.mark.parametrize("kind", [*METHODS, "simulated_policy_iteration"])
def test_running_out_of_iterations_is_flagged(kind):
    result = dsim.run(
        config(
            "continuous_actions",
            estimator={"kind": kind, "max_iterations": 1, "initial_policy": 20},
        )
    )
    assert not result.trusted and "max_iterations" in result.warnings[0]


@pytest.mark.parametrize("kind", [*METHODS, "simulated_policy_iteration"])
def test_a_multichain_policy_is_named(kind):
    moves = (
        "{from: 1, to: 1, action: a, probability: 1}, {from: 2, to: 2, action: a, probability: "
        "1, lump: 1}"
    )
    assert "multichain: it has 2 recurrent classes, {1}, {2}" in refusal(
        decide(2, "[a]", moves), kind
    )


@pytest.mark.parametrize("name", ["simulated_policy", "continuous_actions", "decision_process"])
def test_sampled_potentials_find_a_policy_as_good_as_the_best(name):
    sampled, exact = (
        dsim.run(config(name, estimator=kind))
        for kind in ("simulated_policy_iteration", "policy_iteration")
    )
    assert sampled.trusted
    agrees(sampled.metrics["cost"], exact.metrics["cost"].value, 0.005)


def test_noise_alone_does_not_stop_the_search():
    """Paths of 20 transitions can't tell the actions apart, so they must be lengthened."""
    result = dsim.run(
        config(
            "continuous_actions",
            estimator={"kind": "simulated_policy_iteration", "transitions": 20},
        )
    )
    assert result.trusted and result.points[0].details["iterations"] > 3
    assert result.metrics["policy.1"].value == approx(1.4374, abs=0.1)


def test_rates_under_discounting_match_weights_with_a_sojourn():
    rates = decide(3, "{low: 0.1, high: 3}", "{where: j != i, rate: v * j}", "cost: i + v^2")
    weights = decide(
        3,
        "{low: 0.1, high: 3}",
        "{where: j != i, weight: j}",
        "cost: i + v^2, sojourn: {rate: v * (6 - i)}",
    )
    first, second = (
        values(run(x, "{kind: policy_iteration, discount_rate: 0.3}")) for x in (rates, weights)
    )
    assert first == approx(second, rel=1e-6)


def one_station(costs, discipline, servers=1):
    classes = {
        name: {
            "arrival": {"rate": 0.3 * servers},
            "route": [{"station": "S", "service": {"rate": rate}, "cost": cost}],
        }
        for name, rate, cost in zip("xy", (1, 2), costs)
    }
    return {
        "kind": "queueing_network",
        "stations": {"S": {"discipline": discipline, "preemptive": True, "servers": servers}},
        "classes": classes,
    }


@pytest.mark.parametrize("kind", METHODS)
@pytest.mark.parametrize(
    ("costs", "best", "worst"), [((1, 1), "lbfs", "fbfs"), ((5, 1), "fbfs", "lbfs")]
)
def test_the_best_schedule_is_the_c_mu_rule(kind, costs, best, worst):
    result = run(one_station(costs, worst), kind)
    assert result.metrics["cost"].value == approx(
        values(run(one_station(costs, best), "exact"))["cost"], rel=1e-4
    )
    assert result.metrics["baseline.cost"].value == approx(
        values(run(one_station(costs, worst), "exact"))["cost"], rel=1e-4
    )
    arrays = result.points[0].arrays
    assert arrays["policy"][(arrays["jobs"] == [2, 2]).all(axis=1)].tolist() == [
        [0, 1] if best == "lbfs" else [1, 0]
    ]


def test_criss_cross():
    found = values(dsim.run(config("schedule")))
    assert found["wip"] == approx(2.084, abs=1e-3) and found["baseline.wip"] > found["wip"] + 0.01
    assert found["throughput"] == approx(1.2, rel=1e-4)


def test_a_tight_cut_does_not_pay_for_losing_jobs():
    """Without the charge, idling at the cap would shut out the dear class."""
    result = run(one_station((100, 0.01), "fbfs"), "{kind: policy_iteration, max_jobs: 3}")
    assert result.metrics["throughput"].value >= 0.999 * result.metrics["baseline.throughput"].value


def test_two_servers_and_a_baseline_too_large_for_exact():
    network = one_station((1, 1), "fcfs", servers=2)
    found = run(network, "policy_iteration").metrics
    assert found["wip"].value <= values(run(one_station((1, 1), "lbfs", 2), "exact"))["wip"] * (
        1 + 1e-4
    )
    assert found["wip"].value < found["baseline.wip"].value


def test_discounted_schedule():
    """With discounting this fast, little but the first arrivals counts."""
    found = values(
        run(one_station((1, 1), "fbfs"), "{kind: policy_iteration, discount_rate: 1000}")
    )
    assert found["value.empty"] == approx(0.6 / 1000**2, rel=0.01)


def test_a_discount_too_small_for_the_arithmetic_is_flagged_or_right():
    best = dsim.run(config("decision_process")).metrics["cost"].value
    for rate in (1e-6, 1e-13, 1e-14, 1e-15):
        result = dsim.run(config("decision_process", estimator={"discount_rate": rate}))
        assert not result.trusted or rate * result.metrics["value.new"].value == approx(
            best, rel=1e-4
        )
        assert result.trusted or rate < 1e-6
