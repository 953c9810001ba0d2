"""The event simulation: exact traces, closed forms, and what it must flag."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import dsim
from dsim.engines.events.simulator import Simulator
from dsim.experiment.preparation import prepare
from dsim.spec.reading.yaml_io import parse
from tests.helpers import agree_everywhere, agrees, config, queue, run, values


def fixed(value):
    return f"{{dist: deterministic, value: {value}}}"


def trace(network, events):
    """After each event: the time, and the jobs at each step."""
    simulator = Simulator(prepare({"network": parse(network).data}).problems[0].model)
    simulator.reset(np.uint64(1), 0)
    found = []
    for _ in range(events):
        simulator.run("transitions", 1, None)
        found.append((simulator.clock["now"], *simulator.world.steps["jobs"]))
    return found


def two_classes(station):
    return f"""{{kind: queueing_network, stations: {{S: {station}}}, classes: {{
        lo: {{arrival: {fixed(10)}, priority: 2, route: [{{station: S, service: {fixed(4)}}}]}},
        hi: {{arrival: {fixed(11)}, priority: 1,
        route: [{{station: S, service: {fixed(2)}}}]}}}}}}"""


@pytest.mark.parametrize(
    ("station", "ending"),
    [
        ("{discipline: priority}", [(14, 0, 1), (16, 0, 0)]),
        ("{discipline: priority, preemptive: true}", [(13, 1, 0), (16, 0, 0)]),
        ("{discipline: ps}", [(15, 1, 0), (16, 0, 0)]),
        ("{servers: 2}", [(13, 1, 0), (14, 0, 0)]),
    ],
)
def test_trace_of_each_discipline(station, ending):
    assert trace(two_classes(station), 4) == [(10, 1, 0), (11, 1, 1), *ending]


def test_trace_of_blocking_and_loss():
    network = f"""{{kind: tandem_line, arrival: {fixed(2)}, stages: [
        {{capacity: 1, service: {fixed(1)}}}, {{capacity: 1, service: {fixed(4)}}}]}}"""
    # The second job is blocked at 5, so the arrival at 6 is lost; at 7 it moves on.
    assert trace(network, 7) == [
        (2, 1, 0),
        (3, 0, 1),
        (4, 1, 1),
        (5, 1, 1),
        (6, 1, 1),
        (7, 0, 1),
        (8, 1, 1),
    ]


def test_trace_of_a_failure():
    network = queue(fixed(10), fixed(3), f"failures: {{up: {fixed(11)}, repair: {fixed(5)}}}")
    assert trace(network, 4) == [(10, 1), (11, 1), (16, 1), (18, 0)]


def test_a_departure_comes_before_a_simultaneous_arrival():
    found = values(
        run(queue(fixed(1), fixed(1), "capacity: 1"), "{kind: simulation, horizon: 100}")
    )
    assert (found["loss_probability"], found["wip"], found["cycle_time.p95"]) == approx((0, 1, 1))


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
