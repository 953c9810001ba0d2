"""The commands, run folders, and the Python API."""

import base64
import csv
import json
import re
import shutil
import subprocess
import sys
import zipfile

import jsonschema
import pytest
from typer.testing import CliRunner

import dsim
from dsim.cli import running
from dsim.cli.app import app
from dsim.results.result import to_json
from dsim.spec.kinds import KINDS
from tests.helpers import CONFIGS, ROOT, cli, config, queue

BASELINE = ROOT / "runs/baseline"


@pytest.fixture
def call(tmp_path, monkeypatch):
    """Run a command in this process, in an empty folder, at 80 columns."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(running, "on_signal", lambda farewell: None)
    return lambda *words: CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def test_the_main_job(call, tmp_path):
    done = call("run", CONFIGS / "reentrant_lbfs.yaml")
    assert done.exit_code == 0 and done.stdout.startswith("reentrant_lbfs: wip = 3.64")
    assert re.findall(r"^(lambda|mu\d) ", done.stdout, re.MULTILINE) == [
        "lambda",
        "mu3",
        "mu4",
        "mu2",
        "mu1",
    ]
    folder = tmp_path / "runs/reentrant_lbfs/0001"
    assert {path.name for path in folder.iterdir()} == {
        "spec.yaml",
        "metrics.json",
        "metrics.csv",
        "seeds.json",
        "manifest.json",
    }
    assert json.loads((folder / "manifest.json").read_text())["events"] > 10**7
    assert call("show", "reentrant_lbfs").stdout == done.stdout.partition("\nsaved in")[0]
    assert "gradient.cycle_time.mu2" in call("show", folder, "--all").stdout
    assert re.search("reentrant_lbfs/0001 +complete +likelihood_ratio", call("list").stdout)


def test_a_folder_repeats_its_run_with_its_own_files(call, tmp_path):
    (tmp_path / "in/data").mkdir(parents=True)
    (tmp_path / "in/data/times.csv").write_text("t\n0.5\n1\n")
    (tmp_path / "in/q.yaml").write_text(
        "parameters: {r: 0.5}\nnetwork: "
        f"{queue('r', '{dist: empirical, file: data/times.csv, column: t}')}"
    )
    first = call("run", "in/q.yaml", "--json", "--set", "r=0.6", "--set", "estimator.customers=1e3")
    shutil.rmtree(tmp_path / "in")
    assert (
        call("run", "runs/q/0001/spec.yaml", "--json").stdout
        == first.stdout
        == (tmp_path / "runs/q/0002/metrics.json").read_text()
    )
    assert call("diff", "runs/q/0001", "runs/q/0002").exit_code == 0


def test_exit_statuses(call, tmp_path):
    assert call("run", "missing.yaml").exit_code == 2
    assert call("run", CONFIGS / "fms.yaml", "--estimator", "ipa").exit_code == 2
    assert (
        call("run", CONFIGS / "atm_switch.yaml", "--set", "estimator.tolerance=1e-15").exit_code
        == 2
    )
    assert not list(tmp_path.glob("runs/*"))
    done = call("run", CONFIGS / "tandem_line.yaml", "--set", "estimator.precision=1e-7")
    assert (
        done.exit_code == 3
        and "NOT TO BE TRUSTED" in done.stdout
        and "max_replications" in done.stderr
    )
    assert not dsim.load("runs/tandem_line/0001").trusted


def altered(tmp_path, name, change):
    """A copy of a baseline run, with its metrics changed."""
    shutil.rmtree(folder := tmp_path / "altered", ignore_errors=True)
    shutil.copytree(BASELINE / name / "0001", folder)
    data = json.loads((folder / "metrics.json").read_text())
    change(data["points"][-1]["metrics"])
    (folder / "metrics.json").write_text(json.dumps(data))
    return folder


def scaled(factor, *names):
    def change(metrics):
        for name in names or metrics:
            if isinstance(metrics[name]["value"], float):
                metrics[name]["value"] *= factor

    return change


@pytest.mark.parametrize("name", sorted(path.stem for path in CONFIGS.glob("*.yaml")))
def test_diff_passes_rounding_and_fails_one_percent(call, tmp_path, name):
    assert call("diff", BASELINE / name, altered(tmp_path, name, scaled(1 + 1e-12))).exit_code == 0
    first = next(key for key, x in dsim.load(BASELINE / name).points[-1].metrics.items() if x.value)
    done = call("diff", BASELINE / name, altered(tmp_path, name, scaled(1.01, first)))
    assert done.exit_code == 1 and "+1.00%" in done.stdout


@pytest.mark.parametrize("options", [(), ("--statistical",)])
def test_a_missing_metric_is_a_difference(call, tmp_path, options):
    done = call(
        "diff",
        BASELINE / "fab",
        altered(tmp_path, "fab", lambda metrics: metrics.pop("wip")),
        *options,
    )
    assert done.exit_code == 1 and "missing" in done.stdout


def test_statistical_diff(call):
    for options in (
        ("--seed", 1),
        ("--seed", 2),
        ("--estimator", "exact"),
        ("--set", "repair=0.51"),
    ):
        call("run", CONFIGS / "spares.yaml", *options)
    assert call("diff", "spares/0001", "spares/0002").exit_code == 1
    assert [
        call("diff", "spares/0001", f"spares/000{k}", "--statistical").exit_code for k in (2, 3, 4)
    ] == [0, 0, 1]
    assert "repair: 0.51" in call("diff", "spares/0001", "spares/0004").stdout


@pytest.mark.parametrize("kind", KINDS)
def test_init_writes_a_valid_commented_spec_of_each_kind(call, tmp_path, kind):
    assert call("init", kind).exit_code == 0 and call("validate", f"{kind}.yaml").exit_code == 0
    text = (tmp_path / f"{kind}.yaml").read_text()
    assert f"kind: {kind}" in text and text.startswith("#")
    assert call("init", kind).exit_code == 2


def test_the_schema_accepts_the_examples_and_rejects_a_misspelling(call):
    validator = jsonschema.Draft202012Validator(json.loads(call("schema").stdout))
    assert all(validator.is_valid(config(path.stem)) for path in CONFIGS.glob("*.yaml"))
    assert not validator.is_valid(config("queue") | {"sweeps": {}})


def figures(page):
    return [
        base64.b64decode(x).decode()
        for x in re.findall(r'src="data:image/svg\+xml;base64,([^"]*)"', page)
    ]


@pytest.mark.parametrize(
    ("name", "headings"),
    [
        ("reentrant_lbfs", ["What matters most", "Utilisation", "Network"]),
        ("overflow", ["Sweep", "Passage"]),
        ("potentials", ["Potentials", "States"]),
        ("decision_process", ["Policy", "States"]),
        ("many_states", ["Policy", "Transitions"]),
        ("schedule", ["Schedule at A", "Best schedule"]),
        ("optimize", ["The search", "Optimum"]),
    ],
)
def test_a_report_is_self_contained_and_suits_its_run(call, tmp_path, name, headings):
    assert call("report", BASELINE / name, "-o", "page.html").exit_code == 0
    page = (tmp_path / "page.html").read_text()
    assert all(f"<h2>{heading}</h2>" in page for heading in [*headings, "Provenance"])
    assert len(figures(page)) >= 2 and not re.search(r'<script|<link|(src|href)="(?!data:)', page)


def test_a_users_text_stays_text(call, tmp_path):
    names = ["[/bold]", "<script>alert(1)</script>", "$\\oops$", "\x1b[2J焊"]
    stages = [{"name": name, "service": {"rate": "`=1+1`"}} for name in names]
    spec = {
        "name": "../../x",
        "description": names[1],
        "parameters": {"=1+1": 2},
        "network": {"kind": "tandem_line", "arrival": {"rate": 1}, "stages": stages},
    }
    (tmp_path / "spec.yaml").write_text(json.dumps(spec))
    done = call("run", "spec.yaml")
    assert done.exit_code == 0 and "[/bold]" in done.stdout and "\x1b" not in done.stdout
    (folder,) = tmp_path.glob("runs/*/0001")
    cells = [
        cell
        for row in csv.reader((folder / "metrics.csv").read_text().splitlines())
        for cell in row
    ]
    assert "'=1+1" in cells and not any(cell.startswith("=") for cell in cells)
    call("report", folder)
    page = (folder / "report.html").read_text()
    assert "&lt;script&gt;" in page and not any(
        "<script" in text for text in [page, *figures(page)]
    )


def test_a_large_model_prints_briefly(call, tmp_path):
    stages = [{"service": {"mean": f"t{k}"}} for k in range(200)]
    spec = {
        "parameters": {f"t{k}": 0.1 + k / 300 for k in range(200)},
        "network": {"kind": "tandem_line", "arrival": {"rate": 1}, "stages": stages},
    }
    (tmp_path / "big.yaml").write_text(json.dumps(spec))
    lines = call("run", "big.yaml").stdout.splitlines()
    assert (
        len(lines) < 50
        and max(map(len, lines)) <= 80
        and any(line.startswith("200 *") for line in lines)
    )


def test_potentials_replaces_the_specs_estimator(call):
    done = call("potentials", CONFIGS / "atm_switch.yaml")
    assert re.search(r"^1/1 .* -8\.\d+ ± [\d.]+ +-8\.4259$", done.stdout, re.MULTILINE)


def test_python_api(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = dsim.run(CONFIGS / "queue.yaml", parameters={"minutes": 5}, seed=3)
    assert not list(tmp_path.iterdir()) and result.seed == 3
    frame = result.to_frame()
    assert frame[frame.metric == "station.server.utilization"].value.tolist() == pytest.approx(
        [1 / 3, 1 / 4, 1 / 5]
    )
    with pytest.raises(dsim.DsimError, match="3 points"):
        _ = result.metrics
    saved = dsim.run(config("potentials", sweep={"unused": [1, 2]}), runs="kept")
    assert dsim.load(saved.folder) == saved
    assert dsim.load(saved.folder).points[1].arrays["realization_matrix"].shape == (10, 10)


def test_the_public_api_is_what_was_promised():
    assert set(dsim.__all__) >= {
        "run",
        "load",
        "Result",
        "Point",
        "Estimate",
        "DsimError",
        "SpecError",
        "__version__",
    }
    assert all(hasattr(dsim, name) for name in dsim.__all__)


def test_a_format_1_folder_opens_whole(call):
    """The fixture was written by version 1.0.0, and must never be regenerated."""
    folder = ROOT / "tests/fixtures/format_1"
    result = dsim.load(folder)
    assert (result.name, result.seed, result.estimator, len(result.points)) == (
        "pump",
        7,
        "realization_matrix",
        2,
    )
    assert (
        json.loads(to_json(result))["points"]
        == json.loads((folder / "metrics.json").read_text())["points"]
    )
    assert result.points[1].arrays["realization_matrix"].shape == (3, 3)
    for words in (
        ("show", folder),
        ("diff", folder, folder),
        ("report", folder, "-o", "page.html"),
        ("run", folder / "spec.yaml"),
    ):
        assert call(*words).exit_code == 0
    assert call("diff", folder, "pump", "--statistical").exit_code == 0


def test_help_and_validate_load_no_compiler(tmp_path):
    for words in (["--help"], ["validate", CONFIGS / "reentrant_lbfs.yaml"]):
        done = cli(tmp_path, *words, env={"PYTHONPROFILEIMPORTTIME": "1"})
        assert done.returncode == 0 and "dsim.cli.app" in done.stderr
        assert not re.search("numba|mpi4py|matplotlib", done.stderr)


def test_a_wheel_works_from_elsewhere_without_a_writable_install(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    (tmp_path / "site/dsim/__pycache__").touch()  # unlike permissions, this stops root as well
    env = {
        "PYTHONPATH": str(tmp_path / "site"),
        "XDG_CACHE_HOME": str(tmp_path / "cache"),
        "NUMBA_CACHE_DIR": "",
    }
    for words in (
        ("init", "semi_markov"),
        ("run", "semi_markov.yaml"),
        ("report", "semi_markov"),
        ("reproduce", "thesis-3.1"),
    ):
        assert cli(tmp_path, *words, env=env).returncode == 0
    assert list(tmp_path.glob("cache/dsim/**/*.nbc"))
