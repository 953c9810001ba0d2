"""Time keeps its digits, and fixed times tie as their decimals do."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from dsim.engines.events.ticks import ticks_per_unit
from tests.helpers import agrees, fixed, queue, run, values

SHORT = "{kind: simulation, customers: 2000}"


@given(
    st.lists(st.fractions(Fraction(1, 1000), 1000, max_denominator=1000), min_size=1, max_size=3)
)
def test_ticks_keep_the_ratios_of_simple_fractions(times):
    scale = ticks_per_unit(np.unique([float(x) for x in times]))
    ticks = [round(float(x) * scale) for x in times]
    assert [Fraction(x, ticks[0]) for x in ticks] == [x / times[0] for x in times]


@pytest.mark.parametrize("gap", ["0.7", "0.1", "1/3", "10/60", "7e-13", "sqrt(2)", "0.123456789"])
@pytest.mark.parametrize("servers", [3, 7])
def test_servers_that_are_just_enough_lose_nothing(gap, servers):
    room = f"servers: {servers}, capacity: {servers}"
    found = values(run(queue(fixed(gap), fixed(f"{servers} * {gap}"), room), SHORT))
    assert (found["loss_probability"], found["wip"]) == (0, approx(servers, rel=1e-9))


def test_servers_that_are_not_quite_enough_lose_jobs():
    network = queue(fixed(0.7), fixed(2.100000001), "servers: 3, capacity: 3")
    assert values(run(network, SHORT))["loss_probability"] == approx(0.25, abs=1e-3)


def test_fixed_times_tie_after_a_random_start():
    """A job leaves B just as the next comes from A by way of two steps of 0.1 and 0.2."""
    network = f"""{{kind: queueing_network, classes: {{c: {{arrival: {{rate: 3}}, route: [
        {{station: A, service: {fixed(0.3)}}}, {{station: B, service: {fixed(0.1)}}},
        {{station: B, service: {fixed(0.2)}}}]}}}}, stations: {{A: , B: {{discipline: lbfs}}}}}}"""
    assert values(run(network, SHORT))["station.B.wait"] == 0


def test_shared_service_ends_on_the_tick():
    """Three jobs come together and share the server, so all end as the next three come."""
    route = [{"station": "A", "service": {"dist": "deterministic", "value": 0.7}}]
    source = {"arrival": {"dist": "deterministic", "value": 2.1}, "route": route}
    network = {
        "kind": "queueing_network",
        "stations": {"A": {"discipline": "ps", "capacity": 3}},
        "classes": dict.fromkeys("abc", source),
    }
    found = values(run(network, SHORT))
    assert (found["loss_probability"], found["cycle_time"]) == (0, approx(2.1, rel=1e-12))


def test_a_passage_that_ends_at_one_of_its_times_is_within_it():
    passage = "{until: {wip: 3}, times: [0.29999, 0.3]}"
    found = values(run(queue(fixed(0.1), fixed(9)), "simulation", passage=passage))
    assert (found["passage.probability.0.29999"], found["passage.probability.0.3"]) == (0, 1)


@pytest.mark.parametrize("station", ["", "discipline: ps", "servers: infinite"])
@pytest.mark.parametrize(("gap", "work"), [(86400, 1e-6), (3e9, 1e-9)])
def test_short_work_between_long_gaps(station, gap, work):
    found = values(run(queue(f"{{mean: {gap}}}", fixed(work), station), "simulation"))
    assert found["cycle_time"] == approx(work, rel=1e-9, abs=0)
    assert found["wip"] == approx(found["throughput"] * work, rel=1e-9, abs=0)


@pytest.mark.parametrize("kind", ["simulation", "ipa"])
def test_bursts_of_short_work_between_long_gaps(kind):
    """GI/M/1: the cycle time is 1 / (mu (1 - s)), where s = 0.5 / (2 - s) in microseconds."""
    bursts = "{dist: hyperexponential, probabilities: [0.5, 0.5], rates: [1e6 / t, 1e-7 / t]}"
    metrics = run(queue(bursts, "{mean: 1e-6 * t}"), kind, parameters={"t": 1}).metrics
    assert metrics["cycle_time"].stderr < 1e-8
    agrees(metrics["cycle_time"], 1e-6 * math.sqrt(2))
    if kind == "ipa":  # t is the unit of time
        assert metrics["gradient.cycle_time.t"].value == approx(
            metrics["cycle_time"].value, rel=1e-5, abs=0
        )


def test_a_clock_that_overflows_is_flagged():
    result = run(queue("{mean: 1e307}", "{mean: 1}"), SHORT)
    assert not result.trusted and "longer unit" in result.warnings[0]
