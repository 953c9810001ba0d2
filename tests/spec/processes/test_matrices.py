"""Transitions from a square matrix, as other programs save one."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import dsim
from dsim.experiment.preparation import prepare

NAMES = ["new", "in use", "worn"]
P = np.array([[0.1, 0.9, 0], [0, 0.75, 0.25], [0.6, 0.4, 0]])


def spec(folder, content, states, **more):
    (folder / "m.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    moves = {"file": folder / "m.txt"}
    return {"network": {"kind": "semi_markov", "states": states, "transitions": moves, **more}}


def chances(folder, content, states=NAMES):
    """The matrix that is read, which must give no warning."""
    (problem,) = prepare(spec(folder, content, states, sojourn={"mean": 1})).problems
    assert not problem.warnings
    process = problem.model
    found = np.zeros((len(process.states),) * 2)
    found[process.origin, process.target] = process.probability.value
    return found


SAVED = {
    "R write.csv": '"","new","in use","worn"\n"new",.1,.9,0\n"in use",0,.75,.25\n"worn",.6,.4,0\n',
    "R unnamed": '"","V1","V2","V3"\n"1",0.1,0.9,0\n"2",0,0.75,0.25\n"3",0.6,0.4,0\n',
    "R write.csv2": '"";"X1";"X2";"X3"\n"1";0,1;0,9;0\n"2";0;0,75;0,25\n"3";0,6;0,4;0\n',
    "R write.table": '"worn" "new" "in.use"\n"new" 0 .1 .9\n"in use" .25 0 .75\n"worn" 0 .6 .4\n',
    "R decimal commas": "0,1 0,9 0\n0 0,75 0,25\n0,6 0,4 0\n",
    "R columns named": '"","worn","new","in use"\n"1",0,.6,.4\n"2",0,.1,.9\n"3",.25,0,.75\n',
    "rows named": "worn,0,.6,.4\nnew,0,.1,.9\nin use,.25,0,.75\n",
    "numpy remark": "# wear, by week\n1.0e-01 9.0e-01 0.0e+00\n0 0.75 0.25\n0.6 0.4 0\n",
    "numpy labels": "# states: worn, new, in use\n0 0.6 0.4\n0 0.1 0.9\n0.25 0 0.75\n",
    "numpy spaced labels": "# worn new in use\n0 0.6 0.4\n0 0.1 0.9\n0.25 0 0.75\n",
    "MATLAB writematrix": "0.1,0.9,0\n0,0.75,0.25\n0.6,0.4,0\n",
    "MATLAB -ascii": "".join("".join(f"{x:16.7e}" for x in row) + "\r\n" for row in P),
    "MATLAB -tabs": "".join("".join(f"{x:16.7e}\t" for x in row) + "\n" for row in P),
    "MATLAB writetable": "Row,new,inUse,worn\nnew,.1,.9,0\nin use,0,.75,.25\nworn,.6,.4,0\n",
    "typed": "Wear in 2025;;;;\n\nfrom/to;new;in use;worn;\nnew;10%;90%;;\nin use;;3/4;1/4;\n"
    "worn;0,6;0,4;;\n;;;;\n",
    "spaced": "0.1, 0.9, 0\n0, 0.75, 0.25\n0.6, 0.4, 0\n",
    "legacy corner": "état,new,in use,worn\nnew,.1,.9,0\nin use,0,.75,.25\nworn,.6,.4,0".encode(
        "cp1252"
    ),
}


@pytest.mark.parametrize("program", SAVED)
def test_ways_to_save_a_matrix(tmp_path, program):
    assert chances(tmp_path, SAVED[program]) == approx(P)


@given(
    st.integers(0, 2**32),
    st.integers(2, 5),
    st.sampled_from(["names", "from 0", "from 1", "none"]),
    st.sampled_from([",", ";", "\t", " "]),
    st.booleans(),
    st.booleans(),
)
def test_any_frame_from_pandas(tmp_path_factory, seed, size, naming, delimiter, header, index):
    random = np.random.default_rng(seed)
    weights = random.integers(0, 3, (size, size)) * random.integers(0, 2, (size, size))
    weights += np.roll(np.eye(size, dtype=int), 1, axis=1)
    matrix = weights / weights.sum(axis=1, keepdims=True)
    states = {"from 0": list(range(size)), "from 1": list(range(1, size + 1))}.get(
        naming, [f"at {letter}" for letter in "abcde"[:size]]
    )
    frame = pd.DataFrame(matrix)
    if naming != "none" and (header or index):
        rows = random.permutation(size)
        columns = random.permutation(size) if header and index else rows
        frame = pd.DataFrame(matrix, states, states).iloc[rows, columns]
    content = frame.to_csv(sep=delimiter, header=header, index=index)
    assert chances(tmp_path_factory.getbasetemp(), content, states) == approx(matrix)


def test_eight_digits_are_not_worth_a_warning(tmp_path):
    text = io.StringIO()
    np.savetxt(text, np.full((3, 3), 1 / 3), "%.7e")
    assert chances(tmp_path, text.getvalue()) == approx(np.full((3, 3), 1 / 3), rel=1e-14)


def test_a_generator_with_a_parameter(tmp_path):
    written = spec(tmp_path, ",down,up\nup,2,-2\ndown,-mu,mu\n", ["up", "down"], cost={"down": 1})
    result = dsim.run({"parameters": {"mu": 6}, **written})
    assert result.metrics["cost"].value == approx(0.25) and not result.warnings
    assert result.metrics["gradient.cost.mu"].value == approx(-2 / 64)


def test_a_generator_may_have_an_absorbing_state(tmp_path):
    written = spec(tmp_path, "-2e-15 2e-15 0\n0 -4e-15 4e-15\n0 0 0\n", 3)
    result = dsim.run({**written, "passage": {"until": {"state": 3}}})
    assert result.metrics["passage.mean"].value == approx(0.75e15)


def test_a_rounded_diagonal_gets_a_warning(tmp_path):
    (warning,) = dsim.run(spec(tmp_path, "-0.3333,0.33333\n1,-1\n", 2)).warnings
    assert "state 1 doesn't quite sum to 0" in warning


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("0.9,0.3\n0.1,0.7\n", "line 1: the row of state a sums to 1.2; .* transpose"),
        ("-1,3\n1,-3\n", "line 1: .* transpose"),
        ("-1,1\n3,-2\n", "line 2: .* its diagonal is -2, but must be -3"),
        ("-1,1\n3,0\n", "line 2: .* its diagonal is 0, but must be -3"),
        ("0,2\n3,0\n", "line 1: .* sums to 2; .* on its diagonal"),
        ("0.5,0.5\n0,0\n", "line 2: the row of state b sums to 0"),
        ("1.5,-0.5\n0,1\n", "line 1: the entry from a to b is -0.5"),
        ("0.5,0.5,0\n0.5,0.5,0\n", "line 1: .* 2 rows and 3 columns, so it is not square"),
        ("0.5,0.5\n0.5,0.5\n1,0\n", "line 1: .* 3 rows and 2 columns"),
        ("0,1,0\n0,0,1\n1,0,0\n", "line 1: the matrix is 3 by 3, but there are 2 states"),
        (",0,1,2\n0,0,1,0\n1,0,0,1\n2,1,0,0\n", "line 2: the matrix is 3 by 3"),
        ("0.5,0.5\n1\n", "line 2: this row has 1 cells"),
        (",a,bb\na,0,1\nb,1,0\n", "line 1: unknown state 'bb'"),
        (",a,b\na,0,1\na,1,0\n", "line 3: the label 'a' repeats"),
        (",a,b\na,NA,1\nb,1,0\n", "line 2: unknown name 'NA'"),
        ("0 1\nnan 1\n", "line 2: must be a finite number"),
        (",a,é\na,0,1\né,1,0\n".encode("cp1252"), "line 3: the file's encoding"),
        ("source,target,rate\na,b,1\nb,a,1\n", "no header with the columns from, to"),
    ],
    ids=range(18),
)
def test_mistakes_name_their_line(tmp_path, content, words):
    with pytest.raises(dsim.SpecError, match=words):
        chances(tmp_path, content, ["a", "b"])


@given(
    st.sampled_from([x for x in SAVED.values() if isinstance(x, str)]),
    st.integers(0, 80),
    st.integers(0, 30),
    st.text(',;\t"\n .1e-%x#', max_size=3),
)
def test_a_damaged_matrix_is_read_or_explained(tmp_path_factory, content, start, cut, junk):
    content = content[:start] + junk + content[start + cut :]
    written = spec(tmp_path_factory.getbasetemp(), content, NAMES, sojourn={"mean": 1})
    try:
        process = prepare(written).problems[0].model
    except dsim.SpecError as error:
        assert error.mistakes
    else:
        assert np.bincount(process.origin, process.probability.value) == approx(1)
