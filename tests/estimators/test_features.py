"""Each feature is switched on in turn, and every method must refuse it or agree with `simulation`.

A feature of networks is switched on in each of three small ones, so that every method meets it.
"""

from copy import deepcopy
from dataclasses import fields

import pytest

from dsim.engines.markov.state_count import count_states
from dsim.estimators import registry
from dsim.experiment.preparation import POTENTIAL_ESTIMATORS, prepare
from dsim.models import features
from dsim.models.distributions import Family
from dsim.models.network import Network
from dsim.models.parts import Failure, Source, Station, Step
from dsim.models.problem import Passage, Problem
from tests.helpers import SIGMAS, agree_everywhere, config, refusal, run

METHODS = [kind for kind in registry.KINDS if kind != "auto"]
OTHER_MODELS = {"process": "semi_markov", "decision_process": "decision_process"}


def step(station, mean, **more):
    return {"station": station, "service": {"mean": mean}, **more}


def network(source, *route):
    stations = {x["station"]: {} for x in route}
    classes = {"c": source | {"route": list(route)}}
    return {"kind": "queueing_network", "stations": stations, "classes": classes}


NETWORKS = {
    "line": network({"arrival": {"mean": 2.5}}, step("A", 0.6), step("B", 0.5)),
    "loop": network({"population": 3}, step("A", 0.6), step("B", 0.5)),
    "choice": network(
        {"arrival": {"mean": 4}}, step("A", 0.5), step("B", 0.2), step("B", 0.2, cost=2)
    ),
    "delay": network({"arrival": {"mean": 2.5}}, step("A", 0.6))
    | {"stations": {"A": {"servers": "infinite"}}},
}


def at_station(**keys):
    return lambda spec: spec["network"]["stations"]["A"].update(keys)


def at_step(**keys):
    return lambda spec: spec["network"]["classes"]["c"]["route"][0].update(keys)


def another_step(mean):
    return lambda spec: spec["network"]["classes"]["c"]["route"].insert(1, step("A", mean))


def another_class(**source):
    route = [step("A", 0.6)]
    return lambda spec: spec["network"]["classes"].update(d=source | {"route": route})


def at_class(**keys):
    return lambda spec: spec["network"]["classes"]["c"].update(keys)


def at_network(**keys):
    return lambda spec: spec["network"].update(keys)


def failing(*others, **keys):
    failure = {"up": {"mean": 4}, "repair": {"mean": 1}} | keys
    return at_station(failures=[{k: x for k, x in failure.items() if x}, *others])


def at_second(**keys):
    return lambda spec: spec["network"]["stations"]["B"].update(keys)


def at_step_number(k, **keys):
    return lambda spec: spec["network"]["classes"]["c"]["route"][k].update(keys)


def saturate(spec):
    own = spec["network"]["classes"]["c"]
    own.pop("population", None)
    own["arrival"] = "saturated"


def in_pools(spec):
    route = spec["network"]["classes"]["c"]["route"]
    route[0] = {"pools": [route[0], step("B", 1)]}


ERLANG = at_step(service={"dist": "erlang", "stages": 3, "mean": 0.6})
UNIFORM = at_step(service={"dist": "uniform", "low": 0.5, "high": 0.7})
SWITCHES = {
    "arrivals": [another_class(arrival={"mean": 6})],
    "population": [another_class(population=1)],
    "classes": [another_class(population=2)],
    "routing": [at_step(next={1: 0.2, 2: 0.8})],
    "shared_station": [another_step(0.6)],
    "priorities": [another_step(0.1), at_station(discipline="lbfs")],
    "phase_type": [ERLANG],
    "general_times": [UNIFORM],
    "servers": [at_station(servers=2)],
    "capacity": [at_station(capacity=1)],
    "sharing": [ERLANG, at_station(discipline="ps")],
    "newest_first": [at_station(discipline="lcfs")],
    "preemptive": [another_step(0.3), at_station(discipline="fbfs"), at_station(preemptive=True)],
    "failures": [at_station(failures={"up": {"mean": 4}, "repair": {"mean": 1}})],
    "passage": [lambda spec: spec.update(passage={"until": {"wip": 4}})],
    "observe": [lambda spec: spec.update(observe={"times": [1, 20]})],
    "drops": [at_second(capacity=1), at_second(when_full="lose")],
    "by_busy": [failing(), failing(by="busy")],
    "several_failures": [failing(), failing({"up": {"mean": 8}, "repair": {"mean": 1}})],
    "saturated": [at_second(capacity=2), saturate],
}
"""The last change switches the feature on. Any before it give the feature something to act on."""
CASES = [(feature, name) for feature in SWITCHES for name in ("line", "loop", "choice")]
for case in ("passage", "drops", "saturated"):
    CASES.remove((case, "loop"))

TWO, CREW = at_station(servers=2), at_network(resources={"crew": 1})
FAMILIES = [another_class(arrival={"mean": 4}), at_station(setup=0.2)]
REGULAR = {"up": None, "every": 4, "repair": {"dist": "deterministic", "value": 1}}
RUNS = [0.1] * 20 + [2.5] * 20
ONLY_SIMULATED = {
    "rules": [at_station(discipline="spt")],
    "keeps_job": [TWO, failing(), at_station(keeps_job=True)],
    "keeps_speed": [at_station(speed=[0.5, 4]), at_station(keeps_speed=True)],
    "min_run": [*FAMILIES, at_station(min_run=3)],
    "longest_idle": [TWO, *FAMILIES, at_station(idle_server="longest_idle")],
    "by_jobs": [failing(), failing(by="jobs")],
    "periodic": [failing(), failing(up=None, every={"mean": 4})],
    "planned": [failing(), failing(planned=True)],
    "crew": [TWO, CREW, failing(), failing(needs="crew")],
    "first": [failing(), failing(first=1e9)],
    "staggered": [TWO, failing(**REGULAR), failing(**REGULAR, staggered=True)],
    "batch": [at_station(batch={"max": 3})],
    "setups": FAMILIES,
    "needs": [TWO, CREW, at_step(needs="crew")],
    "handling": [at_station(load=0.2)],
    "interval": [at_step(interval=0.1)],
    "same_server": [TWO, another_step(0.6), at_step_number(1, same_server=1)],
    "fork": [another_step(0.3), at_step(fork=[2, 2], join=3)],
    "regions": [at_network(regions={"r": {"stations": ["A", "B"], "jobs": 1}})],
    "group": [at_class(arrival={"mean": 5}), at_class(group=2)],
    "dues": [at_class(due=1), at_class(due=2)],
    "initial": [at_network(initial_jobs=[{"step": 1, "jobs": 500}])],
    "trace": [
        at_step(service={"dist": "empirical", "values": RUNS}),
        at_step(service={"dist": "trace", "values": RUNS}),
    ],
    "pools": [in_pools],
    "rates": [at_class(arrival={"rate": {"every": 20, "values": [0, 0.8]}})],
    "shifts": [at_station(servers={"every": 5, "values": [1, 0]})],
    "resource_shifts": [
        at_step(needs="crew"),
        CREW,
        at_network(resources={"crew": {"every": 5, "values": [1, 0]}}),
    ],
    "modulation": [at_class(arrival={"dist": "mmpp", "rates": [0, 0.8], "switch": [0.1, 0.1]})],
}
SWITCHES |= ONLY_SIMULATED
CASES += [(feature, "line") for feature in ONLY_SIMULATED]
CASES.append(("general_times", "delay"))

IMPATIENT = [at_station(capacity=4), another_step(0.6), at_step(patience={"mean": 0.3})]
LIMITED = [at_station(capacity=3), at_second(capacity=3), another_step(0.6)]
OF_SERVICES = {
    "patience": [at_step(patience={"mean": 0.3})],
    "on_abandon": [*IMPATIENT, at_step(on_abandon=3)],
    "if_full": [at_station(capacity=1), at_step(if_full=2)],
    "shortest": [*LIMITED, at_step(choose={"shortest_queue": [2, 3]})],
    "in_turn": [*LIMITED, at_step(choose={"round_robin": [2, 3]})],
    "speed": [at_station(speed=[0.7, 3])],
    "within": [at_station(within=0.1), at_station(within=1)],
    "conditions": [lambda spec, n=n: spec.update(conditions={"x": f"A >= {n}"}) for n in (1, 2)],
}
SWITCHES |= OF_SERVICES
CASES += [(feature, "line") for feature in OF_SERVICES]
NETWORKS["backlog"] = NETWORKS["line"] | {"initial_jobs": [{"step": 1, "jobs": 2}]}
CASES += [("speed", "loop"), ("passage", "backlog")]
CUT = 12


def switched(name, changes):
    spec = {"network": deepcopy(NETWORKS[name])}
    for change in changes:
        change(spec)
    return deepcopy(spec)


def fitting(problems):
    """The methods to run. Potentials are slow on a large chain, and meet each feature on others."""
    kinds = registry.fitting(problems)
    if "direct_potentials" in kinds and count_states(problems[0].model, CUT) > 400:
        return [kind for kind in kinds if kind not in POTENTIAL_ESTIMATORS]
    return kinds


def solve(spec, kind):
    options = registry.method(kind).options(prepare(spec).problems[0])
    length = {"transitions": 30_000} if "transitions" in options else {}
    cut = {"max_jobs": CUT} if "max_jobs" in options and kind != "exact" else {}
    return run(estimator={"kind": kind, **length, **cut}, **spec)


@pytest.mark.parametrize(("feature", "name"), CASES)
def test_every_method_refuses_a_feature_or_agrees_with_simulation(feature, name):
    spec = switched(name, SWITCHES[feature])
    problems = prepare(spec).problems
    assert feature in {use.feature for use in features.uses(problems[0])}
    simulated = solve(spec, "simulation")
    for kind in METHODS:
        if feature not in registry.method(kind).supports:
            assert f"which {kind} doesn't support" in refusal(estimator=kind, **spec)
        elif kind == "simulation" or kind not in fitting(problems):
            continue
        elif kind.endswith("_iteration"):
            check_schedule(solve(spec, kind), simulated, problems[0].model)
        elif kind == "product_form_fit" and feature in ("phase_type", "general_times"):
            assert "approximation" in solve(spec, kind).warnings[0]
        else:
            check_agreement(solve(spec, kind), simulated)


def gap(x, y):
    """The difference of two estimates, in standard errors, beyond a truncation's error."""
    error = ((x.stderr or 0) ** 2 + (y.stderr or 0) ** 2) ** 0.5
    return (abs(x.value - y.value) - 1e-3 * abs(y.value)) / (error + 1e-12)


def check_agreement(result, simulated, prefix=""):
    names = [x for x in simulated.metrics if x in result.metrics and x.startswith(prefix)]
    if any("Little" in warning for warning in result.warnings):
        names = [x for x in names if not x.endswith("cycle_time")]
    assert names
    assert [x for x in names if gap(result.metrics[x], simulated.metrics[x]) > SIGMAS] == []


def check_schedule(result, simulated, model):
    """The best schedule is no worse than the spec's, and leaves alone a station before its own."""
    assert gap(result.metrics["baseline.cost"], simulated.metrics["cost"]) <= SIGMAS
    assert result.metrics["cost"].value <= 1.001 * result.metrics["baseline.cost"].value
    if len(model.steps_at[0]) == 1 and not model.can_fill(1):
        check_agreement(result, simulated, "station.A.")


@pytest.mark.parametrize("feature", [x for x in SWITCHES if x not in ("passage", "observe")])
def test_a_feature_changes_the_answer_so_that_ignoring_it_would_show(feature):
    changes = SWITCHES[feature]
    length = {"warmup": 0, "horizon": 2000} if feature in ("first", "staggered", "initial") else {}
    estimator = length or {"kind": "simulation", "transitions": 40_000}
    on, off = (
        run(estimator=estimator, **switched("line", x)).metrics for x in (changes, changes[:-1])
    )
    assert max(gap(on[x], off[x]) for x in on if x in off) > 2 * SIGMAS


@pytest.mark.parametrize("feature", OTHER_MODELS)
def test_a_method_refuses_a_kind_of_model_that_it_has_not_declared(feature):
    spec = config(OTHER_MODELS[feature])
    others = [kind for kind in METHODS if feature not in registry.method(kind).supports]
    assert others
    for kind in others:
        message = refusal(spec["network"], kind, parameters=spec["parameters"])
        assert f"the model is {features.FEATURES[feature]}, which {kind} doesn't" in message


def test_every_feature_is_switched_on_for_each_method_that_declares_it():
    assert {"network", *OTHER_MODELS, *SWITCHES} == features.FEATURES.keys()
    met = {kind: set(OTHER_MODELS) for kind in METHODS}
    for kind in registry.fitting(
        prepare(config("decision_process", passage={"until": "new"})).problems
    ):
        met[kind].add("passage")  # that of a decision process; tests/estimators/policies checks it
    for feature, name in CASES:
        problems = prepare(switched(name, SWITCHES[feature])).problems
        for kind in fitting(problems):
            met[kind] |= {use.feature for use in features.uses(problems[0])}
    assert {kind: registry.method(kind).supports - met[kind] for kind in METHODS} == {
        kind: set() for kind in METHODS
    }


BASICS = {
    Station: "name",
    Failure: "up repair",
    Step: "name station job_class source service rank cost next exit family",
    Source: "arrival population entries placed",
    Network: "stations classes sources steps resources regions borrowed_streams",
    Passage: "times start wip floor states",
    Problem: (
        "model parameters gradients passage warnings observation increments shown scenario rebuild"
    ),
}


@pytest.mark.parametrize("part", BASICS, ids=lambda part: part.__name__)
def test_no_field_of_a_model_escapes_being_a_feature(part):
    """Declare a new field with `parts.feature`, or report it in `features.uses`. Families,
    resources and regions act only through fields that are declared.
    """
    undeclared = [field.name for field in fields(part) if "feature" not in field.metadata]
    assert undeclared == BASICS[part].split()


def test_no_family_of_distributions_escapes():
    """All but a trace and a map draw independent times. One that doesn't must be a feature."""
    assert " ".join(family.name.lower() for family in Family) == (
        "exponential deterministic uniform triangular gamma lognormal weibull phase_type empirical "
        "normal pareto trace map"
    )


def test_a_refusal_names_the_feature_its_place_and_the_methods_that_fit():
    spec = switched("line", SWITCHES["failures"])
    message = refusal(estimator="ipa", **spec)
    assert "station A has `failures`, which ipa doesn't support" in message
    assert "use exact, simulation, likelihood_ratio" in message


@pytest.mark.parametrize(
    ("name", "keys", "kind"),
    [
        ("loop", {"capacity": 3}, "product_form_fit"),
        ("line", {"discipline": "lbfs", "preemptive": True}, "ipa"),
    ],
)
def test_a_key_that_can_have_no_effect_is_no_reason_to_refuse(name, keys, kind):
    plain = solve(switched(name, []), "exact")
    assert agree_everywhere(solve(switched(name, [at_station(**keys)]), kind), plain) > 10
