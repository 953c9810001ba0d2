"""`precision` keeps points paired, and follows `show`."""

import pytest

from dsim.estimators.sampling import driver
from dsim.statistics import half_width
from tests.helpers import agrees, process, queue, run

SHORT = {"kind": "simulation", "customers": 20_000, "replications": 2}
SERVICE = queue(0.6, "{mean: t}")


def width(found):
    return half_width(found) / abs(found.value)


def test_all_points_get_the_replications_of_the_neediest(monkeypatch):
    def sweep():
        return run(
            SERVICE,
            SHORT | {"precision": 0.02, "control_variates": False},
            sweep={"t": [1, 0.99, 0.5]},
        )

    result = sweep()
    first, second, third = result.points
    assert first.details["replications"] == third.details["replications"] > 2
    assert result.trusted and max(width(x.metrics["wip"]) for x in result.points) <= 0.02
    agrees(second.metrics["difference.wip"], 0.594 / 0.406 - 1.5, 0.02)
    monkeypatch.setattr(driver, "_KEPT_BYTES", 0)
    assert sweep().points == result.points


def test_the_precision_of_a_difference():
    settings = SHORT | {"precision": 0.02}
    result = run(SERVICE, settings, sweep={"t": [1, 0.99]}, show=["difference.wip"])
    found = result.points[1].metrics["difference.wip"]
    assert result.trusted and 0.01 < width(found) <= 0.02
    assert result.points[1].details["replications"] > 2


def test_a_difference_of_0_is_given_up_early_and_aloud():
    scenarios = {"fcfs": {}, "lcfs": {"network.discipline": "lcfs"}}
    settings = SHORT | {"customers": 2000, "replications": 20, "precision": 0.02}
    result = run(queue(), settings, scenarios=scenarios, show=["difference.wip"])
    assert not result.trusted and "too near 0" in result.warnings[0]
    assert result.points[1].details["replications"] <= 320


@pytest.mark.parametrize("name", ["station.server.wait", "cycle_time.p99"])
def test_the_precision_of_a_shown_metric(name):
    result = run(queue(), SHORT | {"precision": 0.02}, show=[name])
    assert result.trusted and 0.01 < width(result.metrics[name]) <= 0.02


def test_the_precision_of_a_state_at_a_time():
    flip = process("[up, down]", "{from: up, to: down, rate: 1}, {from: down, to: up, rate: 3}")
    settings = {"kind": "simulation", "precision": 0.03, "replications": 200}
    result = run(flip, settings, observe={"times": [1]}, show=["at.1.probability.down"])
    assert result.trusted and 0.02 < width(result.metrics["at.1.probability.down"]) <= 0.03


def test_a_headline_that_stays_null_is_given_up():
    result = run(
        queue(0.1, more="capacity: 30"), SHORT | {"precision": 0.1}, show=["loss_probability"]
    )
    assert not result.trusted and "still null after 32" in " ".join(result.warnings)


def test_a_budget_that_is_too_small():
    settings = SHORT | {"precision": 0.005, "max_replications": 4}
    result = run(SERVICE, settings, sweep={"t": [1, 0.99]})
    assert not result.trusted and "budget of 4;" in result.warnings[0]
