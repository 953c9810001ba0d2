"""Scenarios: what they change, where their names go, and how their mistakes are placed."""

import csv
import json
import shutil

import pytest

import dsim
from dsim.experiment.preparation import prepare
from tests.helpers import queue, run

BASE = """\
seed: 1
parameters: {r: 0.5, t: 1, twice: 2 * t}
network:
  kind: queue
  arrival: {rate: r}
  service: {mean: t}
"""


def wips(result):
    return [point.metrics["wip"].value for point in result.points]


@pytest.fixture
def spec(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def spec(scenarios, base=BASE, **files):
        for name, text in files.items():
            (tmp_path / f"{name}.csv").write_text(text)
        (tmp_path / "spec.yaml").write_text(f"{base}scenarios:{scenarios}\n")
        return "spec.yaml"

    return spec


def test_each_scenario_starts_from_the_spec_and_is_swept(spec):
    scenarios = (
        " {fast: {t: 0.5}, today: , small: {network.capacity: 1}, 3: {parameters: {t: 1.2}}}"
    )
    result = dsim.run(spec(scenarios, BASE + "sweep: {r: [0.25, 0.5]}\n"))
    assert [x.scenario for x in result.points[::2]] == ["fast", "today", "small", "3"]
    assert wips(result) == pytest.approx([1 / 7, 1 / 3, 1 / 3, 1, 1 / 5, 1 / 3, 3 / 7, 1.5])
    assert result.points[0].parameters == {"r": 0.25, "t": 0.5, "twice": 1}


def test_a_series_may_be_changed_whole_or_in_part():
    scenarios = {"one": {"n_2": 3}, "all": {"n": {"values": [4, 5]}}, "each": {"n.value": 6}}
    spec = {"parameters": {"n": {"count": 2, "value": 2}}, "scenarios": scenarios}
    network = {"kind": "queue", "arrival": {"rate": 1}, "service": {"rate": 1}}
    problems = prepare(
        spec | {"network": network | {"servers": {"every": 1, "values": "n"}}}
    ).problems
    assert [list(x.parameters.values()) for x in problems] == [[2, 3], [4, 5], [6, 6]]
    assert not any(x.warnings for x in problems)


def test_a_rebuilt_problem_keeps_its_scenario(spec):
    _, problem = prepare(spec(" {a: {}, b: {t: 0.5, network.servers: 2}}")).problems
    near = problem.rebuild({"t": 0.25})
    assert (near.scenario, near.parameters["twice"]) == ("b", 1.5)
    assert near.model.stations[0].servers == 2


def test_a_file_has_a_row_each_and_the_run_folder_does_without_it(spec, call, tmp_path):
    table = (
        "Scenario;t;network.capacity;network.service;note\n"
        "today;;;;as it is\n=fast;0,5;;;\nsmall;;1;;\nfixed;;;{dist: erlang, stages: 2, mean: 1};\n"
    )
    assert call("run", spec(" {file: s.csv}", s=table)).exit_code == 0
    result = dsim.load("runs/spec")
    assert wips(result) == pytest.approx([1, 1 / 3, 1 / 3, 0.875])
    assert list(result.to_frame().scenario.unique()) == ["today", "=fast", "small", "fixed"]
    rows = list(csv.DictReader((result.folder / "metrics.csv").open()))
    assert list(dict.fromkeys(x["scenario"] for x in rows)) == ["today", "'=fast", "small", "fixed"]
    (tmp_path / "s.csv").unlink()
    assert call("run", result.folder / "spec.yaml").exit_code == 0
    assert call("diff", result.folder, "spec").exit_code == 0


def test_tables_and_data_that_only_a_scenario_reads_are_kept(spec, call, tmp_path):
    base = (
        "seed: 1\nnetwork:\n  kind: reentrant_line\n  arrival: {rate: 0.5}\n"
        "  stations: {file: few.csv}\n  route: [{station: A, service: {mean: 1}}]\n"
    )
    scenarios = """
  today: {}
  by cell: {network.stations.A.servers: 2}
  by name: {network.stations.file: many.csv}
  whole: {network.stations: {file: many.csv}}
"""
    name = spec(scenarios, base, few="station,servers\nA,1\n", many="station,servers\nA,2\n")
    assert call("run", name).exit_code == 0
    assert wips(dsim.load("runs/spec")) == pytest.approx([1, 8 / 15, 8 / 15, 8 / 15])
    shutil.move("runs/spec/0001", "kept")
    for file in tmp_path.glob("*.csv"):
        file.unlink()
    assert call("run", "kept/spec.yaml").exit_code == 0
    assert call("diff", "kept", "spec").exit_code == 0


def test_the_name_reaches_every_output(spec, call, tmp_path):
    stages = "[{service: {mean: t}}, {service: {mean: u}}]"
    line = f"{{kind: tandem_line, arrival: {{rate: r}}, stages: {stages}}}"
    name = spec(f" {{today: {{}}, v1.2 <b>: {{network: {line}, u: 0.5}}, jam: {{r: 2}}}}")
    done = call("run", name)
    assert done.exit_code == 0 and "v1.2 <b>" in done.stdout
    assert "in scenario 'jam': not solved" in done.stderr
    assert "point 2: v1.2 <b>, r = 0.5" in call("show", "spec", "--all").stdout
    points = json.loads(call("show", "spec", "--json").stdout)["points"]
    assert [x["scenario"] for x in points] == ["today", "v1.2 <b>", "jam"]
    assert call("report", "spec", "-o", "page.html").exit_code == 0
    assert "v1.2 &lt;b&gt;" in (tmp_path / "page.html").read_text()
    assert call("run", name, "--set", "scenarios.v1.2 <b>.u=0.25").exit_code == 0
    assert "v1.2 <b>: wip" in call("diff", "runs/spec/0001", "spec").stdout
    assert call("run", spec(" {now: {}, b: {}, jam: {r: 2}}")).exit_code == 0
    assert "point 1: scenario" in call("diff", "runs/spec/0001", "spec").stdout


def test_set_changes_what_the_scenarios_start_from_and_says_who_keeps_their_own(spec, call):
    done = call("run", spec(" {a: {}, b: {t: 0.5}}"), "--set", "t=1.5")
    assert wips(dsim.load("runs/spec")) == pytest.approx([3, 1 / 3])
    assert "t keeps its own value in scenario 'b'" in done.stderr


def test_each_scenario_has_its_own_optimum():
    scenarios = {"cheap": {}, "dear": {"price": 4}, "jam": {"network.arrival.rate": 9}}
    result = run(
        queue(1, "{rate: mu}"),
        parameters={"mu": 3, "price": 1},
        optimize={"minimize": "wip + price * mu", "over": {"mu": [1.1, 5]}},
        scenarios=scenarios,
    )
    assert [x.parameters["mu"] for x in result.points[:2]] == pytest.approx([2, 1.5], 1e-3)
    assert result.trusted and result.points[2].metrics["objective"].value is None


def test_scenarios_may_ask_for_other_passages_and_times():
    scenarios = {"one": {}, "two": {"passage.until.wip": 2}}
    result = run(queue(0.5), passage={"until": {"wip": 1}}, scenarios=scenarios)
    assert [x.metrics["passage.mean"].value for x in result.points] == pytest.approx([2, 8])
    scenarios = {"one": {}, "two": {"observe.times": [2]}}
    first, second = run(queue(0.5), observe={"times": [1, 2]}, scenarios=scenarios).points
    assert "at.1.wip" in first.metrics and "at.1.wip" not in second.metrics


@pytest.mark.parametrize(
    ("change", "line", "words"),
    [
        ("twise: 2", 10, "did you mean 'twice'?"),
        ("service: {mean: 2}", 10, "did you mean 'network.service'?"),
        ("service.mean: 2", 10, "network.service.mean"),
        ("network.servers: 0", 10, "whole number"),
        ("network.sevrers: 2", 10, "did you mean 'servers'?"),
        ("network.kind.x: 2", 10, "has no keys"),
        ("network: {servers: 2}", 10, "replaces the whole network"),
        ("t: [1]", 10, "must be a number"),
        ("t: -1", 6, "'new' (line 9)"),
        ("estimator.kind: ipa", 10, "same for all scenarios"),
        ("seed: 2", 10, "same for all scenarios"),
        ("passage: {until: {wip: 2}}", 7, "'new' (line 9): it asks for a passage"),
    ],
)
def test_a_mistake_names_the_scenario_and_its_line(spec, change, line, words):
    with pytest.raises(dsim.SpecError) as caught:
        prepare(spec(f"\n  today: {{}}\n  new:\n    {change}"))
    (mistake,) = caught.value.mistakes
    assert words in str(mistake) and "new" in str(mistake)
    assert mistake.line == line or "asks for" in words


@pytest.mark.parametrize(
    ("scenarios", "table", "words"),
    [
        (" {}", "", "scenarios"),
        (" [a, b]", "", "scenarios"),
        (" {a: 2}", "", "name: {} for no change"),
        (" {a: {r: 1}}\nsweep: {r: [0.1]}", "", "r is swept"),
        (" {a: {}, b: {}}\nsweep: {r: {from: 0.1, to: 0.2, count: 6000}}", "", "12,000 points"),
        (" {file: s.csv}", "t\n1\n", "no header with the columns scenario"),
        (" {file: s.csv}", "name,t\na,1\na,2\n", "s.csv, line 3: name: duplicate scenario"),
        (" {file: s.csv}", "name,t\na,1\n,2\n", "line 3: name: a scenario needs a name"),
        (" {file: s.csv}", "name,tt\na,\nb,2\n", "s.csv, line 3: scenarios.b.tt: unknown"),
        (" {file: s.csv}", "name,t\na,1\nb,-1\n", "in scenario 'b' (s.csv, line 3)"),
        (" {file: s.csv}", "name,network.service\na,{mean: 1\n", "lacks its closing"),
        (" {file: none.csv}", "", "none.csv"),
    ],
)
def test_bad_scenarios(spec, scenarios, table, words):
    with pytest.raises(dsim.SpecError) as caught:
        prepare(spec(scenarios, s=table))
    assert words in str(caught.value)


def test_a_mistake_of_the_spec_itself_is_said_once(spec):
    with pytest.raises(dsim.SpecError) as caught:
        prepare(spec(" {a: {}, b: {t: 2}}", BASE.replace("rate: r", "rate: x")))
    (mistake,) = caught.value.mistakes
    assert mistake.line == 5 and "scenario" not in mistake.message
