"""The sums of draws less their means."""

import numpy as np
import pytest

from dsim.engines.events.luck import Weight
from dsim.engines.events.measuring import ByStep
from dsim.engines.events.simulator import Simulator
from dsim.experiment.preparation import prepare
from dsim.spec.reading.yaml_io import parse
from tests.helpers import SIGMAS, fixed, queue

KEY = np.uint64(1)


def simulator(network, periods=1):
    spec = {"network": parse(network).data, "estimator": "simulation"}
    return Simulator(prepare(spec).problems[0].model, periods=periods)


def test_the_luck_of_a_service_is_its_busy_time_less_its_mean():
    """One job at a time, so the weight is 1, and nothing is left undone at a completion."""
    one = simulator(queue(fixed(10), "{dist: uniform, low: 1, high: 3}"))
    sums = one.blank()
    one.reset(KEY, 0)
    one.run("customers", 50, sums)
    excess = sums.by_step[ByStep.BUSY_TIME, 0] - 50 * 2
    assert excess and sums.luck[:, 0] == pytest.approx([excess, excess])
    assert not sums.luck[:, 1:].any()


@pytest.mark.parametrize(
    "law",
    [
        "{mean: 1}",
        "{dist: triangular, low: 0, mode: 0.2, high: 2}",
        "{dist: gamma, mean: 1, cv: 1.5}",
        "{dist: lognormal, mean: 1, cv: 1}",
        "{dist: weibull, shape: 0.8, scale: 1}",
        "{dist: normal, mean: 0.5, sd: 1}",
        "{dist: pareto, shape: 5, scale: 1}",
        "{dist: hyperexponential, probabilities: [0.9, 0.1], rates: [2, 0.2]}",
        "{dist: empirical, values: [0, 0.5, 3]}",
    ],
)
def test_luck_has_no_mean_though_a_run_stops_by_its_draws(law):
    paths = simulator(queue(law, law, "servers: 2"), periods=3)
    found = np.array(
        [paths.follow(KEY, range(k, k + 200), [1.5, 4])[0].luck for k in range(0, 8000, 200)]
    )[..., : len(paths.laws)]
    errors = found.std(axis=0, ddof=1) / np.sqrt(len(found))
    assert errors[:, Weight.ONE].all()
    assert (np.abs(found.mean(axis=0)) <= SIGMAS * errors).all()
