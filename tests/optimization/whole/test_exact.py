"""Whole numbers by `exact`, against closed forms and against trying every design."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize_scalar

from dsim.optimization.whole import search
from dsim.presentation.sections import sections
from tests.helpers import queue, refusal, run
from tests.optimization.whole.problems import (
    CENTRE,
    FEWEST_AGENTS,
    best_of,
    by_sweep,
    chosen,
    jobs_in,
    line,
    selection,
)

MMC = queue(1, "{mean: 4.5}", "servers: c")


@pytest.fixture
def no_listing(monkeypatch):
    """The descent must find the optimum alone, as it does where the designs are many."""
    for name in ("_QUICK", "_QUICK_TUNED"):
        monkeypatch.setattr(search, name, getattr(search, name)._replace(listed=0))


@pytest.mark.parametrize("start", [200, 0, 37.5])
def test_the_fewest_agents_from_any_start(start, no_listing):
    result = run(CENTRE, "auto", parameters={"agents": start}, optimize=FEWEST_AGENTS)
    assert (result.estimator, chosen(result), result.warnings) == ("exact", (41,), [])
    assert selection(result)["designs"] < 25


def test_the_runners_up_are_in_the_details_and_in_words():
    goal = {"minimize": "wip + c", "over": {"c": [1, 12]}, "subject_to": ["wip <= 5.2"]}
    result = run(MMC, "exact", parameters={"c": 1}, optimize=goal)
    assert chosen(result) == (7,)
    assert result.metrics["objective"].value == approx(7 + jobs_in(7, 4.5))
    found = selection(result)
    assert found["is_global"] and found["is_sure"]
    second, miss = found["runners_up"][0], found["runners_up"][-1]
    assert (second["parameters"], second["verdict"]) == ({"c": 8}, "worse")
    assert second["difference"] == approx(1 + jobs_in(8, 4.5) - jobs_in(7, 4.5))
    assert miss["breaks"] == {"wip <= 5.2": approx(jobs_in(6, 4.5) - 5.2, 1e-6)}
    optimum, others, *_ = sections(result, 20)
    assert optimum.note == "This is the best of all designs within the bounds and constraints."
    assert others.rows[-1] == ["c = 6", "-0.126", "misses wip <= 5.2 by 0.56"]


@pytest.mark.parametrize("seed", range(3))
def test_random_lines_against_every_design(seed, no_listing):
    """A budget, an exact total, or the least cost for a limit on wip."""
    random = np.random.default_rng(seed)
    loads, prices = random.uniform(0.3, 3.5, 3).tolist(), random.integers(1, 4, 3).tolist()
    spend = " + ".join(f"{price} * c{k}" for k, price in enumerate(prices))
    budget = int(np.dot(prices, np.ceil(loads) + random.integers(0, 3, 3)))
    limit = sum(loads) * random.uniform(1.02, 1.3)

    def cost(*design):
        wip, spent = sum(map(jobs_in, design, loads)), np.dot(prices, design)
        value, holds = [(wip, spent <= budget), (wip, spent == budget), (spent, wip <= limit)][
            seed % 3
        ]
        return value if holds else np.inf

    objective, constraint = [
        ("wip", f"{spend} <= {budget}"),
        ("wip", f"{spend} == {budget}"),
        (spend, f"wip <= {limit}"),
    ][seed % 3]
    names = ["c0", "c1", "c2"]
    goal = {
        "minimize": objective,
        "over": dict.fromkeys(names, [1, 12]),
        "subject_to": [constraint],
    }
    start = dict(zip(names, random.integers(1, 13, 3).tolist()))
    result = run(line(loads), "exact", parameters=start, optimize=goal)
    assert result.metrics["objective"].value == approx(cost(*best_of(cost, *[range(1, 13)] * 3)))
    assert not selection(result)["is_global"]
    assert "local" in next(sections(result, 20)).note


def test_where_to_put_the_buffer_places(no_listing):
    network = """{kind: tandem_line, arrival: saturated, stages: [{service: {rate: 1.4}},
        {service: {rate: 1}, capacity: a}, {service: {rate: 1.05}, capacity: b},
        {service: {rate: 1.6}, capacity: 9 - a - b}]}"""
    goal = "{maximize: throughput, over: {a: [1, 9], b: [1, 9]}}"
    result = run(network, "exact", parameters={"a": 9, "b": 9}, optimize=goal)
    assert chosen(result) == (3, 4)
    assert result.metrics["objective"].value == approx(0.802754216340267)


def test_which_tools_to_buy_when_only_two_together_end_the_overload():
    loads, prices = [1.2, 0.5, 1.1, 0.8, 0.9], [5, 1, 4, 2, 3]
    names = [f"c{k}" for k in range(5)]
    parameters = dict.fromkeys(names, 0) | {
        "spent": " + ".join(f"{price} * {name}" for price, name in zip(prices, names))
    }
    goal = {"minimize": "wip", "over": dict.fromkeys(names, [0, 1]), "subject_to": ["spent < 13"]}
    result = run(line(loads, "1 + c{}"), "exact", parameters=parameters, optimize=goal)
    assert chosen(result) == (1, 0, 1, 0, 1)  # with <= the second tool would fit too


def test_a_parameter_that_picks_among_options():
    rates = [1.5, 1.2, 1.1, 2.5, 1.3]
    rate = " + ".join(f"{x} * (model == {k})" for k, x in enumerate(rates))
    goal = {"minimize": "wip", "over": {"model": [0, 4]}}
    assert chosen(run(queue(1, f"{{rate: {rate}}}"), parameters={"model": 0}, optimize=goal)) == (
        3,
    )


def test_a_parameter_listed_as_whole():
    goal = {"minimize": "wip + 0.3 * n", "over": {"n": [0, 1e6]}, "whole": ["n"]}
    result = run(queue(1, "{rate: n / 2}"), "exact", parameters={"n": 1}, optimize=goal)
    assert chosen(result) == best_of(lambda n: 1 / (n / 2 - 1) + 0.3 * n, range(3, 50))


def test_a_level_start_and_a_level_end():
    """Far below the load nobody is served in time, and far above it everybody."""
    network = queue(300, "{mean: 1}", "servers: c, within: 0.001, patience: {mean: 5}")
    goal = {"maximize": "min(station.server.service_level, 0.99)", "over": {"c": [1, 1000]}}
    result = run(network, "exact", parameters={"c": 1}, optimize=goal)
    assert result.metrics["objective"].value == 0.99
    assert selection(result)["tied"]


def test_whole_and_continuous_together(no_listing):
    """Fewer servers must be faster, so neither can be chosen with the other fixed."""

    def least(c):
        cost = lambda mu: jobs_in(c, 6 / mu) + c / 2 + c * mu**2 / 8  # noqa: E731
        return minimize_scalar(cost, bounds=(6 / c + 1e-6, 20), method="bounded")

    goal = {"minimize": "wip + c / 2 + c * mu^2 / 8", "over": {"c": [1, 8], "mu": [0.1, 20]}}
    network = queue(6, "{rate: mu}", "servers: c")
    result = run(network, "exact", parameters={"c": 1, "mu": 1}, optimize=goal)
    (c,) = best_of(lambda c: least(c).fun, range(1, 9))
    assert chosen(result) == approx((c, least(c).x), 1e-4)


def test_a_budget_shared_by_whole_and_continuous():
    goal = {
        "minimize": "wip",
        "over": {"c": [1, 60], "mu": [2, 20]},
        "subject_to": ["2 * c + mu == 11"],
    }
    network = queue(12, "{rate: mu}", "servers: c")
    result = run(network, "exact", parameters={"c": 50, "mu": 1}, optimize=goal)
    (c,) = best_of(lambda c: jobs_in(c, 12 / (11 - 2 * c)), range(1, 5))
    assert chosen(result) == approx((c, 11 - 2 * c))


def test_the_staffing_of_each_interval(no_listing):
    network = queue(
        "{rate: {every: 10, values: [0.3, 1, 0]}}",
        "{mean: 2}",
        "servers: {every: 10, values: agents}, within: 0.5, patience: {mean: 2}",
    )
    goal = {
        "minimize": "sum(agents)",
        "over": {"agents": [1, 9], "agents_3": [1, 2]},
        "subject_to": ["during.each.station.server.service_level >= 0.8"],
    }
    top = {"observe": {"times": [10, 20, 30]}}
    parameters = {"agents": {"count": 3, "value": 1}}
    result = run(network, "exact", parameters=parameters, optimize=goal, **top)
    ranges = {"agents_1": range(1, 4), "agents_2": range(3, 6), "agents_3": [1]}
    levels = [f"during.{time}.station.server.service_level" for time in (10, 20)]
    feasible = [
        design
        for design, metrics in by_sweep(network, ranges, **top).items()
        if all(metrics[name] >= 0.8 for name in levels)
    ]
    assert chosen(result) == min(feasible, key=sum)


def test_counts_that_act_apart_are_measured_together():
    """Each station of a Jackson line has its own limit, so its servers can be found alone."""
    loads = [0.5, 7.0, 3.2, 12.0, 1.5, 5.5, 9.1, 2.4, 4.0, 20.0]
    network = line(loads)
    for k, stage in enumerate(network["stages"], 1):
        stage |= {"name": f"s{k}", "servers": f"c_{k}"}
    limits = [f"station.s{k}.jobs <= {1.05 * load}" for k, load in enumerate(loads, 1)]
    goal = {"minimize": "sum(c)", "over": {"c": [1, 40]}, "subject_to": limits}
    result = run(network, "exact", parameters={"c": {"count": 10, "value": 30}}, optimize=goal)
    fewest = [min(c for c in range(41) if jobs_in(c, load) <= 1.05 * load) for load in loads]
    assert chosen(result) == tuple(fewest)
    tried = result.points[0].arrays["path.parameters"].tolist()
    assert [count + 1 for count in fewest] in tried


def test_each_point_of_a_sweep_has_its_own_and_one_may_have_none():
    goal = {"minimize": "c", "over": {"c": [1, 10]}, "subject_to": ["wip <= 1.1 * load"]}
    network = queue(1, "{mean: load}", "servers: c")
    result = run(network, "exact", parameters={"c": 1}, sweep={"load": [2, 5, 20]}, optimize=goal)
    for point, load in enumerate((2, 5)):
        assert chosen(result, point) == (
            min(c for c in range(11) if jobs_in(c, load) <= 1.1 * load),
        )
    assert result.points[2].metrics["objective"].value is None
    assert "overloaded" in result.warnings[0]


def test_a_start_too_large_for_exact():
    network = """{kind: tandem_line, arrival: saturated, stages: [{service: {rate: 1}},
        {service: {rate: 1}, capacity: b}, {service: {rate: 1}, capacity: b},
        {service: {rate: 1}, capacity: b}]}"""
    goal = {"minimize": "b", "over": {"b": [1, 5000]}, "subject_to": ["throughput >= 0.66"]}
    for kind in ("exact", "auto"):
        result = run(network, kind, parameters={"b": 5000}, optimize=goal)
        assert (result.estimator, chosen(result)) == ("exact", (3,))


def test_too_few_iterations_are_flagged():
    goal = {"minimize": "wip + c0 + c1", "over": {"c0": [1, 900], "c1": [1, 900]}}
    top = {"parameters": {"c0": 900, "c1": 60}, "optimize": goal | {"max_iterations": 1}}
    result = run(line([3, 40]), "exact", **top)
    assert not result.trusted
    assert "max_iterations" in result.warnings[0]


@pytest.mark.parametrize(
    ("goal", "words"),
    [
        ("subject_to: [wip <= 4.5]", "the nearest miss, c = 8, breaks wip <= 4.5 by 0.134"),
        ("subject_to: [c <= 4]", "overloaded"),
        ("subject_to: [c >= 5, wip / 0 <= 4]", "not a finite number"),
        ("subject_to: [2 * c == 11]", "no whole numbers within the bounds"),
        ("subject_to: [station.server.job <= 3]", "did you mean 'station.server.jobs'"),
        ("subject_to: [during.each.wip <= 3]", "`observe`"),
        ("subject_to: [sum(c) <= 3]", "needs a series"),
    ],
)
def test_mistakes(goal, words):
    goal = f"{{minimize: c, over: {{c: [1, 8]}}, {goal}}}"
    assert words in refusal(MMC, "auto", parameters={"c": 1}, optimize=goal)


@pytest.mark.parametrize(
    ("series", "objective", "words"),
    [
        ("{count: 2}", "wip", "a `count` and a `value`"),
        ("{values: [1, 2]}", "wip + n", "write sum(n)"),
        ("{values: [1, 2]}", "during.each.wip", "sum, min or max"),
        ("2", "wip", "the name of a series"),
    ],
)
def test_mistakes_in_a_series(series, objective, words):
    network = queue(1, "{mean: 1}", "servers: {every: 1, values: n}")
    goal = {"minimize": objective, "over": {"n": [1, 3]}}
    assert words in refusal(
        network, parameters=f"{{n: {series}}}", optimize=goal, observe={"times": [1, 2]}
    )
