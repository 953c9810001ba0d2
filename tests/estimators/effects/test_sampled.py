"""Gradients by `simulation`, against closed forms and the exact solver."""

import math

import pytest

from tests.helpers import agrees, fixed, queue, refusal, run


def asking(what="all", **options):
    return {
        "kind": "simulation",
        "gradients": what,
        "customers": 4000,
        "replications": 10,
    } | options


def slope(function, at, name):
    up, down = (function(**at | {name: at[name] * (1 + x)}) for x in (1e-6, -1e-6))
    return (up - down) / (2e-6 * at[name])


def test_a_queue_with_general_times_follows_pollaczek_and_khinchine():
    def cycle_time(rate, mean, cv):
        return mean + rate * mean**2 * (1 + cv**2) / (2 - 2 * rate * mean)

    at = {"rate": 0.6, "mean": 1.0, "cv": 0.8}
    network = queue("rate", "{dist: lognormal, mean: mean, cv: cv}")
    result = run(network, asking(customers=10_000), parameters=at)
    for name in at:
        agrees(result.metrics[f"gradient.cycle_time.{name}"], slope(cycle_time, at, name), 0.2)
    agrees(result.metrics["gradient.throughput.rate"], 1.0)
    assert not result.warnings


def test_shown_metrics_get_gradients_percentiles_too():
    shown = ["cycle_time.p95", "station.server.service_level", "station.server.utilization"]
    network = queue(0.5, "{rate: mu}", "within: 1")
    found = run(network, asking(customers=20_000), parameters={"mu": 1}, show=shown).metrics
    agrees(found["gradient.cycle_time.p95.mu"], -math.log(20) / 0.25)
    agrees(found["gradient.station.server.service_level.mu"], math.exp(-0.5))
    agrees(found["gradient.station.server.utilization.mu"], -0.5)


def test_many_parameters_at_once_match_the_product_form():
    route = [{"station": f"s{k}", "service": {"mean": f"t{k}"}} for k in range(6)]
    route[-1]["next"] = {1: "again"}
    at = {f"t{k}": 0.2 + 0.08 * k for k in range(6)} | {"again": 0.1, "rate": 1}
    network = {"kind": "reentrant_line", "arrival": {"rate": "rate"}, "route": route}
    exact = run(network, "exact", parameters=at).metrics
    found = run(network, asking(), parameters=at).metrics
    for name in at:
        truth = exact[f"gradient.wip.{name}"].value
        agrees(found[f"gradient.wip.{name}"], truth, 0.3 * exact["wip"].value / at[name] / truth)


def test_a_steep_metric_gets_a_shorter_step():
    network = queue(200, "{mean: t}", "servers: 200, capacity: 200")
    top = {"parameters": {"t": 1}, "show": ["loss_probability"]}
    truth = run(network, "exact", **top).metrics["gradient.loss_probability.t"].value
    found = run(network, asking(customers=40_000), **top).metrics
    agrees(found["gradient.loss_probability.t"], truth)


@pytest.mark.parametrize(
    ("question", "metric"),
    [
        ({"observe": {"times": [2, 4]}, "show": ["at.4.wip"]}, "at.4.wip"),
        ({"passage": {"until": {"wip": 4}}}, "passage.mean"),
    ],
)
def test_curves_and_passages_agree_with_exact(question, metric):
    network, top = queue(1.2, "{rate: mu}"), {"parameters": {"mu": 1}} | question
    exact = run(network, {"kind": "exact", "gradients": "all"}, **top).metrics
    options = {"kind": "simulation", "gradients": "all", "replications": 10_000}
    name = f"gradient.{metric}.mu"
    agrees(run(network, options, **top).metrics[name], exact[name].value, 0.15)


def test_a_run_from_the_start_may_be_overloaded():
    network = queue(fixed(1), fixed("t"))
    options = asking(customers=11, warmup=0, replications=2)
    found = run(network, options, parameters={"t": 2.3}).metrics["gradient.cycle_time.t"]
    assert found.value == pytest.approx(6)  # the jobs stay for t, 2t - 1, ... 11t - 10


def test_equal_fixed_times_have_a_kink_and_unequal_ones_do_not():
    stages = f"[{{service: {fixed('t')}}}, {{service: {fixed(1)}}}]"
    line = f"{{kind: tandem_line, arrival: {{rate: 0.7}}, stages: {stages}}}"
    tied = run(line, asking(), parameters={"t": 1})
    assert tied.metrics["gradient.cycle_time.t"].value is None
    assert "kink" in tied.warnings[0]
    near = run(line, asking(), parameters={"t": 0.99}).metrics["gradient.cycle_time.t"]
    agrees(near, 1.0)  # the slower stage alone sets the wait


def test_what_cannot_be_given_is_null_if_asked_for_and_otherwise_left_out():
    step = "{station: a, service: {dist: lognormal, mean: t, cv: 1}, next: {1: again}}"
    network = f"{{kind: reentrant_line, arrival: {{rate: 0.3}}, route: [{step}]}}"
    top = {"parameters": {"t": 1, "again": 0}}
    asked = run(network, asking(), **top)
    assert asked.metrics["gradient.wip.again"].value is None
    assert "no gradients by again" in asked.warnings[0]
    unasked = run(network, {"kind": "auto", "customers": 4000, "replications": 10}, **top)
    assert unasked.metrics["gradient.wip.t"] == asked.metrics["gradient.wip.t"]
    assert "gradient.wip.again" not in unasked.metrics and not unasked.warnings
    assert "no gradients by again" in unasked.points[0].details["left_out"][0]


def test_a_rare_loss_has_no_gradient():
    result = run(queue(0.5, "{rate: mu}", "capacity: 11"), asking(), parameters={"mu": 1})
    assert result.metrics["loss_probability"].value > 0
    assert result.metrics["gradient.loss_probability.mu"].value is None
    assert any("too few cases" in text for text in result.warnings)


def test_simulation_gives_gradients_only_when_asked_and_they_move_no_other_number():
    network, top = queue(0.5, "{rate: mu}"), {"parameters": {"mu": 1}}
    plain, asked = (run(network, asking(x), **top).metrics for x in (None, ["mu"]))
    assert not any(name.startswith("gradient.") for name in plain)
    assert plain.items() < asked.items()


def test_a_noisy_ranking_says_how_to_sharpen_it():
    stages = [{"service": {"mean": f"t{k}"}} for k in range(5)]
    network = {"kind": "tandem_line", "arrival": {"rate": 0.85}, "stages": stages}
    at = {f"t{k}": 1 for k in range(5)}
    result = run(network, asking(customers=2000, replications=2), parameters=at)
    (warning,) = (text for text in result.warnings if "too noisy" in text)
    advised = float(warning.split("about ")[1].split()[0].replace(",", ""))
    assert advised > 2 * result.points[0].details["gradient_budgets"] > 4


def test_the_limit_on_events_holds_for_gradients():
    options = asking(max_events=1e5)
    assert "max_events" in refusal(queue(0.5, "{rate: mu}"), options, parameters={"mu": 1})
