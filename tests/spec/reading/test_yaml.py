"""Reading and writing YAML, however it was saved."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsim.spec.reading import document, yaml_io
from tests.helpers import run
from tests.spec.helpers import from_file, is_accepted_or_explained, mistakes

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
