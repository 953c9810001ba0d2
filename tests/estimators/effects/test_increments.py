"""The effect of one more, `gradients: stations`, and gradients by differences of `exact`."""

import math

import pytest

from tests.helpers import agrees, finite_difference, process, queue, refusal, run, values

LINE = """{kind: tandem_line, arrival: {rate: 0.6}, stages: [
    {name: cut, service: {mean: 1.2}}, {name: sew, service: {mean: 1}, speed: 2}]}"""


def erlang_b(load, servers):
    terms = [load**k / math.factorial(k) for k in range(servers + 1)]
    return terms[-1] / sum(terms)


@pytest.mark.parametrize("service", ["{mean: 3}", "{dist: lognormal, mean: 3, cv: 1}"])
def test_one_more_bed_follows_erlang_b(service):
    network = queue(2, service, "servers: beds, capacity: beds")
    found = run(network, parameters={"beds": 7}).metrics["increment.loss_probability.beds"]
    truth = erlang_b(6, 8) - erlang_b(6, 7)
    if found.stderr is None:
        assert found.value == pytest.approx(truth)
    else:
        agrees(found, truth, 0.01)


def test_a_named_estimator_gives_increments_only_when_asked():
    network, top = queue(0.5, more="servers: c"), {"parameters": {"c": 1}}
    assert "increment.wip.c" not in run(network, "exact", **top).metrics
    asked = run(network, "{kind: exact, gradients: [c]}", **top)
    assert asked.metrics["increment.wip.c"].value == pytest.approx(8 / 15 - 1)


def test_one_more_that_overloads_is_null_with_the_reason():
    network = "{kind: queue, arrival: {rate: 0.3}, group: n, service: {rate: 1}}"
    options = "{kind: simulation, gradients: all, customers: 20000}"
    result = run(network, options, parameters={"n": 3})
    assert result.metrics["increment.wip.n"].value is None
    assert any("overloaded" in text for text in result.warnings)


@pytest.mark.parametrize("kind", ["auto", "exact", "simulation", "likelihood_ratio", "ipa"])
def test_stations_need_no_parameters(kind):
    length = {} if kind in ("auto", "exact") else {"customers": 8000, "replications": 10}
    result = run(LINE, {"kind": kind, "gradients": "stations"} | length)
    for name, load in (("cut", 0.72), ("sew", 0.3)):
        with_two = load / (1 - load**2 / 4)
        truths = {
            f"gradient.wip.station.{name}.speed": -load / (1 - load) ** 2,
            f"increment.wip.station.{name}.servers": with_two - load / (1 - load),
        }
        for metric, truth in truths.items():
            if length:
                agrees(result.metrics[metric], truth, 0.6 / abs(truth))
            else:
                assert result.metrics[metric].value == pytest.approx(truth)
    assert not result.points[0].parameters


def test_another_server_brings_its_place_and_works_every_shift():
    def network(servers, capacity):
        return queue(2, more=f"servers: {{every: 5, values: {servers}}}, capacity: {capacity}")

    found = values(run(network([1, 2], 4), "{kind: exact, gradients: stations}"))
    more = values(run(network([2, 3], 5), "exact"))
    gap = more["throughput"] - found["throughput"]
    assert found["increment.throughput.station.server.servers"] == pytest.approx(gap)


def test_only_the_most_promising_of_many_stations_get_another_server():
    stages = [{"name": f"s{k}", "service": {"mean": 0.2 + k / 25}} for k in range(15)]
    line = {"kind": "tandem_line", "arrival": {"rate": 1}, "stages": stages}
    result = run(line, "{kind: exact, gradients: stations}")
    tried = {k for k in range(15) if f"increment.wip.station.s{k}.servers" in result.metrics}
    assert tried == set(range(3, 15))


def test_exact_gives_the_gradient_of_a_shown_metric():
    network, shown = queue(0.5, "{rate: mu}", "within: 1"), "station.server.service_level"
    found = run(network, parameters={"mu": 1}, show=[shown]).metrics[f"gradient.{shown}.mu"]
    assert found.value == pytest.approx(math.exp(-0.5), rel=1e-7) and found.ci is None


def test_exact_gives_the_gradient_of_a_curve():
    network = queue("rate", "{rate: mu}", "servers: infinite")
    top = {"parameters": {"rate": 2, "mu": 0.5}, "observe": {"times": [3]}, "show": ["at.3.wip"]}
    found = values(run(network, "{gradients: all}", **top))
    assert found["gradient.at.3.wip.rate"] == pytest.approx(2 * -math.expm1(-1.5))


def test_exact_gives_the_gradient_of_a_passage_of_a_process():
    moves = "{from: a, to: b, rate: x}, {from: b, to: a, rate: 2}, {from: b, to: c, rate: 1}"
    model = process("[a, b, c]", moves + ", {from: c, to: a, rate: 1}")
    top = {"passage": {"until": {"state": "c"}}}
    found = values(run(model, "{gradients: [x]}", parameters={"x": 3}, **top))
    truth = finite_difference(model, "exact", {"x": 3}, "x", "passage.mean", **top)
    assert found["gradient.passage.mean.x"] == pytest.approx(truth) == pytest.approx(-1 / 3)


@pytest.mark.parametrize(
    ("wanted", "parameters", "words"),
    [
        ("all", {}, "gradients: stations"),
        ("statons", {}, "did you mean 'stations'"),
        ("[spare]", {"spare": 1}, "spare is not used"),
    ],
)
def test_a_wish_that_cannot_be_met_is_refused(wanted, parameters, words):
    assert words in refusal(queue(), f"{{gradients: {wanted}}}", parameters=parameters)


def test_a_shown_gradient_is_given():
    shown = "gradient.station.server.wait.mu"
    found = run(queue(0.5, "{rate: mu}"), parameters={"mu": 1}, show=["wip", shown]).metrics
    assert found[shown].value == pytest.approx(-3)
