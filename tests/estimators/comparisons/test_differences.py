"""Each point less the first: against closed forms, and that the pairing is tight and honest."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsim import limits
from dsim.estimators.sampling import passages
from dsim.estimators.sampling.pairing import shared_amounts
from tests.helpers import agrees, process, queue, run

SHORT = {"kind": "simulation", "customers": 80_000, "replications": 4}
FLIP = process("[up, down]", "{from: up, to: down, rate: x}, {from: down, to: up, rate: 3}")


def wip(load):
    return load / (1 - load)


def gain(result, name):
    """How many times narrower the paired interval is than that of independent runs."""
    first, second = (point.metrics for point in result.points[:2])
    return np.hypot(first[name].stderr, second[name].stderr) / second[f"difference.{name}"].stderr


def test_computed_differences():
    first, second = run(queue("r"), sweep={"r": [0.5, 0.75]}).points
    assert not any(name.startswith("difference.") for name in first.metrics)
    assert second.metrics["difference.wip"].value == pytest.approx(2)
    assert second.metrics["difference.wip"].ci is None
    assert second.metrics["difference.gradient.wip.r"].value == pytest.approx(12)


@pytest.mark.parametrize(("kind", "least"), [("simulation", 5), ("ipa", 15), ("standard_clock", 2)])
def test_pairing_at_the_default_lengths(kind, least):
    result = run(
        queue(0.7, "{mean: t}"), {"kind": kind, "replications": 12}, sweep={"t": [1, 0.99]}
    )
    first, second = result.points
    agrees(second.metrics["difference.wip"], wip(0.693) - wip(0.7), 0.25)
    assert gain(result, "wip") > least
    assert first.details.get("warmup") == second.details.get("warmup")


def test_a_station_that_is_put_in_front_leaves_the_others_their_streams():
    def classes(*extra):
        routes = {"a": [*extra, ("A", 1), ("B", 0.5)], "b": [("B", 1)]}
        return {
            name: {
                "arrival": {"rate": 0.4},
                "route": [{"station": s, "service": {"mean": mean}} for s, mean in route],
            }
            for name, route in routes.items()
        }

    failures = {"failures": {"up": {"mean": 20}, "repair": {"mean": 1}}}
    network = {
        "kind": "queueing_network",
        "stations": {"A": {}, "B": failures},
        "classes": classes(),
    }
    added = {"network.stations": {"check": {}, "A": {}, "B": failures}}
    added["network.classes"] = classes(("check", 0.001))
    settings = {"kind": "simulation", "horizon": 300, "warmup": 0, "replications": 12}
    result = run(network, settings, scenarios={"today": {}, "checked": added})
    assert gain(result, "station.B.jobs") > 3
    agrees(result.points[1].metrics["station.check.jobs"], 0.0004, 0.1)


def test_percentiles():
    result = run(queue(0.5, "{mean: t}"), SHORT, sweep={"t": [1, 1.02]})
    found = result.points[1].metrics["difference.cycle_time.p95"]
    agrees(found, np.log(20) * (1.02 / 0.49 - 2))
    assert gain(result, "cycle_time.p95") > 5


@pytest.mark.parametrize(
    ("network", "question", "name"),
    [
        (queue("x"), {"passage": {"until": {"wip": 4}}}, "passage.mean"),
        (queue("x"), {"observe": {"times": [3, 6]}}, "at.6.wip"),
        (FLIP, {"observe": {"times": [0, 1, 2]}}, "during.1.probability.up"),
        (FLIP, {"observe": {"times": [0, 1, 2]}}, "at.1.probability.up"),
        (FLIP, {"passage": {"until": {"state": "down"}, "times": [1]}}, "passage.probability.1"),
        (FLIP, {}, "probability.up"),
    ],
)
def test_passages_curves_and_processes(network, question, name):
    settings = {"kind": "simulation"} | ({"replications": 20_000} if question else {})
    sampled, exact = (
        run(network, x, sweep={"x": [0.8, 0.85]}, **question) for x in (settings, "exact")
    )
    truth = exact.points[1].metrics[f"difference.{name}"].value
    agrees(sampled.points[1].metrics[f"difference.{name}"], truth, 0.25)
    assert gain(sampled, name) > 2


def test_passages_of_default_number_get_the_same_paths(monkeypatch):
    monkeypatch.setattr(passages, "_DEFAULT_EVENTS", 1e5)
    result = run(queue("x"), "simulation", sweep={"x": [0.5, 0.6]}, passage={"until": {"wip": 6}})
    assert len({point.details["replications"] for point in result.points}) == 1


def test_paths_that_never_differed_do_not_prove_no_difference():
    network = queue(0.5, more="capacity: k")
    sampled, exact = (run(network, x, sweep={"k": [24, 25]}).points[1] for x in (SHORT, "exact"))
    found, truth = sampled.metrics["difference.wip"], exact.metrics["difference.wip"].value
    assert found.value == 0 < truth < found.ci[1] < sampled.metrics["wip"].ci[1] - 0.99
    assert sampled.details["comparison"]["verdict"] == "undecided"
    assert sampled.metrics["difference.loss_probability"].value is None


def test_the_same_model_differs_by_nothing():
    _, again = run(queue(), SHORT, scenarios={"a": {}, "b": {"network.servers": 1}}).points
    assert again.metrics["difference.wip"].ci == (0, 0)
    assert again.details["comparison"]["verdict"] == "same"


def test_what_an_audit_added_is_in_the_difference():
    network = queue(0.3, more="servers: n, within: 9")
    first, second = (x.metrics for x in run(network, SHORT, sweep={"n": [3, 4]}).points)
    name = "station.server.service_level"
    assert first[name].value == second[name].value == 1
    assert second[f"difference.{name}"].ci[1] >= 1 - first[name].ci[0] > 0


def test_the_first_point_that_is_solved_stands_in_for_a_null_one():
    result = run(queue("r"), sweep={"r": [2, 0.5, 0.75, 3]})
    gaps = [point.metrics.get("difference.wip") for point in result.points]
    assert gaps[:2] == [None, None] and gaps[2].value == pytest.approx(2) and gaps[3].value is None
    assert "the differences are from r = 0.5" in result.warnings[-1]


def test_a_large_run_keeps_the_differences_that_matter(monkeypatch):
    monkeypatch.setattr(limits, "DIFFERENCES", 20)
    result = run(
        queue(0.5, "{mean: t}"), SHORT, sweep={"t": [1, 0.99]}, show=["station.server.wait"]
    )
    names = result.points[1].metrics
    assert "difference.wip" in names and "difference.station.server.jobs" not in names
    assert gain(result, "station.server.wait") > 10 and "limit of 20" in result.warnings[0]


@given(st.lists(st.tuples(*[st.integers(1, 10**6)] * 3), min_size=1, max_size=30))
def test_shared_amounts_shorten_no_run_and_stay_affordable(points):
    table = np.array(points, float)
    amounts, prices = table[:, :2], table[:, 2]
    shared = shared_amounts(amounts, prices)
    assert (shared >= amounts).all()
    assert shared.sum(axis=1) @ prices <= 4 * amounts.sum(axis=1) @ prices
    assert len(np.unique(shared_amounts(amounts[:2], np.ones(2)[: len(amounts)]), axis=0)) == 1
