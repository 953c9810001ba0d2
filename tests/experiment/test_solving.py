"""Among several points, one that can't be solved is null and the others run."""

import pytest

from dsim.errors import TooLarge
from dsim.estimators.contract import side_by_side
from dsim.estimators.exact import quickest
from dsim.estimators.registry import KINDS, method
from tests.helpers import agrees, process, queue, refusal, run

LOOP = (
    "{kind: queueing_network, stations: {A: {capacity: 1}, B: {capacity: 1}}, classes: {job: "
    "{arrival: {rate: 0.2}, route: [{station: A, service: {mean: 1}}, "
    "{station: B, service: {mean: 1}, next: {1: 0.5}}]}}}"
)


@pytest.mark.parametrize("kind", [x for x in KINDS if not x.endswith(("iteration", "fit"))])
def test_an_overloaded_point_is_null_under_every_estimator(kind):
    settings = {"kind": kind}
    if kind != "auto" and method(kind).sampled:
        settings["replications"] = 4
    result = run(queue("r"), settings, sweep={"r": [1.5, 0.5, 1]})
    before, good, after = result.points
    assert good.metrics["wip"].value == pytest.approx(1, 0.05)
    assert result.trusted and "at r=1.5: not solved" in result.warnings[0]
    for point in (before, after):
        assert point.details["solved"] is False
        assert point.metrics["wip"].value is point.metrics["throughput"].value is None
    assert result.estimator == ("exact" if kind == "auto" else kind)


def test_no_solvable_point_is_an_error():
    assert "no other point" in refusal(queue("r"), sweep={"r": [1, 2]})
    assert "in scenario 'a'" in refusal(queue(2), scenarios={"a": {}, "b": {}})
    assert "no other point" not in refusal(queue(2))


def test_a_reducible_process():
    moves = "{from: a, to: b, rate: x}, {from: a, to: a, rate: 1}, {from: b, to: b, rate: 1}"
    result = run(process("[a, b]", moves), sweep={"x": [0, 1]})
    assert [x.metrics["probability.b"].value for x in result.points] == [None, 1]
    assert "2 recurrent classes" in result.warnings[0]


@pytest.mark.parametrize("kind", ["auto", "exact", "simulation", "standard_clock"])
def test_a_deadlock(kind):
    result = run(LOOP, kind, scenarios={"tight": {}, "roomy": {"network.stations.B": {}}})
    assert result.trusted and "deadlock" in result.warnings[0]
    assert [x.metrics["wip"].value is None for x in result.points] == [True, False]
    assert result.estimator == ("exact" if kind == "auto" else kind)
    assert not run(LOOP, kind, scenarios={"tight": {}, "again": {}}).trusted


def test_a_point_that_is_too_large():
    stages = ", ".join(["{service: {mean: 1}, capacity: k}"] * 4)
    line = f"{{kind: tandem_line, arrival: {{rate: 0.5}}, stages: [{stages}]}}"
    result = run(line, "exact", sweep={"k": [1, 1000]})
    assert [x.metrics["wip"].value is None for x in result.points] == [False, True]
    assert "states" in result.warnings[0] and "use simulation" in result.warnings[0]


def test_a_point_that_turns_out_too_long():
    settings = {"kind": "simulation", "horizon": 1000, "max_events": 1e6}
    result = run(queue("r", "{rate: 2 * r}"), settings, sweep={"r": [1000, 5]})
    assert result.points[0].metrics["wip"].value is None and "max_events" in result.warnings[0]
    agrees(result.points[1].metrics["wip"], 1)
    assert "max_events" in refusal(queue("r", "{rate: 2 * r}"), settings, sweep={"r": [1e3, 2e3]})


def test_auto_samples_where_a_point_turns_out_too_large_for_exact(monkeypatch):
    def cramped(problem, settings, context):
        if problem.parameters["r"] > 0.3:
            raise TooLarge("no room")
        return quickest.solve_one(problem, settings, context)

    monkeypatch.setattr(quickest, "QUICK", side_by_side(cramped))
    agrees(run(queue("r"), sweep={"r": [0.2, 0.5]}).points[1].metrics["wip"], 1)
