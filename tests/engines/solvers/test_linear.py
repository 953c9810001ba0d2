"""The linear solver, against a dense solution, whichever way it takes."""

import numpy as np
import pytest
from scipy import sparse

from dsim.engines.solvers.linear import System


@pytest.mark.parametrize(("jumps", "is_banded"), [((1, 2), True), ((1, 45, 700), False)])
def test_a_shuffled_ring_is_eliminated_only_if_some_order_is_narrow(jumps, is_banded):
    rng, size = np.random.default_rng(1), 2000
    name, origin = rng.permutation(size), np.tile(np.arange(size), len(jumps))
    target = (origin + np.repeat(jumps, size)) % size
    rates = sparse.csr_array((rng.random(len(origin)), (name[origin], name[target])))
    leak, b = rng.random(size) / 100, rng.random(size)
    system = System(rates, leak)
    matrix = np.diag(rates.sum(axis=1) + leak) - rates.toarray()
    assert system.is_precise == is_banded
    assert system.solve(b) == pytest.approx(np.linalg.solve(matrix, b), rel=1e-8)
