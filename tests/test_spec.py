"""Reading specs: as people type them, with mistakes, past the limits, and at random."""

import copy
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import dsim
from dsim import limits
from dsim.experiment.preparation import Changes, prepare
from dsim.models.dual import Dual
from dsim.spec.reading import document, yaml_io
from dsim.spec.values.expressions import ExpressionError, evaluate, parse
from tests.helpers import CONFIGS, config, queue, refusal, run, values

CLEAN = """\
seed: 1
parameters: {λ: 0.5, größe: 2}
network:
  kind: tandem_line
  arrival: {rate: λ}
  stages:
    - {name: Säge, service: {dist: erlang, stages: 2, mean: 1}, capacity: 4}
    - {name: 焊接, service: {dist: erlang, stages: 2, mean: 1}, servers: größe, capacity: 3}
estimator: {kind: exact}
"""
TYPED = """\
---
shared: &two {Dist: ERLANG, Stages: 2e0, mean: 1}
Seed: 1e0
Parameters: {λ: 5e-1, größe: 02}
NETWORK:
  Kind: Tandem-Line
  Arrival: {Rate: min(λ, 7)}
  Stages:
    - &first {name: Säge, Service: *two, capacity: 4, discipline: FIFO}
    - {<<: *first, name: 焊接, servers: größe, capacity: 3.0}
Estimator: Exact
"""


def from_file(tmp_path, content):
    (tmp_path / "spec.yaml").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    return dsim.run(tmp_path / "spec.yaml", backend="serial")


def mistakes(tmp_path, content):
    with pytest.raises(dsim.SpecError) as caught:
        from_file(tmp_path, content)
    return str(caught.value).replace(f"{tmp_path}/", "")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace(": ", ":\u00a0").replace("ä", "a\u0308").encode(),
        ("# encoding: gb18030\n" + CLEAN).encode("gb18030"),
        "# Größe\n".encode("cp1252") + CLEAN.encode(),
        TYPED.encode(),
    ],
    ids=range(9),
)
def test_other_ways_to_save_or_type_a_spec(tmp_path, content):
    assert from_file(tmp_path, content).metrics == from_file(tmp_path, CLEAN).metrics


def test_a_code_page_is_not_guessed(tmp_path):
    message = mistakes(tmp_path, "seed: 1\nname: Säge\n".encode("cp1252"))
    assert "line 2" in message and "UTF-8" in message


def test_names_stay_as_typed():
    names = ["on", "no", "010", "1.10", "1:10", "True"]
    result = run(f"{{kind: semi_markov, states: [{', '.join(names)}], transitions: [{{rate: 1}}]}}")
    assert [name[12:] for name in result.metrics if name.startswith("probability.")] == names


def test_every_mistake_is_listed_at_once(tmp_path):
    spec = """\
parameters: {mu: 2}
network:
  kind: reentrant_line
  arrival: {rate: 0,5}
  discipline: lfbs
  route:
    - {station: A, servce: {rate: -1}}
    - {station: B, service: {rate: muu}, next: {thrid: 1}}
    - {name: third, station: B}
    - {station: C, service: {dist: uniform, low: 3, high: 2}}
estimator: {kind: simulaton, replications: 2.5}
"""
    expected = [
        (4, "network.arrival.rate", "comma"),
        (5, "network.discipline", "'lfbs'; did you mean"),
        (7, "network.route.1.servce", "did you mean 'service'"),
        (7, "network.route.1.servce.rate", "must be above 0, but it is -1"),
        (8, "network.route.2.next.thrid", "did you mean 'third'"),
        (8, "network.route.2.service.rate", "did you mean 'mu'"),
        (9, "network.route.3", "'service' is missing"),
        (10, "network.route.4.service", "low is above high"),
        (11, "estimator.replications", "2.5"),
        (11, "estimator.kind", "did you mean 'simulation'"),
    ]
    lines = mistakes(tmp_path, spec).splitlines()
    assert len(lines) == len(expected)
    for line, (number, key, words) in zip(lines, expected):
        assert line.startswith(f"spec.yaml, line {number}: {key}: ") and words in line


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("", "dsim init"),
        ("network:\n\tkind: queue", "spaces, not tabs"),
        ("seed: 1\nseed: 2", "duplicate key, first on line 1"),
        ("seed: 1\nSeed: 2", "duplicate key"),
        ("network: !!python/object/apply:os.getcwd []", "tag"),
        ("network: &a [*a]", "anchor"),
        (f"network: {queue('r')}\nsweep: {{r: [0,6, 0,7]}}", "comma"),
        (f"network: {queue()}\nestimator:\n  horizon: 1,000", "comma"),
        (f"network: {queue('a')}\nparameters: {{a: b, b: a}}", "circle"),
        (f"network: {queue('1/0')}", "finite"),
        (f"network: {queue('2 per hour')}", "leave out units"),
        (f"network: {queue(more='servers: 1.5')}", "whole number"),
        ("network: {kind: queue, arrival: {rate:1}, service: {rate: 2}}", "space after the colon"),
        (f"network: {queue()}\nestimator: {{kind: exact, cycles: 5}}", "no use for cycles"),
        (f"network: {queue()}\nestimator: {{horizon: 5, cycles: 5}}", "one length"),
        (
            f"network: {queue()}\nestimator: {{kind: standard_clock, warmup: 5}}",
            "no use for warmup",
        ),
        (
            (
                f"network: {queue(more='servers: c')}\nparameters: {{c: 2}}\nestimator: "
                "{gradients: [c]}"
            ),
            "sweep it",
        ),
        (f"network: {queue()}\npassage: {{until: overflow}}", "capacity"),
        (
            f"network: {queue('r')}\nsweep: {{r: [0.5, 1.25]}}",
            "server is overloaded at r = 1.25: its load is 1.25",
        ),
        (
            f"network: {queue(0.9, more='failures: {up: {mean: 3}, repair: {mean: 1}}')}",
            "load is 1.2",
        ),
        (
            (
                "network: {kind: semi_markov, states: 2, sojourn: {mean: 1}, transitions: "
                "[{probability: 0.45}]}"
            ),
            "sum to 0.9",
        ),
    ],
)
def test_mistakes_come_with_a_remedy(tmp_path, spec, words):
    assert words in mistakes(tmp_path, spec)


@pytest.mark.parametrize(
    "spec",
    [
        "a: " + "[" * 100_000,
        "a0: &a0 [x, x]\n"
        + "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k}, ' * 9}]\n" for k in range(12)),
        "#" * (limits.SPEC_BYTES + 1),
        f"network: {queue('(' * 60 + '1' + ')' * 60)}",
        f"network: {queue('-' * 5000 + '1')}",
        f"network: {queue('0+' * 6000 + '0.5')}",
        f"network: {queue('r')}\nsweep: {{r: {{from: 0.1, to: 0.2, count: 1e12}}}}",
        f"network: {queue()}\nestimator: {{replications: 1e15}}",
        "network: {kind: semi_markov, states: 1e12, transitions: [{rate: 1}]}",
        "network: {kind: semi_markov, states: 1e5, transitions: [{rate: 1}]}",
    ],
    ids=range(10),
)
def test_past_a_limit(tmp_path, spec):
    assert "limit" in mistakes(tmp_path, spec)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2 * 3 ^ 2", 19),
        ("-2^2", -4),
        ("2 ** 3 ^ 2", 512),
        ("2^-1", 0.5),
        ("7 % 4 - 8 / 4 / 2", 2),
        ("1 < 2 <= 2", 1),
        ("not 1 > 2 and (0 or 3)", 1),
        ("max(1, 5, 2) − abs(−3)", 2),
        ("010 + 1e2 + .5", 110.5),
        ("LN(exp(lambda)) × `odd name`", 6),
        ("+".join(["1"] * 4000), 4000),
    ],
    ids=range(11),
)
def test_expressions(text, value):
    assert float(evaluate(parse(text), {"lambda": Dual(2.0), "odd name": Dual(3.0)})) == approx(
        value
    )


FORMULAS = st.recursive(
    st.sampled_from(["x", "y", "2", "0.7"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+*/^"), inner)
        | st.builds("{}(1 + {})".format, st.sampled_from(["sqrt", "ln", "abs"]), inner)
        | st.builds("exp(-{})".format, inner)
        | st.builds("max({}, 1.234)".format, inner)
    ),
    max_leaves=5,
)


@given(FORMULAS)
def test_slopes_match_differences(text):
    def at(x):
        return evaluate(parse(text), {"x": Dual(x, {"x": 1.0}), "y": Dual(1.3)})

    assert float(at(0.9).slope("x")) == approx(
        (float(at(0.9 + 1e-6)) - float(at(0.9 - 1e-6))) / 2e-6, rel=1e-5, abs=1e-6
    )


@settings(max_examples=500)
@given(st.text("x12.e+-*/^%()<=, `_minandor'[]λ²", max_size=14))
def test_any_text_parses_or_is_refused(text):
    try:
        assert parse(text).kind in ("number", "name", "call", "chain")
    except ExpressionError as error:
        assert ";" in str(error) or "as in" in str(error)


SCALARS = (
    st.none()
    | st.booleans()
    | st.integers(-2, 5)
    | st.floats()
    | st.sampled_from(["", "x", "i", "1/0", "1e400", "infinite", "A", "lambda", "0,5", "j == i"])
    | st.text(max_size=4)
)
DATA = st.recursive(
    SCALARS,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["kind", "rate", "to", "file", "wip", "1", "low"]), inner, max_size=2
        )
    ),
    max_leaves=4,
)
EXAMPLES = [
    config(path.stem) for path in sorted(CONFIGS.glob("*.yaml")) if path.stem != "many_states"
]


def places(data):
    for key, item in data.items() if isinstance(data, dict) else enumerate(data):
        yield data, key
        if isinstance(item, dict | list):
            yield from places(item)


def is_accepted_or_explained(source):
    try:
        return all(
            math.isfinite(x)
            for problem in prepare(source).problems
            for x in problem.parameters.values()
        )
    except dsim.SpecError as error:
        return bool(error.mistakes)


@settings(max_examples=600)
@given(st.sampled_from(EXAMPLES), st.data())
def test_a_damaged_spec_is_accepted_or_explained(example, data):
    spec = copy.deepcopy(example)
    for _ in range(data.draw(st.integers(1, 2))):
        found = list(places(spec))
        holder, key = found[data.draw(st.integers(0, 10**6)) % len(found)]
        if data.draw(st.integers(0, 4)):
            holder[key] = data.draw(DATA)
        else:
            del holder[key]
    assert is_accepted_or_explained(spec)


@settings(max_examples=300)
@given(
    st.integers(0, 10**6),
    st.integers(0, 6),
    st.binary(max_size=2) | st.text(":-{}[],&*!|>#'\"\n\t (", max_size=3).map(str.encode),
)
def test_a_damaged_file_is_accepted_or_explained(tmp_path_factory, start, cut, junk):
    content, path = TYPED.encode(), tmp_path_factory.getbasetemp() / "damaged.yaml"
    path.write_bytes(content[: start % len(content)] + junk + content[start % len(content) + cut :])
    assert is_accepted_or_explained(path)


@given(
    st.dictionaries(
        st.text(min_size=1).map(document.name_of),
        st.lists(
            st.text().map(document.name_of)
            | st.integers()
            | st.none()
            | st.floats(allow_nan=False, allow_infinity=False)
        ),
    )
)
def test_a_written_spec_reads_back(data):
    assert yaml_io.parse(yaml_io.dump(data)).data == data


def test_a_sweep_is_a_grid_with_the_last_key_fastest():
    result = run(
        queue("r", more="servers: c"), sweep="{r: [0.2, 1/2], c: {from: 1, to: 3, count: 3}}"
    )
    assert [tuple(point.parameters.values()) for point in result.points] == [
        (r, c) for r in (0.2, 0.5) for c in (1, 2, 3)
    ]
    assert (
        "gradient.wip.r" in result.points[0].metrics
        and "gradient.wip.c" not in result.points[0].metrics
    )


def test_changes():
    changes = Changes(
        values=[("lambda", "1/20"), ("network.route.2.station", "C"), ("estimator.horizon", 50)]
    )
    prepared = prepare(CONFIGS / "reentrant_lbfs.yaml", changes)
    assert (
        prepared.problems[0].parameters["lambda"] == 0.05
        and len(prepared.problems[0].model.stations) == 3
    )
    assert prepared.study.settings.length == ("horizon", 50)
    assert len(prepare(CONFIGS / "queue.yaml", Changes(parameters={"tellers": 4})).problems) == 1
    with pytest.raises(dsim.SpecError, match="did you mean 'lambda'"):
        prepare(CONFIGS / "reentrant_lbfs.yaml", Changes(parameters={"lamda": 1}))


def test_another_estimator_drops_only_the_files_options():
    assert "cycles" in prepare(CONFIGS / "reentrant_lbfs.yaml", Changes(estimator="exact")).notes[0]
    with pytest.raises(dsim.SpecError, match="no use for cycles"):
        prepare(
            CONFIGS / "reentrant_lbfs.yaml",
            Changes(estimator="exact", values=[("estimator.cycles", 9)]),
        )


@pytest.mark.parametrize(
    ("network", "options", "kind"),
    [
        (queue("r"), {}, "exact"),
        (queue("r"), {"precision": 0.01}, "exact"),
        (queue("r"), {"cycles": 1000}, "likelihood_ratio"),
        (queue("r", "{dist: weibull, shape: 2, scale: 1}"), {}, "ipa"),
        (queue("r", "{dist: weibull, shape: 2, scale: 1}", "capacity: 4"), {}, "simulation"),
        (config("decision_process")["network"], {}, "policy_iteration"),
    ],
)
def test_auto_chooses_and_says_why(network, options, kind):
    result = run(network, options, parameters={"r": 0.5, "overhaul": 1, "breakdown": 9})
    assert result.estimator == kind and result.reason


def test_an_estimator_that_does_not_fit_names_those_that_do():
    assert refusal(queue(0.5, "{dist: uniform, low: 0, high: 1}"), "exact").endswith(
        "use simulation, ipa"
    )


def test_a_closed_class_without_an_exit_completes_at_its_first_step():
    network = """{kind: queueing_network, classes: {c: {population: 2, route: [
        {station: A, service: {rate: 1}}, {station: B, service: {rate: 1}, next: {1: 1}}]}}}"""
    result = run(network)
    assert (
        values(result)["throughput"] == approx(2 / 3)
        and "counts as a completion" in result.warnings[0]
    )


FLIP = "kind: semi_markov, states: 2, transitions: [{from: 1, to: 2, rate: 1}"


@pytest.mark.parametrize(
    ("network", "words"),
    [
        (
            f"{{{FLIP}, {{from: 2, to: 1, rate: 1}}], sojourn: {{mean: 9}}}}",
            "default sojourn has no effect",
        ),
        (f"{{{FLIP}, {{where: i < 0, rate: 1}}]}}", "transition 2 applies to no pair"),
        (f"{{{FLIP}]}}", "state 2 is never left"),
        (
            (
                "{kind: decision_process, states: 1, actions: [a, b], transitions: [{rate: 1, "
                "action: a}]}"
            ),
            "no state offers the action b",
        ),
        (queue(more="preemptive: true"), "preemptive has no effect"),
        (
            (
                "{kind: reentrant_line, arrival: {rate: 1e-4}, route: [{station: A, service: "
                "{rate: 1}, next: {1: 0.333, 2: 0.666}}, {station: B, service: {rate: 1}}]}"
            ),
            "sums to 0.999",
        ),
    ],
)
def test_input_that_is_probably_a_slip_gets_a_warning(network, words):
    assert any(words in text for text in run(network).warnings)


def test_a_wrong_parameter_is_reported_once():
    assert len(refusal(queue("2 * r"), parameters={"r": "0,4"}).splitlines()) == 1
