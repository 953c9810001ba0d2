"""The design on functions whose gradients are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsim.estimators.effects import design
from dsim.estimators.effects.design import Layout
from dsim.statistics import places, student
from tests.helpers import SIGMAS


def effects_of(function, layout, kinky=False):
    """The function takes a move and the number of a stream."""
    shares = (*design.SHARES, 0.0) if kinky else design.SHARES
    runs = np.array(
        [
            [[function(c * row, layout.stream(r))] for c in shares]
            for r, row in enumerate(layout.rows)
        ]
    )
    return design.effects(layout, runs, runs, np.full(layout.block.shape[1], kinky))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 40), st.integers(0, 2**32), st.sampled_from([0, 1000]))
def test_any_quartic_gives_its_gradient(size, seed, affordable):
    rng = np.random.default_rng(seed)
    slope, *others = rng.normal(size=(4, size))
    layout = Layout.of(design.signs(size, np.uint64(seed)), affordable)

    def quartic(x, _):
        return slope @ x + sum((w @ x) ** power for power, w in enumerate(others, 2))

    assert effects_of(quartic, layout).values[:, 0] == pytest.approx(slope, abs=1e-7)


@pytest.mark.parametrize("size", [1, 3, 7, 100])
def test_errors_match_the_noise(size):
    rng, ratios = np.random.default_rng(1), []
    layout = Layout.of(design.signs(size, np.uint64(1)), 1000)
    for _ in range(60):
        paths = rng.normal(size=(len(layout.rows), size)) * np.geomspace(1, 10, size)
        found = effects_of(lambda x, k, paths=paths: paths[k] @ x, layout)
        ratios.append(np.mean((found.values / found.errors) ** 2))
    freedom = layout.freedom
    error = np.std(ratios, ddof=1) / len(ratios) ** 0.5
    assert abs(np.mean(ratios) - freedom / (freedom - 2)) < SIGMAS * error


@pytest.mark.parametrize("share", [0.1, 0.3, 0.6])
def test_the_allowance_covers_the_bias_near_overload(share):
    layout = Layout.of(design.signs(1, np.uint64(1)), 1000)
    found = effects_of(lambda x, _: 1 / (1 - share * x[0]), layout)
    bias = abs(found.values[0, 0] - share)
    assert bias <= found.step_bias[0, 0] <= 4 * bias


def test_the_allowance_covers_both_slopes_at_a_kink():
    layout = Layout.of(design.signs(1, np.uint64(1)), 1000)
    found = effects_of(lambda x, _: max(x[0], 3 * x[0]), layout, kinky=True)
    assert (found.values[0, 0], found.step_bias[0, 0]) == pytest.approx((2, 1))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 60), st.integers(1, 9), st.integers(0, 2**32))
def test_no_row_passes_a_limit(size, limits, seed):
    use = np.random.default_rng(seed).uniform(-1, 1, (limits, size)) ** 3
    block = design.signs(size, np.uint64(seed))
    shares = design.shares_of_steps(block, use)
    assert np.abs(use * shares @ block.T).max() <= 1.001
    assert shares.min() >= 1 / size / 3


def test_places_overlap_where_intervals_do():
    assert places([9, 5, 4.5, 1], [1, 1, 1, 1]) == [(1, 1), (2, 3), (2, 3), (4, 4)]


def test_intervals_lean_with_a_skewed_slope():
    rng, layout = np.random.default_rng(1), Layout.of(design.signs(1, np.uint64(1)), 1000)
    covers, quantile = [], student(0.95, layout.freedom)
    for slopes in rng.exponential(size=(400, layout.repeats)):
        found = effects_of(lambda x, k, slopes=slopes: slopes[k] * x[0], layout)
        down, up = found.reach(quantile)
        covers.append((found.values - down <= 1 <= found.values + up).item())
        assert (up > down) == (found.skew > 0)
    assert abs(np.mean(covers) - 0.95) < SIGMAS * (0.95 * 0.05 / len(covers)) ** 0.5
