"""The step of the local model, on problems that can be solved on paper."""

import numpy as np
import pytest
from pytest import approx

from dsim.optimization.quadratic import Constraints, Kink, best_kinked_step, best_step

NONE = Constraints(np.zeros(0), np.zeros((0, 2)), np.zeros(0, bool))


@pytest.mark.parametrize("units", [(1, 1), (1e-9, 1e9)])
def test_an_equality_and_its_multiplier_in_any_units(units):
    """(a^2 + b^2) / 2 - a with a + b = 3 is least at (2, 1), where it rises by 1 with the sum."""
    u = np.array(units, float)
    total = Constraints(np.array([-3.0]), np.array([1 / u]), np.array([True]))
    step = best_step(np.array([-1, 0]) / u, np.diag(u**-2), total, -9 * u, 9 * u)
    assert step.move / u == approx([2, 1]) and step.multipliers == approx([-1])


def test_a_constraint_out_of_reach_is_approached():
    far = Constraints(np.array([1e6]), np.array([[-1.0, 0.0]]), np.array([False]))
    step = best_step(np.ones(2), np.eye(2), far, -np.ones(2), np.ones(2))
    assert step.move == approx([1, -1], rel=0.01) and step.share * 1e6 == approx(step.move[0])


def test_a_step_follows_a_kink():
    """max(a, b) + (a^2 + b^2) / 2 is least at a = b = -1/2."""
    kink = Kink(np.zeros(2), np.array([[0.0, 0.0], [-1.0, 1.0]]))
    step = best_kinked_step(np.array([1.0, 0.0]), np.eye(2), NONE, -np.ones(2), np.ones(2), [kink])
    assert step.move == approx([-0.5, -0.5])
