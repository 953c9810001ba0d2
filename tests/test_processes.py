"""Semi-Markov processes: the exact solution, passages, and the two potential estimators."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

import dsim
from dsim.engines.paths import realization
from dsim.engines.paths.sample_path import Path, Prices, Walkway
from dsim.experiment.preparation import prepare
from dsim.spec.reading.yaml_io import parse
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

ESTIMATORS = ["realization_matrix", "direct_potentials"]


def process(states, transitions, more=""):
    return f"{{kind: semi_markov, states: {states}, transitions: [{transitions}], {more}}}"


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


def thesis_recording(visits, costs, size):
    """The pseudocode of section 2.3.1, with its typo mended."""
    flag, time, cost, count, time_sum, cost_sum = np.zeros((6, size, size))
    states = visits["state"]
    flag[states[0]] = 1
    for i, j, stay in zip(states, states[1:], visits["time"]):
        time += stay * flag
        cost += stay * costs[i] * flag
        count[:, j] += flag[:, j]
        time_sum[:, j] += time[:, j]
        cost_sum[:, j] += cost[:, j]
        time[:, j] = cost[:, j] = flag[:, j] = 0
        flag[j] = 1
    return np.stack([count, time_sum, cost_sum], axis=-1) * (1 - np.eye(size))[..., None]


@pytest.mark.parametrize(("size", "shares"), [(2, 1), (7, 1), (8, 1), (12, 4)])
def test_linear_recording_equals_the_thesis_on_the_same_path(size, shares):
    network = process(size, "{weight: 1 + (i * j) % 5}", "cost: i^2, sojourn: {mean: j}")
    model = prepare({"network": parse(network).data}).problems[0].model
    (visits,) = Path(Walkway.of(model), np.uint64(7), 0, 1).visits("transitions", 3000)
    found = np.zeros((size, size, 3))
    offsets = np.arange(1, size)
    for part in range(shares):
        own = offsets[(np.minimum(offsets, size - offsets) - 1) * shares // (size // 2) == part]
        share = realization.Share.empty(size, own, 2)
        for some in np.split(visits, [3, 700]):
            realization.record(share, Prices.of(model), some)
            realization.settle(share)
            targets, sums = share.take(np.arange(len(own)))
            found[np.arange(size)[:, None], targets] += np.moveaxis(sums, 1, 2)
    assert found == approx(thesis_recording(visits, model.cost.value, size), rel=1e-10)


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


@pytest.mark.parametrize(
    ("law", "frozen"),
    [
        ("{dist: uniform, low: 1, high: 3}", stats.uniform(1, 2)),
        ("{dist: triangular, low: 1, mode: 1.5, high: 3}", stats.triang(0.25, 1, 2)),
        ("{dist: gamma, shape: 0.7, scale: 2}", stats.gamma(0.7, scale=2)),
        ("{dist: lognormal, mean: 1, cv: 3}", stats.lognorm(math.log(10) ** 0.5, scale=10**-0.5)),
        ("{dist: weibull, shape: 0.5, scale: 2}", stats.weibull_min(0.5, scale=2)),
        ("{dist: weibull, shape: 6, scale: 2}", stats.weibull_min(6, scale=2)),
        ("{dist: cox, rates: [2, 2], continue: [1]}", stats.gamma(2, scale=0.5)),
    ],
)
def test_transforms_match_quadrature(law, frozen):
    model = (
        prepare({"network": parse(process(1, "{weight: 1}", f"sojourn: {law}")).data})
        .problems[0]
        .model
    )
    assert model.stay.value[0] == approx(frozen.mean())
    assert model.sojourns.discounted(1e-12)[0] == approx(frozen.mean(), rel=1e-7)
    for rate in (0.02, 0.5, 30):
        truth = integrate.quad(
            lambda u, rate=rate: -math.expm1(-rate * frozen.ppf(u)) / rate,
            0,
            1,
            epsabs=1e-11,
            limit=200,
        )[0]
        assert model.sojourns.discounted(rate)[0] == approx(truth, rel=1e-7)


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


@pytest.mark.parametrize("rule", ["to: i + 1, where: i < 100000", "where: j == i + 1"])
def test_rules_stay_sparse(rule):
    result = run(
        process(
            100_000, f"{{{rule}, rate: 2}}, {{where: j == i - 1, rate: 1}}", "cost: 100000 - i"
        ),
        "exact",
    )
    assert result.metrics["cost"].value == approx(1)
    assert result.points[0].arrays["probability"][-3:] == approx([1 / 8, 1 / 4, 1 / 2])


@pytest.mark.parametrize("shape", ["random", "grid"])
def test_a_hundred_thousand_states_from_csv(tmp_path, shape):
    """Permutations enter each state as often as they leave it, so time is in proportion to the
    sojourn.
    """
    size, rng = 100_000, np.random.default_rng(0)
    k = np.arange(size)
    moves = [
        np.roll(k, 1),
        *(
            [rng.permutation(size), rng.permutation(size)]
            if shape == "random"
            else [np.roll(k, d) for d in (-1, 300, -300)]
        ),
    ]
    rows = np.vstack(
        [np.column_stack([k + 1, to + 1, np.ones(size, int), 1 + k % 3]) for to in moves]
    )
    np.savetxt(tmp_path / "t.csv", rows, "%d", ",", header="from,to,weight,mean", comments="")
    result = run(
        {
            "kind": "semi_markov",
            "states": size,
            "cost": "i",
            "transitions": {"file": tmp_path / "t.csv"},
        },
        "exact",
    )
    assert result.points[0].arrays["probability"] == approx(
        (1 + k % 3) / (1 + k % 3).sum(), rel=1e-6
    )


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


@pytest.mark.parametrize(
    "rule", ["where: j == i + 0.1", "where: j - 0.1 == i", "to: i + 0.1, where: i < 0.3"]
)
def test_decimal_states_are_matched_within_rounding(rule):
    network = process(
        "[0.1, 0.2, 0.3]", f"{{{rule}, rate: 1}}, {{from: 0.3, to: 0.1, rate: 1}}", "cost: i"
    )
    assert values(run(network))["cost"] == approx(0.2)


def test_passage_at_a_kink_states_its_accuracy():
    network = process(
        "[a, b]", "{from: a, to: b, weight: 1}", "sojourn: {dist: uniform, low: 9, high: 11}"
    )
    result = run(network, "exact", passage="{until: b, times: [9.5, 11]}")
    assert list(values(result).values()) == approx([10, 0.25, 1], abs=1e-3)
    assert result.trusted and "accurate only" in result.warnings[0]
