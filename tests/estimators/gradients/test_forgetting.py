"""The likelihood ratio without regeneration, against closed forms and exact chains."""

import numpy as np
import pytest
from pytest import approx

import dsim
from dsim.estimators.gradients.forgetting import settling, windows, workloads
from dsim.estimators.sampling import regeneration
from tests.engines.markov.test_block_walk import rules_of
from tests.estimators.test_random_networks import COUNT, PARAMETERS, solvable_network
from tests.helpers import agree_everywhere, agrees, queue, refusal, run

KELLY = {
    "kind": "reentrant_line",
    "arrival": {"rate": "r"},
    "route": [{"station": f"s{k % 8}", "service": {"mean": "ab"[k % 2]}} for k in range(16)],
}
RATES = {"r": 0.7, "a": 0.5, "b": 0.45}
"""Each station has one mean, so it is like M/M/1: four at a load of 0.7, and four at 0.63."""
TRUTH = {
    "wip": 4 * (0.7 / 0.3 + 0.63 / 0.37),
    "gradient.wip.r": 4 * (1 / 0.3**2 + 0.9 / 0.37**2),
    "gradient.wip.a": 4 * 1.4 / 0.3**2,
    "gradient.wip.b": 4 * 1.4 / 0.37**2,
}
LU_KUMAR = """{kind: reentrant_line, arrival: {rate: r}, discipline: priority, preemptive: true,
    route: [{station: A, service: {mean: 0.1}, priority: 2},
            {station: B, service: {mean: 0.7}, priority: 1},
            {station: B, service: {mean: 0.1}, priority: 2},
            {station: A, service: {mean: 0.7}, priority: 1}]}"""


@pytest.fixture
def without_cycles(monkeypatch):
    monkeypatch.setattr(regeneration, "regenerates_often", lambda *_: False)


def ratio(network, parameters, seed=1, **options):
    return run(network, {"kind": "likelihood_ratio", **options}, parameters=parameters, seed=seed)


def test_auto_takes_it_for_gradients_where_cycles_are_rare():
    result = run(KELLY, {"transitions": 60_000}, parameters=RATES)
    assert result.estimator == "likelihood_ratio" and not result.warnings
    assert result.points[0].details["regeneration"] == "none"
    for name, truth in TRUTH.items():
        agrees(result.metrics[name], truth, 0.003 if name == "wip" else 0.08)
    agrees(result.metrics["station.s0.jobs"], 0.7 / 0.3, 0.01)
    means = run(KELLY, {"transitions": 2000, "gradients": []}, parameters=RATES)
    assert means.estimator == "simulation" and means.metrics.keys() < result.metrics.keys()


def test_without_control_variates_the_window_holds_the_whole_response(without_cycles):
    result = ratio(queue("r"), {"r": 0.85}, transitions=60_000, control_variates=False)
    details = result.points[0].details
    assert details["control_variates"] == "off" and details["window"] >= 4 * details["memory"]
    agrees(result.metrics["gradient.wip.r"], 1 / 0.15**2, 0.1)


@pytest.mark.parametrize("seed", range(COUNT // 6))
def test_it_agrees_with_exact_on_random_networks(seed, without_cycles):
    network, exact = solvable_network(seed)
    unknown = tuple(name for name, x in exact.metrics.items() if x.value is None)
    sampled = ratio(network, PARAMETERS, seed, transitions=10_000)
    assert agree_everywhere(sampled, exact, ("probability.", "potential.", *unknown)) >= 20
    assert sampled.metrics["throughput"].stderr < 0.02 * exact.metrics["throughput"].value


def test_a_potential_that_is_not_quadratic_gets_a_longer_window(without_cycles):
    network, parameters = queue("r", more="capacity: 40"), {"r": 0.98}
    sampled = ratio(network, parameters, transitions=60_000)
    assert agree_everywhere(sampled, run(network, "exact", parameters=parameters)) > 15
    assert sampled.points[0].details["window"] > sampled.points[0].details["memory"]


@pytest.mark.parametrize(
    ("unit", "length"), [("horizon", 4000), ("customers", 2000), ("transitions", 4000)]
)
def test_every_unit_of_length(unit, length, without_cycles):
    result = ratio(queue("r"), {"r": 0.5}, control_variates=False, **{unit: length})
    assert result.points[0].details[unit] == length
    assert result.metrics["wip"].stderr == approx((24 / 4000 / 32) ** 0.5, rel=0.5)


def test_precision_and_few_replications(without_cycles):
    network, parameters = queue("r", more="servers: 3"), {"r": 2.4}
    exact = run(network, "exact", parameters=parameters)
    precise = ratio(network, parameters, transitions=4000, precision=0.002)
    wip = precise.metrics["wip"]
    assert precise.trusted and wip.ci[1] - wip.value <= 0.002 * wip.value
    assert agree_everywhere(precise, exact) > 15
    alone = ratio(network, parameters, replications=1, transitions=200_000)
    assert agree_everywhere(alone, exact) > 15


def test_a_short_run_and_a_warmup_are_not_passed_over():
    assert "too short" in ratio(KELLY, RATES, transitions=100).warnings[0]
    from_start = ratio(KELLY, RATES, transitions=5000, warmup=0, replications=1)
    assert "steady state" in from_start.warnings[-1]
    given = {"kind": "likelihood_ratio", "warmup": 100}
    assert "no use for warmup" in refusal(KELLY, given, parameters=RATES)


@pytest.mark.parametrize("up", [1e9, 1e6])
def test_a_rare_failure_does_not_mislead_the_fit(up, without_cycles):
    failures = f"failures: {{up: {{mean: {up}}}, repair: {{mean: 5}}}}"
    result = ratio(queue("r", more=f"servers: 2, {failures}"), {"r": 1.6}, transitions=10_000)
    exact = run(queue("r", more="servers: 2"), "exact", parameters={"r": 1.6})
    for name in ("wip", "gradient.wip.r"):
        agrees(result.metrics[name], exact.metrics[name].value, 0.02)
    assert "so rare" in result.warnings[-1]


def test_a_network_that_diverges_below_full_load_gets_no_numbers():
    result = ratio(LU_KUMAR, {"r": 1})
    assert not result.trusted and result.metrics["wip"].value is None
    assert "keep growing" in result.warnings[0]


def test_a_pilot_that_does_not_settle_hands_auto_on(monkeypatch):
    monkeypatch.setattr(settling, "_USUAL_EVENTS", 0)
    monkeypatch.setattr(settling, "_MEMORIES", 10_000)
    assert "had not settled" in ratio(KELLY, RATES, transitions=100).warnings[0]
    assert run(KELLY, {"transitions": 100}, parameters=RATES).estimator == "simulation"


def test_windows_that_are_all_too_short_are_told(monkeypatch, without_cycles):
    monkeypatch.setattr(settling, "_autocorrelation_time", lambda series: 0.0)
    result = ratio(queue("r"), {"r": 0.98}, transitions=60_000, control_variates=False)
    assert not result.trusted and "still responds" in " ".join(result.warnings)


def test_long_outages_that_the_pilot_missed_are_told(without_cycles):
    failures = "failures: {up: {mean: 4e6}, repair: {mean: 2e4}}"
    result = ratio(queue("r", more=failures), {"r": 0.1}, transitions=150_000)
    assert not result.trusted and "still responds" in result.warnings[0]


def test_the_same_bytes_on_threads():
    options = {"kind": "likelihood_ratio", "transitions": 3000, "replications": 12}
    spec = {"seed": 1, "network": KELLY, "parameters": RATES, "estimator": options}
    assert dsim.run(spec, backend="serial").metrics == dsim.run(spec, workers=3).metrics


def test_workloads_count_the_service_to_come_and_the_repair():
    network = """{kind: reentrant_line, arrival: {dist: erlang, stages: 2, mean: 50},
        stations: {B: {failures: {up: {mean: 90}, repair: {mean: 10}}}},
        route: [{station: A, service: {mean: 2}}, {station: B, service: {mean: 3}},
                {station: A, service: {mean: 5}, next: {2: 0.5}}]}"""
    # The three steps, the two phases of arrivals, and the server of B up and down.
    expected = [[12, 6], [10, 6], [10, 3], [0, 0], [6, 3], [0, 0], [0, 9]]
    assert workloads.workloads(rules_of(network), np.eye(2)) == approx(np.array(expected), abs=1e-6)


def test_a_window_sums_the_latest_scores_across_calls():
    scores, given = windows.Scores((2, 5), 1), np.random.default_rng(0).normal(size=(20, 1))
    found = np.vstack([scores.extend(part) for part in np.split(given, [1, 4, 12])])
    for column, length in zip(found.T, (2, 5)):
        assert column == approx(np.convolve(given[:, 0], np.ones(length))[:20])


def test_a_measured_bias_widens_the_error():
    noise = np.random.default_rng(0).normal(size=(33, 1, 10)) * (np.arange(33) > 0)[:, None, None]
    fading = windows.choose(noise + np.array([0, 60, 90, 98, 100])[:, None], True)
    assert fading.window == 4 and not fading.is_short
    assert windows.spread(fading.lines) == approx(np.hypot(windows.spread(noise[:, 0]), 2))
    assert windows.choose(noise + np.array([0, 1, 4, 12, 24])[:, None], True).is_short
    assert windows.choose(noise + np.full((5, 1), 100), True).window == 0
