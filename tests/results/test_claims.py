"""Who may write a run where file locks fail or bind one node. Other nodes are imitated by name."""

import errno
import fcntl
import json
import os
import platform
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import pytest

from dsim.experiment import record
from dsim.experiment.preparation import prepare
from dsim.results import claim
from dsim.results.claim import Taken
from dsim.results.folder import RunFolder
from dsim.results.result import Point, Result
from dsim.results.stored import read_manifest
from tests.helpers import CONFIGS, ROOT

RESULT = Result("run", 1, "exact", [Point({}, {}, {}, {})], [], True, None, 0.95, [])


def unsupported(*_):
    raise OSError(errno.ENOSYS, "Function not implemented")


def unseen_by_others(*_):
    pass


@pytest.fixture(params=[unsupported, unseen_by_others])
def poor_locks(request, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", request.param)


@pytest.fixture
def live(tmp_path, monkeypatch):
    """A run on node7, which is seen from node8."""
    monkeypatch.setattr(platform, "node", lambda: "node7")
    monkeypatch.setattr(claim, "RENEWAL_SECONDS", 3600)
    with closing(RunFolder.create(tmp_path, {}, {})) as folder:
        monkeypatch.setattr(platform, "node", lambda: "node8")
        yield folder


def status(path):
    return read_manifest(path)["status"]


def resume(path):
    return RunFolder(path, read_manifest(path))


def fall_silent(path):
    then = time.time() - claim.LAPSE_SECONDS - 1
    os.utime(path / ".claim.1", (then, then))


def test_a_run_on_this_machine_is_live_until_it_is_killed(tmp_path, poor_locks):
    program = (
        "import pathlib, sys; from dsim.results.folder import RunFolder\n"
        "run = RunFolder.create(pathlib.Path(sys.argv[1]), {}, {}); print(flush=True); input()"
    )
    words, path = [sys.executable, "-c", program, tmp_path], tmp_path / "0001"
    with subprocess.Popen(words, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as owner:
        owner.stdout.readline()
        fall_silent(path)
        assert status(path) == "running"
        with pytest.raises(Taken, match=f"as process {owner.pid}; wait for it"):
            resume(path)
        owner.kill()
    assert status(path) == "interrupted"
    (path / ".arrays.npz.0.partial").touch()
    resume(path).close()
    assert not list(path.glob("*.partial"))


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_later_process_with_the_owners_number_is_not_the_owner(tmp_path, poor_locks):
    with closing(RunFolder.create(tmp_path, {}, {})) as folder:
        file = folder.path / ".claim.1"
        file.write_text(json.dumps(json.loads(file.read_text()) | {"born": "1"}))
        assert status(folder.path) == "interrupted"


def test_a_run_on_another_node_is_live_until_it_falls_silent(poor_locks, live):
    assert status(live.path) == "running"
    with pytest.raises(Taken, match=r"on node7.* If it was killed, resume it in \d+ seconds"):
        resume(live.path)
    fall_silent(live.path)
    assert status(live.path) == "interrupted"
    resume(live.path).close()


def test_a_lock_that_works_protects_a_silent_run(live):
    fall_silent(live.path)
    assert status(live.path) == "running"


def test_an_owner_renews_its_claim_while_it_does_nothing_else(tmp_path, monkeypatch):
    monkeypatch.setattr(claim, "RENEWAL_SECONDS", 0.01)
    with closing(RunFolder.create(tmp_path, {}, {})) as folder:
        monkeypatch.setattr(platform, "node", lambda: "another-node")
        fall_silent(folder.path)
        deadline = time.monotonic() + 60
        while not claim.why_claimed(folder.path):
            assert time.monotonic() < deadline
            time.sleep(0.01)
    assert not claim.why_claimed(folder.path)


def test_an_owner_that_wakes_up_too_late_writes_nothing(poor_locks, live):
    fall_silent(live.path)
    with closing(resume(live.path)) as heir:
        with pytest.raises(Taken, match="another process resumed it"):
            live.journal.save("task", 1.0, 1.0)
        live.mark("failed")
        live.discard()
        assert status(live.path) == "running"
        heir.finish(RESULT, {})
    with pytest.raises(Taken):
        live.finish(RESULT, {})
    assert status(live.path) == "complete" and not list(live.path.glob(".*"))


def test_of_many_that_resume_at_once_one_gets_the_run(poor_locks, live, monkeypatch):
    live.close()
    together, why_live = threading.Barrier(8), claim._why_live

    def all_find_it_free(*arguments):
        reason = why_live(*arguments)
        together.wait(60)
        return reason

    def attempt(_):
        with suppress(Taken):
            return RunFolder(live.path, {})

    monkeypatch.setattr(claim, "_why_live", all_find_it_free)
    with ThreadPoolExecutor(8) as pool:
        (winner,) = filter(None, pool.map(attempt, range(8)))
    winner.close()


def test_a_run_that_finished_meanwhile_is_not_opened_again(live):
    seen_earlier = read_manifest(live.path)
    live.finish(RESULT, {})
    files = set(live.path.iterdir())
    with pytest.raises(Taken, match="just finished"):
        RunFolder(live.path, seen_earlier)
    assert set(live.path.iterdir()) == files


def test_resume_passes_over_a_live_run_and_says_when_to_try_again(
    call, tmp_path, monkeypatch, poor_locks
):
    spec, runs = CONFIGS / "queue.yaml", tmp_path / "runs"
    record.create(prepare(spec), 1, runs).close()
    with closing(record.create(prepare(spec), 1, runs)):
        monkeypatch.setattr(platform, "node", lambda: "another-node")
        assert "queue/0001" in call("run", spec, "--resume").stdout
        done = call("run", spec, "--resume")
    assert done.exit_code == 2 and "If it was killed, resume it in" in " ".join(done.stderr.split())
