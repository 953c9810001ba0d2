"""Better, worse or undecided, allowing for the number of points."""

import numpy as np
import pytest

from dsim.estimators.comparisons import verdicts
from dsim.estimators.contract import Answer
from dsim.experiment.preparation import prepare
from dsim.statistics import Jackknife, Replicates
from tests.helpers import queue, run

PROBLEM = prepare(
    {"network": {"kind": "queue", "arrival": {"rate": 0.5}, "service": {"rate": 1}}}
).problems[0]


def said(result, key="verdict"):
    return [point.details.get("comparison", {}).get(key) for point in result.points]


def judged(rows):
    """The comparisons of points whose replications gave these values of wip."""
    answers = []
    for own in rows:
        jackknife = Jackknife(np.column_stack([own, np.ones(len(own))]), np.ones(len(own)))
        lines = jackknife.evaluate(lambda x: {"wip": x[:, 0] / x[:, 1]})
        answer = Answer(jackknife.estimates(lines, 0.95), details={"replications": len(own)})
        answer.replicates = Replicates(lines, jackknife.sizes)
        answers.append(answer)
    verdicts.add([PROBLEM] * len(rows), answers, 0.95)
    return [answer.details["comparison"] for answer in answers]


def test_among_equal_points_few_runs_have_any_false_verdict():
    runs, random = 150, np.random.default_rng(1)
    found = [judged(10 + random.normal(size=(8, 20))) for _ in range(runs)]
    wrong = sum(any(x["verdict"] != "undecided" for x in points[1:]) for points in found)
    # Testing each at 5% would go wrong in about a quarter of the runs.
    assert wrong <= 0.05 * runs + 5 * (0.05 * runs) ** 0.5
    assert (
        sum(not points[0]["may_be_best"] for points in found)
        <= 0.05 * runs + 5 * (0.05 * runs) ** 0.5
    )


def test_holm_relaxes_after_each_rejection():
    noise = np.tile([1.0, -1.0], 16) * 31**0.5  # a standard error of 1
    found = judged([100 + 0 * noise, 90 + noise, 102.5 + noise, 102.2 - noise])
    assert [x["verdict"] for x in found] == ["reference", "better", "worse", "worse"]
    found = judged([100 + 0 * noise, 100.1 + noise, 100.2 + noise, 102.2 - noise])
    assert found[3]["verdict"] == "undecided" and 64 < found[3]["replications_needed"] < 128


def test_computed_verdicts_and_the_best():
    result = run(queue("r"), sweep={"r": [0.5, 0.25, 0.5, 2, 0.75]})
    assert said(result) == ["reference", "better", "same", None, "worse"]
    assert said(result, "may_be_best") == [False, True, False, None, False]
    result = run(queue("r"), sweep={"r": [0.5, 0.25, 0.75]}, show=["station.server.utilization"])
    assert (
        said(result) == ["reference", "lower", "higher"] and said(result, "may_be_best")[0] is None
    )


def test_the_goal_says_which_way_is_better():
    goal = {"maximize": "pay - wip - mu", "over": {"mu": [1.1, 9]}}
    result = run(queue(1, "{rate: mu}"), parameters={"mu": 3}, sweep={"pay": [5, 6]}, optimize=goal)
    assert said(result) == ["reference", "better"] and said(result, "metric")[0] == "objective"


def test_one_replication_decides_nothing():
    settings = {"kind": "simulation", "replications": 1, "warmup": 0, "customers": 50}
    assert said(run(queue("r"), settings, sweep={"r": [0.5, 0.6]}))[1] == "undecided"


@pytest.mark.parametrize(
    ("metric", "sign"),
    [
        ("wip", -1), ("throughput", 1), ("class.a.cycle_time.p95", -1), ("at.0.5.wip", -1),
        ("station.wip.utilization", 0), ("station.a.service_level", 1), ("probability.down", 0),
        ("passage.mean", 0), ("value.wait", -1), ("cycle_time.p50", -1), ("gradient.wip.cost", 0),
    ],
)  # fmt: skip
def test_directions(metric, sign):
    assert verdicts.direction(metric) == sign
