"""CSV files of transitions and of observed times."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import dsim
from dsim.experiment.preparation import prepare

CLEAN = "from,to,rate,lump\nprêt,usé,0.5,1250\nusé,prêt,1.5,\n"


def solve(folder, content, **options):
    (folder / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    network = {
        "kind": "semi_markov",
        "states": ["prêt", "usé"],
        "transitions": {"file": folder / "t.csv", **options},
    }
    return dsim.run({"network": network, "parameters": {"mu": 1.5}}, backend="serial").metrics


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("lump", "lump,remarks").replace("0.5", "０．５"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        ("# encoding: cp1252\n" + CLEAN).encode("cp1252"),
        (
            "Pump, as measured;;;\n;;;\nFrom;TO; Rate "
            ";Lump\nprêt;usé;0,5;1.250,00\n\n;;;\nusé;prêt;1,5;\n"
        ),
        'sep=,\nto,from,rate,lump,,\n"usé", "prêt","0,5",1 250,,\nprêt,usé,mu\n',
        'from,to,rate,lump\nprêt,usé,5E-01,"1,250.0"\nusé,prêt,150%,\n',
        "from,to,probability,dist,mean,cv,lump\nprêt,usé,1,Gamma,2,0.3,1250\nusé,prêt,1,,1/mu,,\n",
        "from,to,rate,lump\nprêt,usé,0.2,1250\nprêt,usé,0.3,1250\nusé,prêt,1.5,0\n",
    ],
    ids=range(12),
)
def test_other_ways_to_save_a_table(tmp_path, content):
    metrics = solve(tmp_path, content)
    assert (metrics["probability.prêt"].value, metrics["cost"].value) == approx(
        (0.75, 0.375 * 1250)
    )


def test_a_code_page_can_be_named(tmp_path):
    assert solve(tmp_path, CLEAN.encode("cp1252"), encoding="cp1252")[
        "probability.usé"
    ].value == approx(0.25)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.encode("cp1252"), "line 2: the file's encoding"),
        ("from,to,rate\nprêt,usé,0,5\n", "line 2: 4 cells under 3 headings; with decimal commas"),
        ("from;to;rate\nprêt;usé;0,5\nusé;prêt;1.250\n", "line 3: rate: '1.250' could hold"),
        ('from,to,rate\nprêt,usé,"1,250"\nusé,prêt,1\n', "line 2: rate: '1,250' could hold"),
        (
            "from,to,rate\nprêt,usé,1\n\nusé,prét,1\n",
            "line 4: to: unknown state 'prét'; did you mean 'prêt'",
        ),
        ("from,to,rate\nprêt,usé,1\nusé,prêt,-1\n", "line 3: rate: must be 0 or more"),
        ("from,to,rate\nprêt,usé,1\nusé,prêt,n/a\n", "line 3: rate: unknown name"),
        ("from,to,rate\nprêt,usé,nan\n", "line 2: rate: must be a finite"),
        ("from,to,rate\nprêt,usé,\n", "line 2: fill exactly one"),
        ("from,to,rtae\nprêt,usé,1\n", "did you mean 'rate'"),
        ("form,to,rate\nprêt,usé,1\n", "no header"),
        ("from,to,rate,lump\nprêt,usé,1,(3.5)\n", "line 2: lump: .* negative number in brackets"),
        ("from,to,rate\nprêt,usé,2024-01-05\n", "line 2: rate: .* a date"),
        ("from,to,rate\n", "no rows"),
        (b"PK\x03\x04\x14\x00\x00\x00\x08\x00\x00\x00", "not a text file"),
    ],
    ids=range(15),
)
def test_mistakes_name_their_line(tmp_path, content, words):
    with pytest.raises(dsim.SpecError, match=words):
        solve(tmp_path, content)


def observed_mean(folder, content, **column):
    (folder / "times.csv").write_text(content)
    service = {"dist": "empirical", "file": folder / "times.csv", **column}
    return float(
        prepare({"network": {"kind": "queue", "arrival": {"rate": 1e-9}, "service": service}})
        .problems[0]
        .model.steps[0]
        .service.mean
    )


def test_observed_times(tmp_path):
    assert (
        observed_mean(tmp_path, "Shift 2\nlot;Minutes\na;1,5\nb;\nc;2,5\n", column="minutes") == 2
    )
    assert observed_mean(tmp_path, "minutes\n1,5\n\n2,5\n", column="minutes") == 2
    assert (
        observed_mean(tmp_path, "1.5\n2.5\n") == observed_mean(tmp_path, "minutes\n1.5\n2.5\n") == 2
    )
    with pytest.raises(dsim.SpecError, match="line 4: a 'Total' row"):
        observed_mean(tmp_path, "lot,minutes\na,1\nb,3\nTotal,4\n", column="minutes")


@settings(max_examples=300)
@given(st.integers(0, len(CLEAN)), st.integers(0, 4), st.text(',;\t"\n .1e-%x\0', max_size=4))
def test_a_damaged_table_is_solved_or_explained(tmp_path_factory, start, cut, junk):
    try:
        metrics = solve(tmp_path_factory.getbasetemp(), CLEAN[:start] + junk + CLEAN[start + cut :])
    except dsim.SpecError as error:
        assert error.mistakes
    else:
        assert metrics["probability.prêt"].value + metrics["probability.usé"].value == approx(1)


@given(
    st.lists(st.floats(1e-3, 1e6).map(lambda x: round(x, 2)).filter(bool), min_size=1, max_size=4),
    st.sampled_from([",.", ";,", "\t,", ";.", "|."]),
)
def test_numbers_survive_any_dialect(tmp_path_factory, times, dialect):
    content = f"n{dialect[0]}t\n" + "".join(
        f"1{dialect[0]}{x:.2f}\n".replace(".", dialect[1]) for x in times
    )
    assert observed_mean(tmp_path_factory.getbasetemp(), content, column="t") == approx(
        sum(times) / len(times)
    )
