"""The limits of a container or a batch job, read from an imitation of Linux's files."""

import os
import resource

import pytest

from dsim import machine
from dsim.backends import run_on

GIB = 2**30
V2 = "30 25 0:26 / {root} rw shared:4 - cgroup2 cgroup2 rw\n"
V1 = (
    "31 25 0:27 {mounted} {root}/cpu rw - cgroup cgroup rw,cpu,cpuacct\n"
    "32 25 0:28 {mounted} {root}/memory rw - cgroup cgroup rw,memory\n"
)
IN_V1 = "5:memory:/job/step\n4:cpu,cpuacct:/job/step\n3:cpuset:/other\n0::/\n"


@pytest.fixture
def node(tmp_path, monkeypatch):
    """Lay out the control groups of a node with 64 cores and 256 GiB."""
    sysconf, sizes = os.sysconf, {"SC_PHYS_PAGES": 256 * GIB // 4096, "SC_PAGE_SIZE": 4096}
    monkeypatch.setattr(machine, "_PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr(os, "sysconf", lambda name: sizes.get(name) or sysconf(name))
    monkeypatch.setattr(resource, "getrlimit", lambda _: (resource.RLIM_INFINITY,) * 2)

    def lay_out(groups, mounts, files, mounted="/"):
        root = tmp_path / "control groups"
        (tmp_path / "cgroup").write_text(groups)
        escaped = str(root).replace(" ", r"\040")
        (tmp_path / "mountinfo").write_text(mounts.format(root=escaped, mounted=mounted))
        for name, content in files.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_text(f"{content}\n")

    return lay_out


def test_without_control_groups_the_whole_machine_counts(node):
    assert (machine.cores(), machine.memory()) == (64, 256 * GIB)


@pytest.mark.parametrize(
    ("job", "step", "cores"),
    [
        ("max 100000", "max 100000", 64),
        ("400000 100000", "max 100000", 4),
        ("400000 100000", "800000 100000", 4),
        ("400000 100000", "125000 50000", 3),
        ("max 100000", "10000 100000", 1),
        ("max 100000", "9900000 100000", 64),
    ],
)
def test_the_tightest_quota_sets_the_threads(node, job, step, cores):
    node("0::/job/step\n", V2, {"job/cpu.max": job, "job/step/cpu.max": step})
    assert machine.cores() == cores
    assert run_on("threads", None, lambda backend: backend.workers) == cores


def test_the_tightest_limit_on_memory_counts(node, monkeypatch):
    files = {"job/memory.max": 8 * GIB, "job/step/memory.max": "max", "other/memory.max": GIB}
    node("0::/job/step\n", V2, files)
    assert machine.memory() == 8 * GIB
    monkeypatch.setattr(resource, "getrlimit", lambda _: (2 * GIB, resource.RLIM_INFINITY))
    assert machine.memory() == 2 * GIB


@pytest.mark.parametrize(("mounted", "job"), [("/", "job"), ("/job", ".")])
def test_version_1_on_a_host_and_in_a_container(node, mounted, job):
    files = {
        f"cpu/{job}/cpu.cfs_quota_us": 200000,
        f"cpu/{job}/cpu.cfs_period_us": 100000,
        f"cpu/{job}/step/cpu.cfs_quota_us": -1,
        f"cpu/{job}/step/cpu.cfs_period_us": 100000,
        f"memory/{job}/memory.limit_in_bytes": 2**63 - 4096,
        f"memory/{job}/step/memory.limit_in_bytes": 3 * GIB,
    }
    node(IN_V1, V1 + V2, files, mounted)
    assert (machine.cores(), machine.memory()) == (2, 3 * GIB)
