"""The thesis's timing tables, rerun on this machine."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dsim.backends import cores
from dsim.backends.launcher import launcher
from dsim.engines.paths import realization
from dsim.engines.paths.sample_path import Path as SamplePath
from dsim.engines.paths.sample_path import Prices, Walkway
from dsim.experiment.examples import CONFIGS
from dsim.papers.table import FAILED, Lab, Table

_OTHER_HARDWARE = "The printed times are from other hardware."


def _stages(lab: Lab, states: int, length: int) -> np.ndarray:
    """The seconds spent on the path, on recording it, and on turning that into passages."""
    process = lab.prepare("papers/timing", K=states).problems[0].model
    way, prices, tries = Walkway.of(process), Prices.of(process), []
    for _ in range(3):
        share = realization.Share.empty(states, np.arange(1, states), 2)
        started, recording = time.perf_counter(), 0.0
        for visits in SamplePath(way, np.uint64(1), 0, 0).visits("transitions", length):
            before = time.perf_counter()
            realization.record(share, prices, visits)
            recording += time.perf_counter() - before
        walked = time.perf_counter()
        realization.settle(share)
        share.take(np.arange(states - 1))
        tries.append([walked - started - recording, recording, time.perf_counter() - walked])
    return np.min(tries, axis=0)


def _shares(lab: Lab, label: str, cases: Sequence[tuple[int, int, int, float, float]]) -> Table:
    table = Table((label, "printed s", "matrix", "dsim ms", "path", "matrix", "verdict"), [])
    for key, states, length, printed, share in cases:
        path, matrix, rest = seconds = _stages(lab, states, length)
        total = seconds.sum()
        judged = "matrix dominates" if matrix > path + rest else "no longer dominates"
        cells = [
            f"{printed:g}",
            f"{share:.0f}%",
            f"{1000 * total:.1f}",
            f"{path / total:.0%}",
            f"{matrix / total:.0%}",
        ]
        table.rows.append([f"{key:,}", *cells, judged])
    table.notes = [
        _OTHER_HARDWARE,
        "The thesis records at O(K^2) a step and dsim at O(K); the shares are of the whole time.",
    ]
    return table


def table_2_2(lab: Lab) -> Table:
    """21 states."""
    printed = ((10_000, 6.05, 90.0), (100_000, 58.44, 93.9), (1_000_000, 574.63, 94.2))
    return _shares(lab, "steps", [(n, 21, n, time, share) for n, time, share in printed])


def table_2_3(lab: Lab) -> Table:
    """100,000 steps."""
    printed = ((4, 8.4, 69.9), (21, 58.44, 93.9), (45, 258.97, 98.0))
    return _shares(lab, "states", [(k, k, 100_000, time, share) for k, time, share in printed])


def _on_ranks(
    spec: str, sets: Sequence[str], printed: dict[int, float], label: str, table: Table
) -> None:
    """Run a spec on 1, 2, 4, ... ranks up to the number of cores, or on threads where there is no
    mpiexec.
    """
    beside = Path(sys.executable).with_name("mpiexec")
    mpiexec = None if launcher() else str(beside) if beside.exists() else shutil.which("mpiexec")
    environment = {
        k: x
        for k, x in os.environ.items()
        if not (launcher() and k.startswith(("PMI", "OMPI_", "PALS_", "SLURM_")))
    }
    found: dict[int, tuple[float, bytes]] = {}
    counts = sorted({2**k for k in range(cores().bit_length())} | {cores()})
    for ranks in [1, *counts]:  # the first run also compiles
        with tempfile.TemporaryDirectory() as runs:
            words = [
                sys.executable,
                "-m",
                "dsim",
                "run",
                str(CONFIGS / f"{spec}.yaml"),
                "--json",
                "--runs",
                runs,
            ]
            words += [f"--set={item}" for item in sets]
            words = (
                [mpiexec, "-n", str(ranks), *words, "--backend", "mpi"]
                if mpiexec
                else [*words, "--workers", str(ranks)]
            )
            metrics = subprocess.run(
                words, capture_output=True, check=True, env=environment, stdin=subprocess.DEVNULL
            ).stdout
            (manifest,) = Path(runs).glob("*/*/manifest.json")
            found[ranks] = json.loads(manifest.read_text())["seconds"], metrics
    for ranks in sorted(printed.keys() | found.keys()):
        cells = (
            [f"{printed[ranks]:g}", f"{printed[1] / printed[ranks]:.2f}"]
            if ranks in printed
            else ["-", "-"]
        )
        if ranks in found:
            seconds, metrics = found[ranks]
            cells += [
                f"{seconds:.2f}",
                f"{found[1][0] / seconds:.2f}",
                "same bytes" if metrics == found[1][1] else FAILED,
            ]
        else:
            cells += ["-", "-", "too few cores"]
        table.rows.append([label, str(ranks), *cells])
    workers = "MPI ranks" if mpiexec else "threads, since no mpiexec could be started"
    table.notes = [_OTHER_HARDWARE, f"dsim's are on {workers}, and include loading the kernels."]


_SPEEDUPS = ("K", "ranks", "printed s", "speed-up", "dsim s", "speed-up", "verdict")


def table_2_4(lab: Lab) -> Table:
    """Every rank follows the same path and records its own share."""
    table = Table(_SPEEDUPS, [])
    printed = {
        10: {1: 17.0, 2: 11.8, 5: 7.6, 10: 6.2},
        45: {1: 261.1, 5: 54.9, 15: 20.8},
        495: {1: 32546.0, 5: 6687.0, 9: 3755.0},
    }
    for states, times in printed.items():
        _on_ranks("papers/timing", [f"K={states}"], times, str(states), table)
    table.notes.append(
        "With O(K) recording, the path that every rank repeats is a larger part of the work."
    )
    return table


def table_3_4(lab: Lab) -> Table:
    """The improvement step, split by state."""
    ranks = (1, 2, 3, 4, 5, 6, 8, 10, 15, 20, 25, 30, 40, 50, 60, 75)
    times = (
        22.07,
        16.69,
        14.64,
        13.46,
        12.00,
        9.62,
        7.82,
        6.13,
        5.21,
        3.82,
        3.82,
        3.56,
        3.20,
        2.42,
        2.37,
        2.30,
    )
    table = Table(_SPEEDUPS, [])
    _on_ranks("many_states", [], dict(zip(ranks, times)), "600", table)
    table.notes.append("Evaluating a policy is serial, and is about half of dsim's time.")
    return table
