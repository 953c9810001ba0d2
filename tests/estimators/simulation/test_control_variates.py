"""Control variates for the simulation of a network, against closed forms and the plain run."""

import functools

import pytest

from dsim.engines.tally import SHARES
from tests.helpers import agree_everywhere, agrees, config, fixed, queue, refusal, run, values

SHORT = "customers: 3000, warmup: 500"


def both(network, options=SHORT, **top):
    """The run without them, and the default."""
    return [
        run(network, f"{{kind: simulation, {options}, {more}}}", **top)
        for more in ("control_variates: false", "")
    ]


def state(result):
    return result.points[0].details["control_variates"]


def narrowing(plain, controlled, name):
    return plain.metrics[name].stderr / controlled.metrics[name].stderr


@functools.cache
def fab():
    spec = config("fab")
    return both(spec["network"], "customers: 1500", parameters=spec["parameters"])


def test_they_keep_the_answer_of_a_queue_and_cut_its_error():
    plain, controlled = both(queue(0.7))
    assert (state(plain), state(controlled)) == ("off", "on")
    assert agree_everywhere(controlled, run(queue(0.7), "exact")) > 10
    assert narrowing(plain, controlled, "wip") > 1.5
    assert 3 < narrowing(plain, controlled, "station.server.utilization") < 15
    for name in ("cycle_time.p95", "station.server.wait.p50"):
        assert controlled.metrics[name].ci == pytest.approx(plain.metrics[name].ci, rel=1e-9)


def test_what_adds_up_still_does():
    found = values(fab()[1])
    for station in ("litho", "etch", "furnace", "inspection"):
        own = f"station.{station}."
        assert sum(found[own + share] for share in SHARES) == pytest.approx(1, abs=1e-12)
        assert found[own + "wait"] * found[own + "throughput"] == pytest.approx(
            found[own + "queue"]
        )
        by_class = found[f"class.hot.{own}jobs"] + found[f"class.regular.{own}jobs"]
        assert by_class == pytest.approx(found[own + "jobs"], rel=1e-12)
    for name in ("wip", "throughput"):
        by_class = found[f"class.hot.{name}"] + found[f"class.regular.{name}"]
        assert by_class == pytest.approx(found[name], rel=1e-12)
    assert min(found.values()) >= 0


def test_no_interval_of_a_fab_gets_much_wider():
    gains = [narrowing(*fab(), name) for name, x in fab()[0].metrics.items() if x.stderr]
    assert min(gains) > 0.85 and narrowing(*fab(), "wip") > 1.2


def test_a_metric_that_they_would_harm_is_left_alone():
    """Completions in a slice depend on its luck, but those of a whole run hardly do."""
    plain, controlled = both(queue(fixed(1.4)))
    assert narrowing(plain, controlled, "throughput") > 0.99
    assert narrowing(plain, controlled, "wip") > 1.5


def test_what_is_exact_stays_so():
    route = "[{station: a, service: {mean: 1}}, {station: b, service: {mean: 0.7}}]"
    network = f"{{kind: queueing_network, classes: {{c: {{population: 3, route: {route}}}}}}}"
    plain, controlled = both(network)
    assert controlled.metrics["wip"].ci == pytest.approx(plain.metrics["wip"].ci, rel=1e-14)
    assert agree_everywhere(controlled, run(network, "exact")) > 10
    assert narrowing(plain, controlled, "throughput") > 2


@pytest.mark.parametrize("chance", [1e-9, 2e-5, 0.3])
def test_a_branch_misleads_them_at_no_chance(chance):
    first = {"station": "a", "service": {"mean": 1}, "next": {"last": chance}}
    route = [first, {"name": "last", "station": "b", "service": {"mean": 1}}]
    jobs = {"arrival": {"rate": 0.6}, "route": route}
    network = {"kind": "queueing_network", "classes": {"c": jobs}}
    found = run(network, f"{{kind: simulation, {SHORT}}}").metrics
    agrees(found["wip"], 1.5 + 0.6 * chance / (1 - 0.6 * chance), 0.01)
    agrees(found["throughput"], 0.6, 0.002)


def test_a_long_line_pools_its_luck():
    stages = [{"service": {"mean": 0.5}}] * 40
    line = {"kind": "tandem_line", "arrival": {"rate": 1}, "stages": stages}
    plain, controlled = both(line, "customers: 1000, warmup: 300, replications: 16")
    agrees(controlled.metrics["wip"], 40)
    assert narrowing(plain, controlled, "wip") > 1.3


def test_a_run_from_the_start_has_them():
    """Infinitely many servers hold 5 (1 - exp(-t)) jobs."""
    network = queue(5, more="servers: infinite")
    plain, controlled = both(network, "horizon: 20, warmup: 0, replications: 64")
    agrees(controlled.metrics["wip"], 5 * (1 - 1 / 20))
    assert narrowing(plain, controlled, "wip") > 1.5


def test_few_replications_have_them():
    plain, controlled = both(queue(0.7), "customers: 50000, replications: 2")
    agrees(controlled.metrics["wip"], 0.7 / 0.3)
    assert narrowing(plain, controlled, "wip") > 1.5


def test_arrivals_that_depend_on_each_other_are_no_control():
    """Their gaps have the known mean only in the long run."""
    bursts = "{dist: mmpp, rates: [0.1, 0.9], switch: [0.01, 0.01]}"
    result = run(queue(bursts, fixed(1)), f"{{kind: simulation, {SHORT}, replications: 10}}")
    assert state(result) == "off, as nothing that is drawn can serve as one"


@pytest.mark.parametrize(
    "service, options, why",
    [
        ("{dist: pareto, shape: 3, scale: 0.5}", "warmup: 10", "has too heavy a tail"),
        ("{mean: 1}", "warmup: 0, replications: 5", "they need 10 replications"),
    ],
)
def test_the_result_says_why_they_are_off(service, options, why):
    plain, asked = (
        run(
            queue(0.5, service),
            f"{{kind: simulation, horizon: 100, {options}, control_variates: {x}}}",
        )
        for x in ("false", "true")
    )
    assert why in state(asked) and asked.metrics == plain.metrics


def test_a_curve_has_none_and_says_so():
    estimator = "{kind: simulation, control_variates: true, replications: 10}"
    assert state(run(queue(), estimator, observe="{times: [1]}")) == "off, as `observe` has none"
    passage = "{until: {wip: 3}}"
    assert "no use for control_variates" in refusal(queue(), estimator, passage=passage)


def test_they_loosen_no_difference():
    """A small change downstream leaves the noise upstream to cancel, which no fit can match."""
    stages = "[{service: {mean: first}}, {service: {mean: second}}]"
    network = f"{{kind: tandem_line, arrival: {{rate: 0.8}}, stages: {stages}}}"
    scenarios = "{base: {}, near: {second: 0.505}, far: {first: 0.8}}"
    top = {"parameters": {"first": 1, "second": 0.5}, "scenarios": scenarios}
    plain, controlled = (x.points for x in both(network, "horizon: 5000, warmup: 500", **top))
    for before, after in zip(plain[1:], controlled[1:]):
        for name in ("wip", "throughput", "cycle_time", "station.1.jobs"):
            errors = [x.metrics[f"difference.{name}"].stderr for x in (before, after)]
            assert errors[1] <= 1.12 * errors[0]
    near, far = (x.metrics["difference.wip"] for x in controlled[1:])
    agrees(near, 0.404 / 0.596 - 0.4 / 0.6)
    agrees(far, 0.64 / 0.36 - 4)
    assert far.stderr < plain[2].metrics["difference.wip"].stderr / 1.3
    assert far.value == controlled[2].metrics["wip"].value - controlled[0].metrics["wip"].value
