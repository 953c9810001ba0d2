"""Transitions by rule and from large files."""

import numpy as np
import pytest
from pytest import approx

from tests.helpers import (
    process,
    run,
    values,
)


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


@pytest.mark.parametrize(
    "rule", ["where: j == i + 0.1", "where: j - 0.1 == i", "to: i + 0.1, where: i < 0.3"]
)
def test_decimal_states_are_matched_within_rounding(rule):
    network = process(
        "[0.1, 0.2, 0.3]", f"{{{rule}, rate: 1}}, {{from: 0.3, to: 0.1, rate: 1}}", "cost: i"
    )
    assert values(run(network))["cost"] == approx(0.2)
