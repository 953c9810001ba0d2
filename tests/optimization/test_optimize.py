"""`optimize`, on problems whose optimum is known."""

import math

import pytest
from pytest import approx
from scipy.optimize import minimize_scalar

import dsim
from tests.helpers import agrees, config, queue, refusal, run

MM1 = queue(1, "{rate: mu}")


@pytest.mark.parametrize(
    ("kind", "within"),
    [
        ("exact", 1e-4),
        ("auto", 1e-4),
        ("ipa", 0.02),
        ("likelihood_ratio", 0.02),
        ("simulation", 0.04),
    ],
)
def test_the_square_root_rule_for_a_budget(kind, within):
    estimator = {"kind": kind} | ({"customers": 5000} if kind == "simulation" else {})
    point = dsim.run(config("optimize", estimator=estimator)).points[0]
    assert (point.parameters["cut"], point.parameters["weld"]) == approx((3, 2), rel=within)
    assert point.parameters["cut"] + 4 * point.parameters["weld"] <= 11 + 1e-6
    assert point.arrays["path.parameters"][0] == approx([1.5, 1.5])


@pytest.mark.parametrize(("kind", "within"), [("exact", 1e-4), ("ipa", 0.02)])
@pytest.mark.parametrize("start", [0.5, 1.01, 30])
def test_an_expression_from_stable_and_unstable_starts(kind, within, start):
    result = run(
        MM1,
        kind,
        parameters={"mu": start},
        optimize="{minimize: wip + 2 * mu, over: {mu: [0.1, 30]}}",
    )
    assert result.trusted and result.points[0].parameters["mu"] == approx(
        1 + math.sqrt(0.5), rel=within
    )
    assert result.metrics["objective"].value == approx(2 + math.sqrt(8), rel=within)


def test_it_keeps_clear_of_unstable_points():
    result = run(
        MM1,
        "exact",
        parameters={"mu": 3},
        optimize="{minimize: wip + 100 * mu, over: {mu: [0.1, 30]}}",
    )
    assert result.points[0].parameters["mu"] == approx(1.1, rel=1e-4)
    assert result.points[0].arrays["path.parameters"].min() > 1


@pytest.mark.parametrize(("kind", "within"), [("exact", 1e-5), ("ipa", 0.01)])
def test_a_constraint_on_a_metric(kind, within):
    goal = "{maximize: throughput, over: {r: [0.1, 0.99]}, subject_to: [cycle_time <= 4]}"
    assert run(queue("r"), kind, parameters={"r": 0.2}, optimize=goal).points[0].parameters[
        "r"
    ] == approx(0.75, rel=within)


def test_a_metric_without_gradients_in_a_sweep():
    goal = "{minimize: station.server.queue + price * mu, over: {mu: [1.05, 9]}}"
    for point in run(
        MM1, "exact", parameters={"mu": 2}, sweep={"price": [1, 3]}, optimize=goal
    ).points:
        mu = point.parameters["mu"]
        assert (2 * mu - 1) / (mu * (mu - 1)) ** 2 == approx(point.parameters["price"], rel=1e-3)


def test_an_equality_and_a_process():
    network = (
        "{kind: semi_markov, states: 2, cost: {2: 9}, transitions: [{from: 1, to: 2, rate: 1 / "
        "a}, {from: 2, to: 1, rate: b}]}"
    )
    goal = "{minimize: cost, over: {a: [0.1, 9], b: [0.1, 9]}, subject_to: [a + 2 * b == 6]}"
    assert run(network, "exact", parameters={"a": 1, "b": 1}, optimize=goal).points[
        0
    ].parameters == approx({"a": 3, "b": 1.5}, rel=1e-4)


def test_the_reported_optimum_comes_from_a_fresh_run():
    point = dsim.run(config("optimize", estimator="ipa")).points[0]
    assert point.metrics["wip"].value not in point.arrays["path.objective"]
    agrees(
        point.metrics["wip"], 1 / (point.parameters["cut"] - 1) + 1 / (point.parameters["weld"] - 1)
    )


@pytest.mark.parametrize("kind", ["exact", "ipa"])
@pytest.mark.parametrize("constraint", ["mu >= 50", "mu <= 0.9", "wip <= 0.01"])
def test_infeasible_constraints(kind, constraint):
    goal = {"minimize": "mu", "over": {"mu": [0.5, 9]}, "subject_to": [constraint]}
    assert "infeasible" in refusal(MM1, kind, parameters={"mu": 2}, optimize=goal)


def test_an_optimum_at_instability_is_flagged():
    result = run(
        queue("r"),
        "exact",
        parameters={"r": 0.2},
        optimize="{maximize: throughput, over: {r: [0.1, 2]}}",
    )
    assert not result.trusted


@pytest.mark.parametrize(
    ("goal", "words"),
    [
        ("{minimize: wpi, over: {mu: [2, 3]}}", "did you mean 'wip'"),
        (
            "{minimize: station.server.job, over: {mu: [2, 3]}}",
            "did you mean 'station.server.jobs'",
        ),
        ("{minimize: wip, over: {c: [1.2, 1.8]}}", "no whole number"),
        ("{minimize: wip, over: {c: [1, 3]}, whole: [mu]}", "not in `over`"),
        ("{minimize: wip, over: {mu: [3, 2]}}", "low below high"),
        ("{minimize: wip, over: {mu: [2, 3]}, subject_to: [mu + 1]}", "comparison"),
    ],
)
def test_mistakes(goal, words):
    assert words in refusal(
        queue(1, "{rate: mu}", "servers: c"), "exact", parameters={"mu": 2, "c": 1}, optimize=goal
    )


def test_auto_simulates_for_a_percentile():
    """The cycle time of M/M/1 is exponential with rate mu - 1."""
    goal = "{minimize: mu, over: {mu: [1.2, 5]}, subject_to: [cycle_time.p95 <= 3]}"
    result = run(MM1, "{customers: 4000}", parameters={"mu": 3}, optimize=goal)
    assert result.estimator == "simulation"
    assert result.points[0].parameters["mu"] == approx(1 + math.log(20) / 3, rel=0.02)


def test_a_goal_may_limit_the_jobs_that_give_up():
    """If patience is like service the jobs are Poisson, and (r - 1 + exp(-r)) / r give up."""
    goal = "{maximize: r, over: {r: [0.1, 5]}, subject_to: [abandon_probability <= exp(-1)]}"
    result = run(queue("r", more="patience: {mean: 1}"), parameters={"r": 0.5}, optimize=goal)
    assert result.points[0].parameters["r"] == approx(1, rel=1e-5)


@pytest.mark.parametrize(("stages", "kind"), [(1, "exact"), (2, "simulation")])
def test_auto_simulates_for_a_percentile_of_the_wait_only_if_others_lack_it(stages, kind):
    """In M/M/1 a wait exceeds t with chance exp(-(mu - 1) t) / mu."""
    first = "{name: first, service: {rate: mu}}" + ", {service: {rate: 9}}" * (stages - 1)
    network = f"{{kind: tandem_line, arrival: {{rate: 1}}, stages: [{first}]}}"
    limit = "station.first.wait.p95 <= log(10)"
    goal = f"{{minimize: mu, over: {{mu: [1.5, 5]}}, subject_to: [{limit}]}}"
    length = {"customers": 4000} if stages > 1 else "auto"
    result = run(network, length, parameters={"mu": 3}, optimize=goal)
    assert result.estimator == kind
    assert result.points[0].parameters["mu"] == approx(2, rel=0.02)


@pytest.mark.parametrize(
    ("metric", "top", "curve"),
    [
        ("abandon_probability", {}, lambda mu: 1 / (1 + mu)),
        (
            "at.0.5.wip",
            {"observe": "{times: [0.5], from: 1}"},
            lambda mu: (1 + mu * math.exp(-(1 + mu) / 2)) / (1 + mu),
        ),
    ],
)
def test_a_goal_may_name_those_who_leave_or_a_time(metric, top, curve):
    """One server and no line: it is busy for a share 1 / (1 + mu) in the long run."""
    more = "capacity: 1" if top else "patience: {mean: 1e-9}"
    goal = f"{{minimize: mu + 9 * {metric}, over: {{mu: [0.1, 9]}}}}"
    result = run(queue(1, "{rate: mu}", more), "exact", parameters={"mu": 1}, optimize=goal, **top)
    best = minimize_scalar(lambda mu: mu + 9 * curve(mu), bounds=(0.1, 9))
    assert result.points[0].parameters["mu"] == approx(best.x, rel=1e-3)
    assert result.metrics["objective"].value == approx(best.fun, rel=1e-6)
