"""The jackknife, `precision`, and a small version of the coverage study."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import dsim
from benchmarks import coverage
from dsim.statistics import Jackknife
from tests.helpers import config, queue, run

SEEDS = 100
SHORTER = {
    "simulation": {"customers": 2000},
    "likelihood_ratio": {"cycles": 1000},
    "ipa": {"customers": 2000},
    "improved_standard_clock": {"cycles": 1000},
    "standard_clock_passage": {"replications": 400},
    "direct_potentials": {"transitions": 5000},
}


@pytest.mark.parametrize("name", SHORTER)
def test_intervals_cover(name):
    """Intervals half as wide as they should be would cover 68% of the time."""
    options = {"replications": 12} | SHORTER[name]
    covered = np.sum(
        [coverage.trial(name, 0.5, options, seed)[:-1] for seed in range(SEEDS)], axis=0
    )
    assert covered.min() >= stats.binom(SEEDS, 0.95).ppf(1e-4)


def test_the_jackknife_of_a_mean_is_its_standard_error():
    x = np.random.default_rng(0).normal(size=12)
    jackknife = Jackknife(np.column_stack([x, np.ones(12)]), np.ones(12))
    found = jackknife.estimates(
        jackknife.evaluate(lambda sums: {"mean": sums[:, 0] / sums[:, 1]}), 0.9
    )["mean"]
    assert found.stderr == approx(stats.sem(x)) and found.ci == approx(
        stats.t.interval(0.9, 11, x.mean(), stats.sem(x))
    )


def test_rows_of_unequal_size_give_an_unbiased_variance():
    rng, sizes = np.random.default_rng(0), np.array([1.0, 1, 2, 9, 30])
    jackknife = Jackknife(rng.normal(size=(5, 20_000)) * np.sqrt(sizes)[:, None], sizes)
    counts = sizes.sum() - np.append(0, sizes)
    variances = jackknife.stderr(jackknife.totals() / counts[:, None]) ** 2
    assert abs(variances.mean() - 1 / sizes.sum()) < 5 * stats.sem(variances)


@pytest.mark.parametrize(
    ("name", "estimator", "metric"),
    [
        ("fab", {"kind": "simulation", "customers": 1000}, "wip"),
        (
            "reentrant_lbfs",
            {"kind": "likelihood_ratio", "cycles": 100, "control_variates": False},
            "wip",
        ),
        ("tandem_line", {"kind": "ipa", "customers": 1000}, "cycle_time"),
        ("load_sweep", {"kind": "standard_clock", "cycles": 300}, "wip"),
        ("overflow", {"kind": "improved_standard_clock", "replications": 100}, "passage.mean"),
        ("spares", {"kind": "realization_matrix", "transitions": 300}, "cost"),
        ("spares", {"kind": "direct_potentials", "transitions": 300, "replications": 1}, "cost"),
        (
            "decision_process",
            {"kind": "simulated_policy_iteration", "transitions": 100, "replications": 10},
            "cost",
        ),
    ],
)
def test_precision_is_reached_or_the_budget_runs_out(name, estimator, metric):
    result = dsim.run(config(name, estimator=estimator | {"precision": 0.015}))
    widths = [
        point.metrics[metric].ci[1] / point.metrics[metric].value - 1 for point in result.points
    ]
    assert result.trusted and 0.004 < max(widths) <= 0.015
    short = dsim.run(
        config(name, estimator=estimator | {"precision": 0.002, "max_replications": 120})
    )
    assert not short.trusted and any("budget of 120" in text for text in short.warnings)


@pytest.mark.parametrize(
    "estimator",
    [
        "simulation, customers",
        "ipa, customers",
        "likelihood_ratio, cycles",
        "standard_clock, cycles",
        "direct_potentials, transitions",
    ],
)
def test_a_short_run_says_so(estimator):
    result = run(queue(0.95), f"{{kind: {estimator}: 100, replications: 10}}")
    assert any("too short" in text for text in result.warnings)


def test_confidence_sets_the_width():
    wide, narrow = (
        run(queue(), {"kind": "ipa", "customers": 1000, "confidence": level}).metrics["wip"]
        for level in (0.99, 0.5)
    )
    assert (wide.ci[1] - wide.value) / (narrow.ci[1] - narrow.value) == approx(
        stats.t(31).ppf(0.995) / stats.t(31).ppf(0.75)
    )
