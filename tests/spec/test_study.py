"""Checking a spec, and changing it."""

import copy

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dsim
from dsim import limits
from dsim.experiment.preparation import Changes, prepare
from tests.helpers import CONFIGS, config, queue, refusal, run
from tests.spec.helpers import is_accepted_or_explained, mistakes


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
                f"network: {queue(more='within: c')}\nparameters: {{c: 2}}\nestimator: "
                "{gradients: [c]}"
            ),
            "sweep it",
        ),
        (f"network: {queue()}\npassage: {{until: overflow}}", "capacity"),
        (
            f"network: {queue('r')}\nsweep: {{r: [1.25, 1.5]}}",
            "at r = 1.25: station server is overloaded: its load is 1.25",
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


@pytest.mark.parametrize(
    ("span", "values"),
    [("from: 2, to: 4", [2, 3, 4]), ("from: 3, to: 1", [3, 2, 1]), ("from: 2, to: 2", [2]),
     ("from: 1.1, to: 4.1", [1.1, 2.1, 3.1, 4.1]), ("from: 1, to: n + 0.5", [1, 2])],
)  # fmt: skip
def test_a_range_without_a_count_steps_by_1(span, values):
    result = run(queue(0.5, "{rate: m}"), parameters={"n": 2}, sweep=f"{{m: {{{span}}}}}")
    assert [point.parameters["m"] for point in result.points] == values


@pytest.mark.parametrize(
    ("span", "words"), [("from: 0.5, to: 0.9", "give a `count`"), ("from: 1, to: 1e15", "limit")]
)
def test_a_range_that_steps_of_1_do_not_suit(span, words):
    with pytest.raises(dsim.SpecError, match=words):
        run(queue("r"), sweep=f"{{r: {{{span}}}}}")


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


def test_a_wrong_parameter_is_reported_once():
    assert len(refusal(queue("2 * r"), parameters={"r": "0,4"}).splitlines()) == 1
