"""Semi-Markov processes: steady states, passages and their sampled counterparts."""

import math

import numpy as np
import pytest
from pytest import approx

import dsim
from tests.helpers import (
    agree_everywhere,
    config,
    finite_difference,
    process,
    refusal,
    run,
    values,
)


def test_exact_potentials_are_those_of_the_group_inverse():
    i, j = np.mgrid[1:11, 1:11]
    chances = (1.0 + (5 * i + 3 * j) % 7) * (i != j)
    chances /= chances.sum(axis=1, keepdims=True)
    generator = (chances - np.eye(10)) / (chances * i / j).sum(axis=1, keepdims=True)
    pi = np.linalg.lstsq(np.vstack([generator.T, np.ones(10)]), np.eye(11)[10])[0]
    g = -(np.linalg.inv(generator + pi) - pi) @ i[:, 0]
    found = values(dsim.run(config("potentials", estimator="exact")))
    assert [found[f"potential.{k}"] for k in range(1, 11)] == approx(g)
    assert [found[f"probability.{k}"] for k in range(1, 11)] == approx(pi)


def test_the_pump_is_a_renewal_reward_process():
    spec = config("semi_markov")
    found = values(dsim.run(spec))
    time = 800 * math.gamma(1.5) + 0.7 * (50 + 4) + 0.3 * (40 + 24)
    assert found["cost"] == approx((0.7 * (100 + 80 + 300) + 0.3 * (80 + 3600)) / time)
    for name in spec["parameters"]:
        assert found[f"gradient.cost.{name}"] == approx(
            finite_difference(spec["network"], "exact", spec["parameters"], name, "cost"), rel=1e-7
        )


def test_transient_and_absorbing_states():
    network = process(
        "[new, worn, dead]",
        "{from: new, to: worn, rate: 0.5}, {from: worn, to: dead, rate: 2}",
        "cost: {new: 1, worn: 3}",
    )
    found = values(run(network, "exact"))
    assert (found["probability.dead"], found["cost"], found["potential.new"]) == approx((1, 0, 3.5))
    found = values(run(network, "exact", passage="{until: {state: dead}, times: [2]}"))
    assert (found["passage.mean"], found["passage.probability.2"]) == approx(
        (2.5, 1 - (4 * math.exp(-1) - math.exp(-4)) / 3)
    )


@pytest.mark.parametrize("kind", ["exact", "simulation"])
def test_a_passage_that_may_never_happen(kind):
    network = process("[a, good, bad]", "{from: a, to: good, rate: 1}, {from: a, to: bad, rate: 3}")
    result = run(network, kind, passage="{until: {state: bad}, times: [100]}")
    assert result.metrics["passage.mean"].value is None and "never" in result.warnings[0]
    assert result.metrics["passage.probability.100"].value == approx(
        0.75, abs=5 * (result.metrics["passage.probability.100"].stderr or 1e-9)
    )


def test_passage_by_transform_inversion_agrees_with_sampling():
    passage = {"until": {"state": "failed"}, "times": [700, 5000]}
    sampled, exact = (
        dsim.run(config("semi_markov", estimator=k, passage=passage))
        for k in ("simulation", "exact")
    )
    assert exact.trusted and agree_everywhere(sampled, exact) == 3


def test_passage_of_a_discrete_time_chain():
    network = process(
        "[a, b]",
        "{from: a, to: a, probability: 0.9}, {from: a, to: b, probability: 0.1}",
        "sojourn: {dist: deterministic, value: 0.1}",
    )
    assert values(run(network, "exact", passage="{until: b, times: [0.3]}"))[
        "passage.probability.0.3"
    ] == approx(1 - 0.9**3)


def test_several_recurrent_classes_are_named():
    message = refusal(
        process(
            "[a, b, c, d]",
            (
                "{from: a, to: b, rate: 1}, {from: a, to: c, rate: 1}, {from: c, to: d, rate: "
                "1}, {from: d, to: c, rate: 1}"
            ),
        )
    )
    assert "2 recurrent classes, {b}, {c, d}" in message


def test_maintenance_coefficients():
    found = values(dsim.run(config("maintenance")))
    inspected = 0.75 / 0.85
    parts = np.array(
        [168, inspected * 3, inspected * 0.25 / 0.88 * 10, inspected * 0.08 / 0.88 * 40]
    )
    using = 5 + 0.85 * 2 + 0.6 * 3 + 0.6 * 40 * 0.08 / 0.2
    called = parts[[0, 1, 3]] @ [0.15, 0.12, 0.3] / parts[[0, 1, 3]].sum()
    assert found["coefficient.readiness"] == approx(168 / parts.sum())
    assert found["coefficient.use"] == approx(5 / using)
    assert found["coefficient.use_phase"] == approx(called * using / (parts.sum() + called * using))


def test_passage_at_a_kink_states_its_accuracy():
    network = process(
        "[a, b]", "{from: a, to: b, weight: 1}", "sojourn: {dist: uniform, low: 9, high: 11}"
    )
    result = run(network, "exact", passage="{until: b, times: [9.5, 11]}")
    assert list(values(result).values()) == approx([10, 0.25, 1], abs=1e-3)
    assert result.trusted and "accurate only" in result.warnings[0]
