"""Long runs lose nothing: real processes, real signals."""

import errno
import json
import os
import pickle
import platform
import resource
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import pytest

import dsim
from dsim.results.folder import RunFolder, why_running
from dsim.results.journal import Journal
from dsim.results.result import to_json
from tests.backends.test_backends import DAY, needs_mpi
from tests.helpers import cli, command, config, queue

SPEC = {
    "name": "long",
    "seed": 5,
    "network": config("queue")["network"],
    "parameters": config("queue")["parameters"],
    "estimator": {"kind": "simulation", "customers": 300_000, "replications": 40},
}
FOLDER = "runs/long/0001"


@cache
def uninterrupted():
    return to_json(dsim.run(SPEC))


def start(folder, spec, ready, ranks=None):
    """Start a run, and wait until its journal has grown to some size."""
    (folder / "spec.yaml").write_text(json.dumps(spec))
    process = subprocess.Popen(
        command("run", "spec.yaml", ranks=ranks),
        cwd=folder,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    )
    journal, deadline = folder / FOLDER / "tasks.journal", time.monotonic() + 200
    while not (journal.exists() and journal.stat().st_size >= ready):
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.01)
    return process


def resumes(folder, *options, **launch):
    assert not (folder / FOLDER / "metrics.json").exists()
    assert cli(folder, "show", FOLDER).returncode == 1
    done = cli(folder, "run", "spec.yaml", "--resume", "--json", *options, **launch)
    manifest = json.loads((folder / FOLDER / "manifest.json").read_text())
    assert (
        done.stdout == uninterrupted()
        and manifest["status"] == "complete"
        and manifest["resumed_tasks"] > 1
    )
    assert [path.name for path in (folder / "runs/long").iterdir()] == ["0001"]


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_resume_after_a_signal(tmp_path, monkeypatch, sent):
    process = start(tmp_path, SPEC, 200_000)
    process.send_signal(sent)
    said = process.communicate(timeout=60)[1]
    assert process.returncode != 0 and "Traceback" not in said
    assert "interrupted" in cli(tmp_path, "list").stdout
    with monkeypatch.context() as elsewhere:  # another node must wait only if there was no farewell
        elsewhere.setattr(platform, "node", lambda: "another-node")
        assert bool(why_running(tmp_path / FOLDER)) == (sent == signal.SIGKILL)
    resumes(tmp_path, "--workers", 3)


def test_ctrl_c_reaches_into_a_task_that_would_take_minutes(tmp_path):
    process = start(tmp_path, SPEC | {"estimator": {"kind": "simulation", "customers": 5e8}}, 1)
    assert "still running" in cli(tmp_path, "run", "spec.yaml", "--resume").stderr
    process.send_signal(signal.SIGINT)
    assert "--resume" in process.communicate(timeout=60)[1] and process.returncode == 130
    changed = cli(tmp_path, "run", "spec.yaml", "--resume", "--set", "minutes=9")
    assert changed.returncode == 2 and "the spec has changed" in changed.stderr


@needs_mpi
@pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="finds the ranks through /proc")
def test_resume_after_a_rank_dies(tmp_path):
    def children(pid):
        return [int(x) for x in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]

    process = start(tmp_path, SPEC, 200_000, ranks=2)
    os.kill(children(children(process.pid)[0])[-1], signal.SIGKILL)
    process.communicate(timeout=60)
    assert process.returncode != 0
    resumes(tmp_path, ranks=3)


def test_resume_after_the_disk_fills(tmp_path):
    """A limit on file size fails a write part of the way through, as a full disk does."""
    uninterrupted()
    (tmp_path / "spec.yaml").write_text(json.dumps(SPEC))
    done = cli(
        tmp_path,
        "run",
        "spec.yaml",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000)),
    )
    assert done.returncode == 1 and "--resume" in done.stderr
    resumes(tmp_path, "--backend", "serial")


def test_a_run_without_a_seed_resumes_with_its_own(tmp_path):
    spec = {key: x for key, x in SPEC.items() if key != "seed"}
    process = start(tmp_path, spec, 200_000)
    process.kill()
    process.communicate()
    resumed = cli(tmp_path, "run", "spec.yaml", "--resume", "--json").stdout
    assert resumed == to_json(dsim.run(tmp_path / FOLDER / "spec.yaml"))
    assert "no unfinished run" in cli(tmp_path, "run", "spec.yaml", "--resume").stderr


def test_eight_runs_at_once_get_eight_folders(tmp_path):
    (tmp_path / "q.yaml").write_text(f"network: {queue()}")
    with ThreadPoolExecutor(8) as pool:
        assert all(
            done.returncode == 0
            for done in pool.map(lambda _: cli(tmp_path, "run", "q.yaml"), range(8))
        )
    assert sorted(path.parent.name for path in tmp_path.glob("runs/q/*/metrics.json")) == [
        f"{k:04}" for k in range(1, 9)
    ]


def test_a_journal_stops_at_a_torn_record_and_loads_no_code(tmp_path, monkeypatch):
    path = tmp_path / "journal"
    journal = Journal(path)
    journal.save("unsaved", pickle.loads, 1.0)
    with monkeypatch.context() as another_writer:
        another_writer.setattr("dsim.results.journal._Unpickler", pickle.Unpickler)
        for key, result in (("good", [1.5]), ("code", pickle.loads), ("torn", [2.5])):
            journal.save(key, result, 1.0)
    path.write_bytes(path.read_bytes()[:-3])
    journal = Journal(path)
    assert list(journal.places) == ["good", "code"] and journal.load("good") == [1.5]
    with pytest.raises(dsim.DsimError, match="didn't write"):
        journal.load("code")


LOOP = {
    "kind": "reentrant_line",
    "arrival": {"rate": 0.2},
    "stations": {"A": {"capacity": 1}, "B": {"capacity": 1}},
    "route": [{"station": name, "service": {"mean": 1}} for name in "ABA"],
}
ROOMY = {
    f"room {k}": {"network.stations.A": {}, "network.stations.B.capacity": k} for k in range(1, 8)
}
STUCK_FIRST = {"seed": 1, "network": LOOP, "scenarios": {"stuck": {}} | ROOMY}
IN_ROUNDS = {
    "seed": 1,
    "network": {"kind": "queue", "arrival": {"rate": "r"}, "service": {"rate": 1}},
    "scenarios": {"a": {"r": 0.5}, "b": {"r": 0.6}},
    "estimator": {"kind": "simulation", "customers": 2000, "replications": 2, "precision": 0.1},
}


def resume_after(call, path, spec, *fault):
    """Fail a run by patching in a fault, and assert that resuming gives the usual bytes."""
    path.write_text(json.dumps(spec))
    with pytest.MonkeyPatch.context() as small_disk:
        small_disk.setattr(*fault)
        assert call("run", path.name, "--backend", "serial").exit_code == 1
    done = call("run", path.name, "--resume", "--json", "--workers", 2)
    assert done.stdout == to_json(dsim.run(spec, backend="serial"))
    return done


@pytest.mark.parametrize(
    ("spec", "kept"),
    [(DAY, 6), (STUCK_FIRST, 6), (IN_ROUNDS, None)],
    ids=["curves", "stuck", "rounds"],
)
def test_several_points_resume_from_the_middle(call, tmp_path, spec, kept):
    save, saved = Journal.save, []

    def fill_up(journal, *record):
        saved.append(record)
        if len(saved) > 6:
            raise OSError(errno.ENOSPC, "No space left on device")
        return save(journal, *record)

    resume_after(call, tmp_path / "day.yaml", spec, Journal, "save", fill_up)
    resumed = json.loads((tmp_path / "runs/day/0001/manifest.json").read_text())["resumed_tasks"]
    assert resumed == kept if kept else resumed >= 2  # quick tasks with wide rows aren't saved


@pytest.mark.parametrize(
    "estimator",
    [
        {"kind": "simulation", "gradients": ["all", "stations"], "customers": 2000},
        {"kind": "likelihood_ratio", "transitions": 20_000},
    ],
    ids=["differences", "windows"],
)
def test_gradients_resume_from_all_that_was_saved(call, tmp_path, estimator):
    route = [{"station": f"s{k}", "service": {"mean": "t"}} for k in range(8)]
    network = {"kind": "reentrant_line", "arrival": {"rate": 1}, "route": route}
    spec = {"seed": 1, "parameters": {"t": 0.7}, "network": network}
    if estimator["kind"] == "simulation":
        del route[1:]
    spec["estimator"] = estimator | {"replications": 4}

    def fill_up(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    done = resume_after(call, tmp_path / "line.yaml", spec, RunFolder, "finish", fill_up)
    assert ('"regeneration": "none"' in done.stdout) == (len(route) > 1)
