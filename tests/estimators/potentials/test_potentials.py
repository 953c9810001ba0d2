"""Potentials and gradients from sample paths."""

import numpy as np
import pytest
from pytest import approx

import dsim
from tests.helpers import (
    agree_everywhere,
    agrees,
    config,
    process,
    queue,
    run,
)

ESTIMATORS = ["realization_matrix", "direct_potentials"]


@pytest.mark.parametrize("kind", [*ESTIMATORS, "simulation"])
@pytest.mark.parametrize("name", ["potentials", "semi_markov", "spares", "maintenance"])
def test_sampling_agrees_with_exact(name, kind):
    sampled, exact = (dsim.run(config(name, estimator=k)) for k in (kind, "exact"))
    assert agree_everywhere(sampled, exact, skip=()) == len(sampled.metrics) >= 5
    assert kind == "simulation" or sampled.metrics.keys() == exact.metrics.keys()


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_potentials_of_the_truncated_atm_switch(kind):
    sampled, exact = (
        dsim.run(config("atm_switch", estimator={"kind": k, "max_jobs": 8}))
        for k in (kind, "exact")
    )
    assert agree_everywhere(sampled, exact, skip=()) == len(exact.metrics)
    agrees(sampled.metrics["gradient.wip.mu1"], exact.metrics["gradient.wip.mu1"].value, 0.01)


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_an_unreached_state_is_null_and_spoils_nothing(kind):
    network, options = queue(0.1, more="capacity: 20"), {"kind": kind, "transitions": 20000}
    sampled, exact = run(network, options), run(network, "exact")
    assert (
        sampled.metrics["potential.20/1"].value is None
        and sampled.metrics["probability.20/1"].value is None
    )
    assert "never reached" in sampled.warnings[0]
    agrees(sampled.metrics["potential.2/1"], exact.metrics["potential.2/1"].value)


def test_both_splits_give_the_same_bits_and_the_matrix_is_differences_of_potentials():
    options = {"kind": "realization_matrix", "transitions": 20000}
    whole = dsim.run(config("potentials", estimator=options), backend="serial").points[0]
    shared = dsim.run(
        config("potentials", estimator=options | {"split": "matrix"}), workers=3
    ).points[0]
    assert whole == shared
    assert np.array_equal(whole.arrays["realization_matrix"], shared.arrays["realization_matrix"])
    g = np.array([whole.metrics[f"potential.{k}"].value for k in range(1, 11)])
    assert whole.arrays["realization_matrix"] == approx(g[None, :] - g[:, None], abs=0.8)


@pytest.mark.parametrize("kind", ESTIMATORS)
@pytest.mark.parametrize("p", [0, 1e-9])
def test_a_gradient_toward_an_unreached_state_is_null(kind, p):
    moves = (
        "{from: 1, to: 2, weight: 1 - p}, {from: 1, to: 3, weight: p}, {to: 1, where: i > 1, "
        "weight: 1}"
    )
    result = run(
        process(3, moves, "cost: c * i, sojourn: {mean: 1}"), kind, parameters={"p": p, "c": 1}
    )
    assert result.metrics["gradient.cost.p"].value is None
    assert result.metrics["gradient.cost.c"].value == approx(1.5)
