"""The standard clock and the improved one."""

import pytest
from pytest import approx
from scipy import stats

import dsim
from tests.helpers import agree_everywhere, agrees, config, queue, run

CLOCKS = ["standard_clock", "improved_standard_clock"]


@pytest.mark.parametrize("kind", CLOCKS)
def test_a_passage_sweep_and_its_paired_differences(kind):
    sweep = {"lambda": [0.8, 0.81]}
    sampled, exact = (
        dsim.run(config("overflow", estimator=k, sweep=sweep)).points for k in (kind, "exact")
    )
    for point, truth in zip(sampled, exact):
        assert agree_everywhere(point, truth) == (3 if point is sampled[0] else 6)
    gap = sampled[1].metrics["difference.passage.mean"]
    agrees(
        gap, exact[1].metrics["passage.mean"].value - exact[0].metrics["passage.mean"].value, 0.2
    )
    assert gap.stderr < sampled[0].metrics["passage.mean"].stderr


@pytest.mark.parametrize("kind", CLOCKS)
def test_a_steady_state_sweep(kind):
    first, second = run(queue("r"), kind, sweep={"r": [0.7, 0.71]}).points
    agrees(first.metrics["wip"], 0.7 / 0.3, 0.01)
    agrees(second.metrics["difference.wip"], 0.71 / 0.29 - 0.7 / 0.3, 0.1)
    assert second.metrics["difference.wip"].stderr < first.metrics["wip"].stderr


@pytest.mark.parametrize("jobs", [1, 3, 400])
def test_the_conditional_law_is_exact_on_short_and_long_paths(jobs):
    """With no departures every path is the same, and its time is Erlang."""
    times = [0.3 * jobs, 0.95 * jobs, 1.1 * jobs, 4 * jobs]
    passage = {"until": {"wip": jobs}, "times": times}
    metrics = run(
        queue(1, "{rate: 1e-14}"),
        "{kind: improved_standard_clock, replications: 10}",
        passage=passage,
    ).metrics
    assert [metrics[f"passage.probability.{t:.15g}"].value for t in times] == approx(
        stats.gamma(jobs).cdf(times), abs=1e-7
    )


def test_the_normal_law_is_the_papers_approximation():
    estimator = "{kind: improved_standard_clock, replications: 10, passage_law: normal}"
    result = run(queue(1, "{rate: 1e-14}"), estimator, passage="{until: {wip: 4}, times: [3]}")
    assert result.metrics["passage.probability.3"].value == approx(stats.norm(4, 2).cdf(3))
    assert any("approximation" in text for text in result.warnings)


@pytest.mark.parametrize("kind", [*CLOCKS, "simulation"])
@pytest.mark.parametrize(
    "passage",
    ["{until: overflow, times: [5, 40]}", "{until: {wip: 5}, from: {wip: 2}, times: [1, 20]}"],
)
def test_passages_of_a_phase_type_network(kind, passage):
    network = """{kind: tandem_line,
        arrival: {dist: hyperexponential, probabilities: [0.4, 0.6], rates: [0.5, 2]},
        stages: [{capacity: 3, service: {dist: erlang, stages: 2, mean: 0.7}},
                 {service: {dist: hyperexponential, probabilities: [0.5, 0.5], rates: [1, 3]}}]}"""
    assert (
        agree_everywhere(
            run(network, kind, passage=passage), run(network, "exact", passage=passage)
        )
        == 3
    )


def test_a_passage_that_is_too_rare_names_exact():
    result = run(
        queue(0.2, more="capacity: 40"), "improved_standard_clock", passage="{until: overflow}"
    )
    assert not result.trusted and "use exact" in result.warnings[0]


@pytest.mark.parametrize("kind", [*CLOCKS, "simulation", "exact"])
def test_the_time_to_drain_is_a_sum_of_busy_periods(kind):
    found = run(queue(0.5), kind, passage="{from: {wip: 3}, until: {wip: 0}}").metrics[
        "passage.mean"
    ]
    assert found.value == approx(6, abs=5 * (found.stderr or 1e-8))
