"""The optimum depends neither on the bounds, nor on the units, nor on the start."""

import math

import numpy as np
import pytest
from pytest import approx

from tests.helpers import SIGMAS, process, queue
from tests.optimization.problems import SAMPLED, WIDE, line, optimum, search

BEST = 1 + math.sqrt(0.5)
"""The rate that minimises wip + 2 mu, for arrivals at rate 1."""


@pytest.mark.parametrize("seed", range(15))
def test_the_square_root_rule_in_any_units_bounds_and_start(seed):
    """With prices c, the rates 1 + 1 / sqrt(c) are best in each of the five forms."""
    random = np.random.default_rng(seed)
    size = random.integers(1, 4)
    prices, units = 10 ** random.uniform(-1, 1, size), 10 ** random.uniform(-6, 6, size)
    shifts = random.choice([0, -3, 1e3], size)
    arrival, best = 10 ** random.uniform(-6, 6), 1 + prices**-0.5
    names = [f"x{k}" for k in range(size)]
    rates = [f"({name} / {unit} - {shift})" for name, unit, shift in zip(names, units, shifts)]
    cost = " + ".join(f"{price} * {rate}" for price, rate in zip(prices, rates))
    budget, wip = prices @ best, np.sqrt(prices).sum()
    objective, constraints = [
        (f"wip + {cost} + {10 ** random.uniform(0, 15)}", []),
        ("wip", [f"{cost} <= {budget}"]),
        ("wip", [f"{cost} == {budget}"]),
        (cost, [f"wip <= {wip}"]),
        (cost, [f"wip == {wip}"]),
    ][seed % 5]
    start, bounds = {}, {}
    for name, rate, unit, shift in zip(names, best, units, shifts):
        low, high = random.choice([-1e9, 0, 0.99 * rate]), rate + 10 ** random.uniform(-2, 9)
        first = random.choice([high, max(low, 0.01), 10 ** random.uniform(-2, 4)])
        start[name] = float((first + shift) * unit)
        bounds[name] = [float((end + shift) * unit) for end in (low, high)]
    network = line(*(f"{arrival} * {rate}" for rate in rates), arrival=arrival)
    found = optimum(network, start, bounds, minimize=objective, subject_to=constraints)
    assert found / units - shifts == approx(best, rel=1e-5)


@pytest.mark.parametrize(
    ("rate", "start", "bounds", "goal", "best"),
    [
        ("x", 1e9, [-1e9, 1e9], "wip + 2 * x", BEST),
        ("x", 1.7, [1.7, 1.71], "wip + 2 * x", BEST),
        ("1 / x", 1e-9, WIDE, "wip + 2 / x", 1 / BEST),
        ("3 + x", 0, [-1e9, 1e9], "wip + 2 * x", BEST - 3),
        ("2 + x", 5, [-1e9, 1e9], "wip + x", 0),
        ("x", 2, WIDE, "wip", 1e9),
        ("x", 200, WIDE, "station.s1.queue + 0.75 * x + 1e12", 2),
    ],
)
def test_one_rate(rate, start, bounds, goal, best):
    assert optimum(line(rate), {"x": start}, bounds, minimize=goal) == approx([best], abs=1e-6)


def test_an_optimum_next_to_overload_is_not_denied():
    found = optimum(line("a", "b"), {"a": 9, "b": 9}, minimize="wip + 1e10 * a + 1e-6 * b")
    assert found - 1 == approx([1e-5, 1e3], rel=1e-5)


def test_a_process_and_a_parameter_that_only_the_goal_uses():
    network = process(2, "{from: 1, to: 2, rate: 1}, {from: 2, to: 1, rate: b}", "cost: {2: 9}")
    bounds = {"b": WIDE, "z": [-1e9, 1e9]}
    found = optimum(network, {"b": 1e7, "z": 1e5}, bounds, minimize="cost + b + z^2")
    assert found == approx([2, 0], abs=1e-6)


@pytest.mark.parametrize("kind", SAMPLED)
def test_a_sampled_optimum_within_wide_bounds(kind):
    """The relative error of a slope is a few times that of wip; say four, which the second stage
    halves. It moves the optimum by that error over the curvature. A search also stops within a
    thousandth of a scale.
    """
    network, start = line("mu", arrival=1e-6), {"mu": 1e-3}
    result = search(network, start, WIDE, kind, minimize="wip + 2e6 * mu + 1e9")
    error = 2 * result.metrics["wip"].stderr / (BEST - 1) / (2 / (BEST - 1) ** 3)
    assert not result.warnings and error < 0.03
    assert result.points[0].parameters["mu"] * 1e6 == approx(BEST, abs=SIGMAS * error + 2e-3)


@pytest.mark.parametrize("kind", ["ipa", "simulation"])
def test_a_sampled_constraint_within_wide_bounds(kind):
    result = search(line("mu"), {"mu": 3}, WIDE, kind, minimize="mu", subject_to=["wip <= 0.25"])
    wip, error = 1 / (result.points[0].parameters["mu"] - 1), result.metrics["wip"].stderr
    assert not result.warnings and error < 0.005
    assert wip == approx(0.25, abs=SIGMAS * error)


@pytest.mark.parametrize(
    ("start", "constraints", "best"),
    [
        ({"a": 1e8, "b": 0.1}, ["a + 4 * b <= 11"], [3, 2]),
        ({"a": 10, "b": 1.2}, ["a^2 + b^2 == 18"], [3, 3]),
        ({"a": 9, "b": 9}, ["a + b <= 2.001"], [1.0005, 1.0005]),
        ({"a": 5, "b": 5}, ["a + 100 * b <= 112"], [2, 1.1]),
        ({"a": 9, "b": 9}, ["a + 4 * b == 11", "2 * a + 8 * b == 22"], [3, 2]),
        ({"a": 9, "b": 9}, ["a <= 3", "b <= 2", "wip <= 1.5"], [3, 2]),
    ],
)
def test_a_feasible_point_is_found(start, constraints, best):
    assert optimum(line("a", "b"), start, minimize="wip", subject_to=constraints) == approx(best)


def test_a_tiny_limit_is_kept():
    """M/M/1/10 loses the share (mu - 1) / (mu^11 - 1)."""
    network = queue(1, "{rate: mu}", "capacity: 10")
    (mu,) = optimum(network, {"mu": 0.01}, minimize="mu", subject_to=["loss_probability <= 1e-12"])
    assert (mu - 1) / (mu**11 - 1) * 1e12 == approx(1, rel=1e-5)


def test_a_limit_that_is_just_out_of_reach_is_infeasible():
    with pytest.raises(ValueError, match="infeasible.*no closer to wip <= 1e-9"):
        search(line("mu"), {"mu": 9e8}, [1e8, 9.99e8], minimize="mu", subject_to=["wip <= 1e-9"])
