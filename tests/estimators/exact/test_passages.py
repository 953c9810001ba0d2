"""The distribution of a passage, its endings, and return times."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

from tests.helpers import agree_everywhere, agrees, process, queue, refusal, run, values

LIVES = {
    "{dist: weibull, shape: 0.3, scale: 2}": stats.weibull_min(0.3, scale=2),
    "{dist: weibull, shape: 3, scale: 1e5}": stats.weibull_min(3, scale=1e5),
    "{dist: weibull, shape: 25, scale: 7}": stats.weibull_min(25, scale=7),
    "{dist: lognormal, mean: 1, cv: 0.05}": stats.lognorm(
        math.log(1.0025) ** 0.5, scale=1.0025**-0.5
    ),
    "{dist: lognormal, mean: 3, cv: 1}": stats.lognorm(math.log(2) ** 0.5, scale=3 / 2**0.5),
    "{dist: lognormal, mean: 1, cv: 30}": stats.lognorm(math.log(901) ** 0.5, scale=901**-0.5),
    "{dist: gamma, shape: 0.2, scale: 4}": stats.gamma(0.2, scale=4),
    "{dist: gamma, shape: 400.5, scale: 1}": stats.gamma(400.5),
    "{dist: cox, rates: [2, 2, 2], continue: [1, 1]}": stats.gamma(3, scale=0.5),
    "{dist: triangular, low: 0, mode: 2, high: 3}": stats.triang(2 / 3, scale=3),
}


def chances(network, until, times, kind="exact"):
    result = run(network, kind, passage={"until": {"state": until}, "times": list(times)})
    return result, [x for name, x in values(result).items() if ".probability." in name]


@pytest.mark.parametrize("law", LIVES)
def test_one_life_from_the_far_tail_to_near_certainty(law):
    shares = [0, 1e-30, 1e-15, 1e-6, 0.1, 0.5, 0.99]
    times = [0.0, *LIVES[law].ppf(shares[1:]).tolist()]
    result, found = chances(process(2, "{from: 1, to: 2, weight: 1}", f"sojourn: {law}"), 2, times)
    assert found == approx(shares, rel=1e-5, abs=0) and result.warnings == []


def test_two_lives_in_turn():
    first, second = stats.weibull_min(0.7), LIVES["{dist: lognormal, mean: 3, cv: 1}"]
    moves = """{from: 1, to: 2, weight: 1, sojourn: {dist: weibull, shape: 0.7, scale: 1}},
        {from: 2, to: 3, weight: 1, sojourn: {dist: lognormal, mean: 3, cv: 1}}"""
    times = [0.02, 1, 20]
    truth = [
        integrate.quad(lambda x, t=t: first.cdf(t - x) * second.pdf(x), 0, t, epsabs=0)[0]
        for t in times
    ]
    assert chances(process(3, moves), 3, times)[1] == approx(truth, rel=1e-6, abs=0)


@pytest.mark.parametrize("cv", [0.1, 0.02, 0.005])
@pytest.mark.parametrize("time", [3.3, 52.8, 200.25])
def test_nearly_periodic_inspections(cv, time):
    moves = "{from: 1, to: 1, probability: 0.98}, {from: 1, to: 2, probability: 0.02}"
    result, found = chances(
        process(2, moves, f"sojourn: {{dist: gamma, mean: 1, cv: {cv}}}"), 2, [time]
    )
    n = np.arange(1, 500)
    truth = stats.geom(0.02).pmf(n) @ stats.gamma(n / cv**2, scale=cv**2).cdf(time)
    assert found == approx([truth], rel=1e-6) and result.warnings == []


def test_ripples_too_fine_to_resolve_are_flagged():
    moves = "{from: 1, to: 1, probability: 0.98}, {from: 1, to: 2, probability: 0.02}"
    result, found = chances(
        process(2, moves, "sojourn: {dist: gamma, mean: 1, cv: 1e-7}"), 2, [52.8]
    )
    assert found == [None] and not result.trusted and result.warnings[0].endswith("use simulation")


def test_a_rare_failure_over_very_many_cycles():
    moves = "{from: 1, to: 1, weight: 1}, {from: 1, to: 2, weight: 1e-14}"
    network = process(2, moves, "sojourn: {dist: weibull, shape: 2, scale: 1}")
    mean = math.gamma(1.5) * 1e14
    assert chances(network, 2, [1e8, mean])[1] == approx(
        [1e8 / mean, 1 - 1 / math.e], rel=1e-5, abs=0
    )


def test_no_passage_before_the_shortest_sojourns_are_over():
    moves = "{to: i + 1, where: i < 3, weight: 1}"
    result, found = chances(
        process(3, moves, "sojourn: {dist: uniform, low: 1, high: 2}"), 3, [2, 2.5]
    )
    assert found == approx([0, 0.125], rel=1e-5, abs=0) and result.warnings == []


@pytest.mark.parametrize("sojourn", ["{mean: 1}", "{dist: deterministic, value: 1}"])
def test_a_fair_walk_on_very_many_states(sojourn):
    """At this size it is Brownian motion that is reflected at 0."""
    size = 20_000
    moves = f"{{to: i + 1, where: i < {size}, weight: 1}}, {{to: i - 1, where: i > 1, weight: 1}}"
    result, found = chances(
        process(size, moves, f"sojourn: {sojourn}"), size, [(size - 1) ** 2], "auto"
    )
    truth = 1 - 4 / math.pi * (math.exp(-(math.pi**2) / 8) - math.exp(-9 * math.pi**2 / 8) / 3)
    assert found == approx([truth], rel=1e-6) and (result.estimator, result.warnings) == (
        "exact",
        [],
    )


@pytest.mark.parametrize("kind", ["exact", "simulation", "improved_standard_clock"])
def test_nothing_has_passed_at_time_0(kind):
    result = run(queue(), kind, passage="{until: {wip: 2}, times: [0]}")
    assert result.metrics["passage.probability.0"].value == 0


REVIEW = process(
    "[new, review, shipped, scrapped, lost]",
    """{from: new, to: review, weight: 1}, {from: review, to: new, weight: 3},
    {from: review, to: shipped, weight: 6}, {from: review, to: scrapped, weight: 1},
    {from: review, to: lost, weight: x}""",
    "sojourn: {mean: 1}",
)


@pytest.mark.parametrize("kind", ["exact", "simulation"])
@pytest.mark.parametrize("lost", [0, 2])
def test_which_of_several_endings(kind, lost):
    passage = "{until: {state: [shipped, scrapped]}}"
    metrics = run(REVIEW, kind, passage=passage, parameters={"x": lost}).metrics
    for ending, weight in (("shipped", 6), ("scrapped", 1)):
        found = metrics[f"passage.ending.{ending}"]
        assert found.value == approx(weight / (7 + lost), abs=5 * (found.stderr or 1e-12))


@pytest.mark.parametrize("kind", ["exact", "simulation"])
def test_the_time_to_return_to_a_state_is_its_stay_over_its_share(kind):
    moves = "{from: 1, to: 2, rate: 1}, {from: 2, to: 1, rate: 2}, {from: 2, to: 3, rate: 1}"
    network = process(3, moves + ", {from: 3, to: 2, rate: 4}")
    share = values(run(network))["probability.2"]
    found = run(network, kind, passage="{from: 2, until: 2, times: [1]}").metrics["passage.mean"]
    assert found.value == approx(1 / 3 / share, abs=5 * (found.stderr or 1e-12))


def test_a_state_that_is_never_left_has_no_return_time():
    network = process(2, "{from: 1, to: 2, rate: 1}")
    assert "never left" in refusal(network, passage="{from: 2, until: 2}")


@pytest.mark.parametrize("kind", ["simulation", "standard_clock", "improved_standard_clock"])
@pytest.mark.parametrize(("jobs", "leaving"), [(0, 0.5), (2, 1.5)])
def test_the_time_for_a_queue_to_return_to_its_length(kind, jobs, leaving):
    passage = {"from": {"wip": jobs}, "until": {"wip": jobs}, "times": [3]}
    sampled, exact = (run(queue(0.5), k, passage=passage) for k in (kind, "exact"))
    mean = 1 / (leaving * 0.5 ** (jobs + 1))
    assert exact.metrics["passage.mean"].value == approx(mean, rel=1e-7)
    agrees(sampled.metrics["passage.mean"], mean)
    assert agree_everywhere(sampled, exact) == 2


def test_a_default_sojourn_that_is_fixed_on_some_transitions_has_jumps():
    sojourn = "sojourn: {dist: gamma, mean: 1, cv: 0.5 * (i > 1)}"
    network = process(3, "{to: i + 1, where: i < 3, weight: 1}", sojourn)
    assert "without jumps" in refusal(network, "exact", passage="{until: 3, times: [2.3]}")
