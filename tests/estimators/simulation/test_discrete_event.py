"""The event simulation: closed forms, and what it must flag."""

import math

import pytest
from pytest import approx
from scipy import stats

import dsim
from tests.helpers import agree_everywhere, agrees, config, queue, run

LAWS = {
    "{dist: deterministic, value: 1}": (1, 0),
    "{dist: uniform, low: 0.5, high: 1.5}": stats.uniform(0.5, 1).stats(),
    "{dist: triangular, low: 0.2, mode: 0.5, high: 2}": stats.triang(1 / 6, 0.2, 1.8).stats(),
    "{dist: erlang, stages: 3, rate: 4}": stats.gamma(3, scale=0.25).stats(),
    "{dist: gamma, mean: 1, cv: 1.5}": (1, 2.25),
    "{dist: gamma, shape: 2.5, scale: 0.4}": (1, 0.4),
    "{dist: lognormal, mean: 1.1, sd: 0.7}": (1.1, 0.49),
    "{dist: weibull, shape: 1.7, scale: 1}": stats.weibull_min(1.7).stats(),
    "{dist: hyperexponential, probabilities: [0.25, 0.75], rates: [0.5, 2]}": (
        0.875,
        2.375 - 0.875**2,
    ),
    "{dist: cox, rates: [1, 2], continue: [0.5]}": (1.25, 2.75 - 1.25**2),
    "{dist: empirical, values: [0.5, 0.5, 2]}": (1, 0.5),
}


@pytest.mark.parametrize("law", LAWS)
def test_every_distribution_obeys_pollaczek_khinchine(law):
    mean, variance = LAWS[law]
    metrics = run(queue(0.5, law), "{kind: simulation, customers: 20000}").metrics
    agrees(metrics["station.server.utilization"], 0.5 * mean, 0.01)
    agrees(
        metrics["station.server.wait"], 0.5 * (variance + mean**2) / (2 * (1 - 0.5 * mean)), 0.03
    )


def test_percentiles_of_an_exponential_cycle_time():
    metrics = run(queue(0.5), "simulation").metrics
    for p in (50, 95, 99):
        agrees(metrics[f"cycle_time.p{p}"], -2 * math.log(1 - p / 100), 0.01)


@pytest.mark.parametrize(
    "station", ["discipline: ps", "discipline: ps, servers: 3", "servers: infinite"]
)
def test_insensitive_stations(station):
    network = queue(0.7, "{dist: lognormal, mean: 1, cv: 1.5}", station)
    assert agree_everywhere(run(network, "simulation"), run(network, "exact")) > 8


def test_littles_law_in_the_fab():
    metrics = dsim.run(config("fab")).metrics
    for prefix in ("", "class.hot.", "class.regular."):
        wip, rate, time = (metrics[prefix + name] for name in ("wip", "throughput", "cycle_time"))
        assert abs(wip.value - rate.value * time.value) < wip.stderr
    agrees(metrics["station.litho.utilization"], 0.5 * 2.9 / 0.92 / 2, 0.01)


def lu_kumar(slow):
    steps = [("A", 0.1, 2), ("B", slow, 1), ("B", 0.1, 2), ("A", slow, 1)]
    route = [{"station": s, "service": {"mean": m}, "priority": p} for s, m, p in steps]
    return {
        "kind": "reentrant_line",
        "arrival": {"rate": 1},
        "discipline": "priority",
        "preemptive": True,
        "route": route,
    }


@pytest.mark.parametrize(
    ("slow", "estimator"),
    [
        (0.6, "simulation"),
        (0.52, "simulation"),
        (0.85, "simulation"),
        (0.6, "likelihood_ratio"),
        (0.6, "exact"),
        (0.6, "auto"),
    ],
)
def test_divergence_is_flagged(slow, estimator):
    result = run(lu_kumar(slow), estimator)
    assert not result.trusted and result.metrics["wip"].value is None
    assert "diverging" in result.warnings[0] or "simulation" in result.warnings[0]


def test_heavy_but_stable_lines_are_not_flagged():
    spec = config("reentrant_lbfs")
    heavy = spec["parameters"] | {"lambda": 0.95 * 1.5 / 13}
    for result in (
        run(
            spec["network"], "{kind: simulation, horizon: 1e6, replications: 10}", parameters=heavy
        ),
        run(lu_kumar(0.45), "simulation"),
    ):
        assert result.trusted and result.metrics["wip"].value > 0


@pytest.mark.parametrize(
    "estimator",
    ["simulation", "exact", "likelihood_ratio", "improved_standard_clock", "direct_potentials"],
)
def test_deadlock_is_flagged(estimator):
    network = """{kind: reentrant_line, arrival: {rate: 0.4},
        stations: {A: {capacity: 2}, B: {capacity: 1}},
        route: [{station: A, service: {rate: 2}}, {station: B, service: {rate: 1}},
        {station: A, service: {rate: 2}}]}"""
    result = run(network, estimator)
    assert not result.trusted and "deadlock: blocked jobs at A, B" in result.warnings[0]


def test_a_sweep_shares_its_random_numbers():
    """Doubling every time gives the same path at half the speed."""
    network = queue("{mean: 2 * t}", "{dist: gamma, mean: t, cv: 0.7}")
    first, second = run(network, "simulation", sweep={"t": [1, 2]}).points
    assert second.metrics["wip"].value == approx(first.metrics["wip"].value, rel=1e-9)


def test_an_unseen_loss_is_null_and_a_short_run_says_so():
    result = run(
        queue(0.9, more="capacity: 400"), "{kind: simulation, customers: 300, replications: 10}"
    )
    assert result.metrics["loss_probability"].value is None
    assert any("too short" in text for text in result.warnings) and any(
        "no loss" in text for text in result.warnings
    )


def test_one_replication_is_cut_into_batches():
    agrees(
        run(queue(0.5), "{kind: simulation, customers: 400000, replications: 1}").metrics["wip"],
        1,
        0.02,
    )


def test_many_priority_levels_and_many_jobs():
    """More ranks than one word of the mask holds, and more jobs than the first allocation."""
    route = [{"station": "A", "service": {"mean": 0.005}} for _ in range(150)] + [
        {"station": "Z", "service": {"mean": 900}}
    ]
    network = {
        "kind": "reentrant_line",
        "arrival": {"rate": 1},
        "discipline": "lbfs",
        "route": route,
        "stations": {"Z": {"servers": "infinite"}},
    }
    metrics = run(
        network, "{kind: simulation, horizon: 3000, warmup: 10000, replications: 12}"
    ).metrics
    agrees(metrics["station.A.jobs"], 0.75 + 0.75**2 * (1 + 1 / 150) / 0.5)
    agrees(metrics["station.Z.jobs"], 900)
