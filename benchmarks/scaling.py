"""Two workers against one, a long line against a short one, and the time to start."""

import json
import statistics
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.common import WIP, check_estimate, child, lbfs, one_core, report, timed


def _command(folder: str, *options: str, launcher: tuple[str, ...] = ()) -> tuple[bytes, float]:
    """metrics.json, and the time of the whole command."""
    words = [*launcher, sys.executable, "-m", "dsim", "run", "spec.yaml", "--json", *options]
    return child(*words, folder=folder)[:2]


def main() -> None:
    """Time them."""
    with one_core():
        short = timed(lbfs(kind="simulation", customers=500_000, replications=16))
        route = [{"station": k % 100, "service": {"mean": 0.2 / 3}} for k in range(1000)]
        network = {
            "kind": "reentrant_line",
            "arrival": {"rate": 1},
            "discipline": "lbfs",
            "preemptive": True,
            "route": route,
        }
        estimator = {"kind": "simulation", "horizon": 4000, "warmup": 1000, "replications": 10}
        long = timed({"seed": 1, "network": network, "estimator": estimator})
    check_estimate(short.result, "wip", WIP)
    check_estimate(long.result, "station.0.utilization", 2 / 3)
    report(
        "1,000 steps on 100 stations / LBFS line",
        f"{1e9 / long.rate:.0f} and {1e9 / short.rate:.0f} ns/event",
        short.rate / long.rate,
        3,
        at_most=True,
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "spec.yaml").write_text(json.dumps(lbfs(kind="likelihood_ratio", cycles=100)))
        starts = [_command(folder)[1] for _ in range(6)]
        report("a whole command with next to no work", f"{statistics.median(starts):.2f} s")
        Path(folder, "spec.yaml").write_text(
            json.dumps(lbfs(kind="simulation", customers=2_500_000, replications=64))
        )
        serial, one = _command(folder, "--backend", "serial")
        mpiexec = (str(Path(sys.executable).with_name("mpiexec")), "-n", "2")
        for label, (metrics, two) in (
            ("two threads / one", _command(folder, "--workers", "2")),
            ("two MPI ranks / one", _command(folder, launcher=mpiexec)),
        ):
            if metrics != serial:
                raise SystemExit(f"{label}: the bytes differ")
            report(label, f"{two:.1f} and {one:.1f} s", one / two, 1.8)
        half = ("--backend", "serial", "--set", "estimator.replications=32")
        with ThreadPoolExecutor() as pool:
            two = max(time for _, time in pool.map(lambda _: _command(folder, *half), range(2)))
        report("the machine's limit: two separate halves / one", f"{two:.1f} s", one / two)
