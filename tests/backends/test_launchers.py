"""What launchers announce. MPICH's is real; the others are imitated by their variables."""

import json
import os
import subprocess

import pytest

from dsim.backends import run_on
from dsim.backends.launcher import launcher
from tests.backends.test_backends import needs_mpi
from tests.helpers import BASELINE, BIN, CONFIGS, cli, command

QUEUE = CONFIGS / "queue.yaml"
ONE_TASK = "SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=1"
FOUR_TASKS = "SLURM_PROCID=2 SLURM_STEP_NUM_TASKS=4"


def variables(text):
    return dict(word.split("=") for word in text.split())


def manifests(folder):
    return [json.loads(path.read_text()) for path in sorted(folder.glob("runs/*/*/manifest.json"))]


@pytest.fixture
def launch(monkeypatch):
    return lambda text: monkeypatch.setattr(os, "environ", variables(text))


@pytest.mark.parametrize(
    ("environment", "expected"),
    [
        ("SLURM_PROCID=0 SLURM_NTASKS=64", None),  # the script of sbatch
        (ONE_TASK, None),
        ("PMI_RANK=x", None),
        (FOUR_TASKS, ("Slurm", 2, 4)),
        (f"{FOUR_TASKS} PMI_RANK=2 PMI_SIZE=4", ("Slurm", 2, 4)),
        (f"{FOUR_TASKS} PMIX_RANK=2 PMIX_NAMESPACE=slurm.pmix.7.0", ("Slurm", 2, 4)),
        (f"{FOUR_TASKS} PALS_RANKID=2", ("Slurm", 2, 4)),
        ("PMIX_RANK=3", ("PMIx", 3, None)),
        ("PALS_RANKID=3", ("PALS", 3, None)),
        ("PALS_RANKID=3 PMI_RANK=3 PMI_SIZE=8", ("PALS", 3, 8)),
        ("PMI_ID=3", ("MPICH", 3, None)),
        ("PMIX_RANK=3 OMPI_COMM_WORLD_RANK=3 OMPI_COMM_WORLD_SIZE=8", ("Open MPI", 3, 8)),
        # One launcher inside another:
        (f"{ONE_TASK} PMI_RANK=3 PMI_SIZE=8", ("Slurm", 3, 8)),
        (f"{ONE_TASK} PMIX_RANK=0 PMIX_NAMESPACE=prterun-a-1@1", ("PMIx", 0, None)),
        (f"{ONE_TASK} PMI_RANK=0 PMI_SIZE=1 PMI_ID=0 MPI_LOCALNRANKS=8", ("MPICH", 0, None)),
        (f"{FOUR_TASKS} PMI_RANK=0 PMI_SIZE=1", ("Slurm", 2, 4)),
    ],
)
def test_the_rank_and_size_are_those_of_the_innermost_launcher(launch, environment, expected):
    launch(environment)
    found = launcher()
    assert (found and found[:3]) == expected


@pytest.mark.parametrize(
    "environment",
    [
        f"{ONE_TASK} PMI_RANK=0 PMI_SIZE=1",
        f"{ONE_TASK} PMIX_RANK=0 PMIX_NAMESPACE=slurm.pmix.7.0",
        "PMI_RANK=0 PMI_SIZE=1",
        "OMPI_COMM_WORLD_RANK=0 OMPI_COMM_WORLD_SIZE=1 PMIX_RANK=0",
    ],
)
def test_a_launch_of_one_process_keeps_its_threads(launch, environment):
    launch(environment)
    assert run_on("auto", 3, lambda backend: (backend.name, backend.workers)) == ("threads", 3)


@needs_mpi
def test_one_rank_can_still_ask_for_mpi(tmp_path):
    assert cli(tmp_path, "run", QUEUE, "--backend", "mpi", ranks=1).returncode == 0
    assert [x["backend"] for x in manifests(tmp_path)] == ["mpi"]


@needs_mpi
@pytest.mark.parametrize(("ranks", "backend"), [("1", "threads"), ("2", "mpi")])
def test_a_launcher_that_tells_the_size_only_to_mpi(tmp_path, ranks, backend):
    """With -pmi-port, MPICH sets PMI_ID and no PMI_SIZE."""
    words = [BIN / "mpiexec", "-pmi-port", "-n", ranks, *command("run", QUEUE)]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, timeout=400)
    assert done.returncode == 0 and done.stdout.count("saved in") == 1
    assert [x["backend"] for x in manifests(tmp_path)] == [backend]
    assert ("runs alone" in done.stderr) == (ranks == "1")


@needs_mpi
@pytest.mark.parametrize(
    "environment", ["PMIX_RANK=1", "PMI_ID=1", "PALS_RANKID=0 PALS_LOCAL_SIZE=2"]
)
def test_a_process_that_mpi_leaves_alone_says_so_and_writes_nothing(tmp_path, environment):
    done = cli(tmp_path, "run", QUEUE, env=variables(environment))
    assert done.returncode == 1 and "doesn't match the MPI library" in " ".join(done.stderr.split())
    assert not (tmp_path / "runs").exists()


@needs_mpi
def test_serial_runs_under_a_launcher_are_each_written_and_printed(tmp_path):
    done = cli(tmp_path, "run", QUEUE, "--backend", "serial", ranks=2)
    assert done.returncode == 0 and done.stdout.count("saved in") == 2
    assert [x["status"] for x in manifests(tmp_path)] == ["complete", "complete"]
    assert done.stderr.count("note:") == 1


def test_a_rank_on_its_own_reports_its_errors_and_runs_any_command(call, monkeypatch):
    for name, value in variables(FOUR_TASKS).items():
        monkeypatch.setenv(name, value)
    done = call("run", QUEUE, "--backend", "threads", "--set", "minutes=99")
    assert done.exit_code == 2 and "on rank 2" in done.stderr and "overloaded" in done.stderr
    done = call("diff", BASELINE / "reentrant_fbfs", BASELINE / "reentrant_lbfs")
    assert done.exit_code == 1 and "the runs differ" in done.stdout
