"""The names under `show`."""

import pytest

import dsim
from dsim.estimators.comparisons import shown
from dsim.experiment.preparation import prepare
from tests.helpers import BASELINE, CONFIGS, agrees, queue, refusal, run


@pytest.mark.parametrize(
    ("names", "more", "words"),
    [
        (["wpi"], {}, "did you mean 'wip'?"),
        (["wip", "difference.cycletime"], {}, "did you mean 'difference.cycle_time'?"),
        (["wait"], {}, "did you mean 'station.server.wait'?"),
        (["station.server.service_level"], {}, "unknown metric"),
        (["gradient.wpi.r"], {}, "unknown metric"),
        (["at.1.wip"], {}, "only `observe`"),
        (["at.3.wip"], {"observe": {"times": [1, 2]}}, "choose from 1, 2"),
        (["wip"], {"passage": {"until": {"wip": 3}}}, "passage.mean"),
        (["r", "wip"], {}, "r is a parameter"),
        (["wip", "wip"], {}, "twice"),
        (["cycle_time.p95"], {"estimator": "exact"}, "use simulation"),
    ],
)  # fmt: skip
def test_what_can_be_known_is_refused_before_the_run(names, more, words):
    assert words in refusal(queue("r"), parameters={"r": 0.5}, show=names, **more)


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.yaml")), ids=lambda path: path.stem)
def test_every_metric_of_the_examples_may_be_shown(path):
    prepared, result = prepare(path), dsim.load(BASELINE / path.stem)
    names = tuple(dict.fromkeys(name for point in result.points for name in point.metrics))
    problems = [type(x)(**vars(x) | {"shown": names[:400]}) for x in prepared.problems]
    assert shown.check(problems, result.estimator, bool(prepared.goals)) is None


def test_a_name_that_the_run_turns_out_to_lack_does_not_lose_it():
    result = run(queue(), show=["residual", "cycle_time"])
    assert "exact gives no 'residual'" in result.warnings[0]
    assert result.points[0].details["shown"] == ["cycle_time"] and result.metrics["wip"].value


def test_a_metric_of_only_some_scenarios():
    scenarios = {"plain": {}, "target": {"network.within": 1}, "lax": {"network.within": 2}}
    result = run(queue(), scenarios=scenarios, show=["station.server.service_level"])
    assert not result.warnings and "comparison" not in result.points[0].details
    found = result.points[2].details["comparison"]
    assert (found["against"], found["verdict"]) == (2, "better")


def test_auto_chooses_an_estimator_that_gives_what_is_shown():
    result = run(queue(), show=["cycle_time.p50"])
    agrees(result.metrics["cycle_time.p50"], 2 * 0.693147)
    assert "only it gives the percentiles" in result.reason
    stages = "[{service: {mean: 1}, capacity: 2}, {service: {mean: 1}, capacity: 2}]"
    line = f"{{kind: tandem_line, arrival: {{rate: 0.5}}, stages: {stages}}}"
    result = run(line, show=["station.2.wait.p95"])
    assert result.metrics["station.2.wait.p95"].value > 0 and "`show`" in result.reason
