"""Whole numbers by `simulation`, against exact optima."""

import json
from unittest.mock import Mock

import pytest
from pytest import approx

import dsim
from dsim.backends.base import Backend
from dsim.experiment.driver import execute
from dsim.experiment.preparation import prepare
from dsim.optimization.whole import report
from tests.helpers import agrees, queue, refusal, run
from tests.optimization.whole.problems import best_of, chosen, jobs_in, line, selection

SHORT = {"kind": "simulation", "customers": 4000, "replications": 8}
MMC = queue(1, "{mean: 2.5}", "servers: c")


def fewest(limit, **options):
    goal = {"minimize": "c", "over": {"c": [1, 40]}, "subject_to": [f"wip <= {limit}"]}
    return run(MMC, SHORT | options, parameters={"c": 1}, optimize=goal)


def test_a_clear_case_is_sure_and_cheap():
    result = fewest(2.85)
    found = selection(result)
    assert (chosen(result), result.warnings) == ((5,), [])
    assert found["is_sure"] and found["is_global"]
    assert found["replications"] <= 16
    agrees(result.metrics["wip"], jobs_in(5, 2.5))


def test_a_constraint_on_the_edge_is_too_close_to_call():
    result = fewest(jobs_in(4, 2.5), max_replications=20, confidence=0.9999)
    found = selection(result)
    assert chosen(result) in ((4,), (5,))
    assert not found["is_sure"]
    assert "raise max_replications" in result.warnings[0]
    counts = [found["replications"], *(x["replications"] for x in found["runners_up"])]
    assert max(counts) == 20


def test_replications_go_to_the_close_contenders():
    loads = [0.75, 0.8, 0.3]
    names = ["c0", "c1", "c2"]
    goal = {
        "minimize": "wip",
        "over": dict.fromkeys(names, [1, 4]),
        "subject_to": ["c0 + c1 + c2 == 6"],
    }
    result = run(line(loads), SHORT, parameters=dict.fromkeys(names, 4), optimize=goal)
    wip = lambda *design: sum(map(jobs_in, design, loads))  # noqa: E731
    truth = best_of(lambda *x: wip(*x) if sum(x) == 6 else 99, *[range(1, 5)] * 3)
    assert chosen(result) == truth
    agrees(result.metrics["objective"], wip(*truth))
    found = selection(result)
    assert found["race_replications"] < found["contenders"] * found["replications"] / 2
    for rival in found["runners_up"]:
        gap = wip(*map(int, rival["parameters"].values())) - wip(*truth)
        assert abs(rival["difference"] - gap) <= 2 * rival["half_width"]


def test_a_tie_stays_undecided_unless_a_precision_settles_it():
    goal = {"minimize": "wip", "over": {"c0": [1, 2], "c1": [1, 2]}, "subject_to": ["c0 + c1 <= 3"]}
    top = {"parameters": {"c0": 1, "c1": 1}, "optimize": goal}
    options = SHORT | {"confidence": 0.9999}
    open_ = run(line([0.5, 0.5]), options | {"max_replications": 16}, **top)
    assert selection(open_)["undecided"] == 1
    assert "can't yet be told from" in open_.warnings[0]
    settled = run(line([0.5, 0.5]), options | {"precision": 0.1}, **top)
    assert selection(settled)["is_sure"]
    assert 0 < selection(settled)["most_loss"] <= 0.1 * settled.metrics["wip"].value * 1.1


def test_a_design_that_loses_nothing_is_no_obstacle():
    """M/M/1/K at load 0.5 loses 1 / (2^(K+1) - 1), and at the start no run sees a loss."""
    goal = {"minimize": "k", "over": {"k": [1, 60]}, "subject_to": ["loss_probability <= 0.022"]}
    result = run(queue(0.5, more="capacity: k"), SHORT, parameters={"k": 60}, optimize=goal)
    assert chosen(result) == (5,)


def test_nothing_feasible_names_the_nearest_miss():
    goal = {"minimize": "c", "over": {"c": [1, 4]}, "subject_to": ["wip <= 2.5"]}
    assert "nearest miss, c = 4" in refusal(MMC, SHORT, parameters={"c": 1}, optimize=goal)


def test_auto_simulates_for_a_percentile():
    """With 3 servers the 95th percentile is 18.4, with 4 it is 8.3 and with 5 7.6."""
    goal = {"minimize": "c", "over": {"c": [1, 9]}, "subject_to": ["cycle_time.p95 <= 10"]}
    result = run(MMC, {"customers": 4000, "replications": 8}, parameters={"c": 9}, optimize=goal)
    assert (result.estimator, chosen(result)) == ("simulation", (4,))


def test_whole_and_continuous_together():
    goal = {
        "minimize": "c + 4 * c * mu^2",
        "over": {"c": [1, 2], "mu": [0.2, 5]},
        "subject_to": ["wip <= 2"],
    }
    network, top = queue(1, "{rate: mu}", "servers: c"), {"parameters": {"c": 1, "mu": 2}}
    exact = run(network, "exact", optimize=goal, **top)
    sampled = run(
        network,
        SHORT | {"customers": 2000, "replications": 4, "max_replications": 4},
        optimize=goal,
        **top,
    )
    assert chosen(sampled) == approx(chosen(exact), 0.05)


def test_any_backend_gives_the_same_and_the_tasks_can_be_reloaded(tmp_path, monkeypatch):
    goal = {"minimize": "wip + c0 + c1", "over": {"c0": [1, 3], "c1": [1, 2]}}
    spec = {
        "seed": 1,
        "parameters": {"c0": 1, "c1": 1},
        "optimize": goal,
        "network": line([0.8, 0.9]),
        "estimator": SHORT | {"customers": 1000, "max_replications": 8},
    }
    first = dsim.run(spec, backend="serial")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(report, "complete", Mock(side_effect=KeyboardInterrupt))
        dsim.run(spec, backend="threads", workers=2, runs=tmp_path)
    second = execute(prepare(spec), Backend(), tmp_path, resume=True)
    assert json.loads((second.folder / "manifest.json").read_text())["resumed_tasks"] > 5
    assert first.metrics == second.metrics
    assert selection(first) == selection(second)
