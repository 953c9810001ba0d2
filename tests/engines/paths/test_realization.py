"""Recording the realization matrix."""

import numpy as np
import pytest
from pytest import approx

from dsim.engines.paths import realization
from dsim.engines.paths.sample_path import Path, Prices, Walkway
from dsim.experiment.preparation import prepare
from dsim.spec.reading.yaml_io import parse
from tests.helpers import process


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
