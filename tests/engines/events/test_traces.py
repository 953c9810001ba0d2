"""Exact event traces of each mechanism."""

import numpy as np
import pytest
from pytest import approx

from dsim.engines.events.simulator import Simulator
from dsim.experiment.preparation import prepare
from dsim.spec.reading.yaml_io import parse
from tests.helpers import agrees, fixed, queue, run, values


def jobs_by_step(simulator):
    clock = simulator.clock
    steps = simulator.world.jobs["step"][clock.job_heads : clock.job_rows]
    return [np.sum(steps == k) for k in range(len(simulator.network.steps))]


def trace(network, events):
    """After each event: the time, and the jobs at each step."""
    simulator = Simulator(prepare({"network": parse(network).data}).problems[0].model)
    simulator.reset(np.uint64(1), 0)
    found = []
    for _ in range(events):
        simulator.run("transitions", 1, None)
        found.append((simulator.now, *jobs_by_step(simulator)))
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


def test_trace_of_two_servers_that_fail_together():
    """Both servers fail at 5 and are back at 7; the job resumes with the work it had left."""
    outages = f"servers: 2, failures: {{up: {fixed(5)}, repair: {fixed(2)}}}"
    assert trace(queue(fixed(4), fixed(3), outages), 7) == [
        (4, 1), (5, 1), (5, 1), (7, 1), (7, 1), (8, 2), (9, 1),
    ]  # fmt: skip


def test_a_blocked_job_outlasts_the_failure_of_its_server():
    """The second job is blocked from 5 to 13, and stranded from 6 to 8. The third waits for it."""
    outages = f"failures: {{up: {fixed(6)}, repair: {fixed(2)}}}"
    network = f"""{{kind: tandem_line, arrival: {fixed(2)}, stages: [
        {{capacity: 2, service: {fixed(1)}, {outages}}}, {{capacity: 1, service: {fixed(10)}}}]}}"""
    assert trace(network, 12)[3:] == [
        (5, 1, 1), (6, 1, 1), (6, 2, 1), (8, 2, 1), (8, 2, 1), (10, 2, 1), (12, 2, 1), (13, 1, 1),
        (14, 1, 1),
    ]  # fmt: skip


def test_a_departure_comes_before_a_simultaneous_arrival():
    found = values(
        run(queue(fixed(1), fixed(1), "capacity: 1"), "{kind: simulation, horizon: 100}")
    )
    assert (found["loss_probability"], found["wip"], found["cycle_time.p95"]) == approx((0, 1, 1))


@pytest.mark.parametrize(
    ("more", "ending"),
    [
        ("", [(14, 0, 1, 1), (16, 0, 1, 0), (19, 0, 0, 0)]),
        ("preemptive: true", [(14, 1, 1, 0), (16, 1, 0, 0), (19, 0, 0, 0)]),
        ("preemptive: true, servers: 2", [(14, 1, 0, 1), (14, 1, 0, 0), (16, 0, 0, 0)]),
    ],
)
def test_trace_of_last_come_first_served(more, ending):
    classes = ", ".join(
        f"c{gap}: {{arrival: {fixed(gap)}, route: [{{station: S, service: {fixed(work)}}}]}}"
        for gap, work in ((10, 4), (11, 3), (12, 2))
    )
    station = f"{{discipline: lcfs, {more}}}"
    network = f"{{kind: queueing_network, stations: {{S: {station}}}, classes: {{{classes}}}}}"
    assert trace(network, 6)[3:] == ending


@pytest.mark.parametrize(("more", "wip"), [("", 0.6 + 0.6**2 / 0.8), ("preemptive: true", 1.5)])
def test_last_come_first_served_has_the_mean_of_fcfs_or_with_preemption_of_sharing(more, wip):
    result = run(queue(0.6, fixed(1), f"discipline: lcfs, {more}"))
    assert result.estimator == "simulation"
    agrees(result.metrics["wip"], wip, 0.01)
