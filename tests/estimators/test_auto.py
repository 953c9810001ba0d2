"""Choosing an estimator."""

import pytest

from tests.helpers import config, queue, refusal, run


@pytest.mark.parametrize(
    ("network", "options", "kind"),
    [
        (queue("r"), {}, "exact"),
        (queue("r"), {"precision": 0.01}, "exact"),
        (queue("r"), {"cycles": 1000}, "likelihood_ratio"),
        (queue("r", "{dist: weibull, shape: 2, scale: 1}"), {}, "ipa"),
        (queue("r", "{dist: weibull, shape: 2, scale: 1}", "capacity: 4"), {}, "simulation"),
        (config("decision_process")["network"], {}, "policy_iteration"),
    ],
)
def test_auto_chooses_and_says_why(network, options, kind):
    result = run(network, options, parameters={"r": 0.5, "overhaul": 1, "breakdown": 9})
    assert result.estimator == kind and result.reason


def test_an_estimator_that_does_not_fit_names_those_that_do():
    assert refusal(queue(0.5, "{dist: uniform, low: 0, high: 1}"), "exact").endswith(
        "use simulation, ipa"
    )
