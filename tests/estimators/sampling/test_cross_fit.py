"""The fit of control variates, on numbers whose means are known."""

import math

import numpy as np
import pytest

from dsim.estimators.sampling.cross_fit import corrections
from dsim.statistics import Jackknife
from tests.helpers import SIGMAS


def means(totals):
    return {str(k): totals[:, k] / totals[:, 0] for k in range(1, totals.shape[1])}


def covers(estimate):
    return int(estimate.ci[0] <= 0 <= estimate.ci[1])


def estimates(columns, controls, low=-math.inf):
    slices = np.stack([np.ones_like(columns[0]), *columns], axis=-1)
    rows = slices.sum(axis=1) + corrections(slices, controls, means, lambda _: (low, math.inf))
    jackknife = Jackknife(rows, np.ones(len(rows)))
    return list(jackknife.estimates(jackknife.evaluate(means), 0.95).values())


@pytest.mark.parametrize("rows, slices, count", [(32, 8, 25), (10, 1, 1), (32, 1, 3)])
def test_the_estimate_keeps_its_mean_and_covers_as_often_as_the_plain_one(rows, slices, count):
    """One metric is a curve of a skewed control, which biases a fit to the same rows. The other has
    nothing to do with any.
    """
    random, trials = np.random.default_rng(1), 200
    found, plain = [], []
    for _ in range(trials):
        controls = random.gamma(8, 1 / 8, (rows, slices, count)) - 1
        curved = controls[..., 0] + controls[..., 0] ** 2 - 1 / 8
        columns = [curved, random.normal(size=curved.shape)]
        found.append(estimates(columns, controls))
        plain.append(estimates(columns, 0 * controls))
    for own, before in zip(zip(*found), zip(*plain)):
        errors = np.array([x.value for x in own])
        assert abs(errors.mean()) <= SIGMAS * errors.std() / math.sqrt(trials)
        gained = np.array([covers(x) - covers(y) for x, y in zip(own, before)])
        assert gained.mean() >= -SIGMAS * gained.std() / math.sqrt(trials)


def test_a_perfect_control_leaves_a_tenth_of_the_error():
    controls = np.random.default_rng(1).normal(size=(64, 8, 1))
    (found,) = estimates([5 + controls[..., 0]], controls)
    assert found.stderr == pytest.approx(0.1 / math.sqrt(512), rel=0.5)
    assert abs(found.value - 5) <= SIGMAS * found.stderr


def test_a_control_that_has_missed_its_rare_draws_is_left_out():
    metric = np.random.default_rng(1).gamma(4, 1, (32, 8))
    (found,) = estimates([metric], -1e-6 * metric[..., None])
    assert found.value == pytest.approx(metric.mean(), rel=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_a_rare_count_stays_positive_and_sums_keep_adding_up(seed):
    random = np.random.default_rng(seed)
    controls = random.exponential(size=(20, 2, 4)) - 1
    rare = 1.0 * (controls[..., 0] == controls[..., 0].max())
    usual = 2 + controls[..., 1]
    found = estimates([rare, usual, rare + usual], controls, low=0.0)
    assert found[0].value > 0
    assert found[2].value == pytest.approx(found[0].value + found[1].value, rel=1e-12)


@pytest.mark.parametrize("value", [0.0, math.inf, math.nan])
def test_controls_that_say_nothing_change_nothing(value):
    metric = np.random.default_rng(1).normal(size=(12, 4))
    (found,) = estimates([metric], np.full((12, 4, 2), value))
    assert found.value == pytest.approx(metric.mean(), rel=1e-12)
