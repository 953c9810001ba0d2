"""Comparing two runs."""

import json
import shutil

import pytest

import dsim
from tests.helpers import BASELINE, CONFIGS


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


def test_what_follows_from_a_flat_optimum_may_move_as_its_actions_do(call, tmp_path):
    """Another processor's rounding moves the best actions in their eighth digit."""
    for metric, status in (("probability.2", 0), ("cost", 1)):
        moved = altered(tmp_path, "many_states", scaled(1 + 1e-6, metric))
        assert call("diff", BASELINE / "many_states", moved).exit_code == status


def of_version(folder, version):
    manifest = json.loads((folder / "manifest.json").read_text())
    manifest["versions"]["dsim"] = version
    (folder / "manifest.json").write_text(json.dumps(manifest))
    return folder


def test_a_later_version_may_add_metrics_but_not_drop_them(call, tmp_path):
    fewer = altered(tmp_path, "fab", lambda metrics: metrics.pop("wip"))
    for runs in ((of_version(fewer, "0.9.0"), BASELINE / "fab"), (BASELINE / "fab", fewer)):
        done = call("diff", *runs)
        assert done.exit_code == 0 and "the later version adds wip" in done.stdout
    assert call("diff", BASELINE / "fab", of_version(fewer, "10.0.0")).exit_code == 1


def test_sampled_values_of_two_versions_call_for_a_statistical_comparison(call, tmp_path):
    moved = altered(tmp_path, "fab", scaled(1.0001, "wip"))
    assert "--statistical" not in call("diff", moved, BASELINE / "fab").stdout
    assert "--statistical" in call("diff", of_version(moved, "0.9.0"), BASELINE / "fab").stdout


def test_a_difference_has_the_rounding_of_what_was_subtracted(call, tmp_path):
    """Both throughputs are 40, to many digits."""
    call("run", CONFIGS / "closed_network.yaml", "--set", "sweep.users=[350, 400]")
    for shift, status in ((1e-9, 0), (1e-4, 1)):
        shutil.rmtree(moved := tmp_path / "moved", ignore_errors=True)
        shutil.copytree("runs/closed_network/0001", moved)
        data = json.loads((moved / "metrics.json").read_text())
        data["points"][1]["metrics"]["difference.throughput"]["value"] += shift
        (moved / "metrics.json").write_text(json.dumps(data))
        assert call("diff", "closed_network", moved).exit_code == status
