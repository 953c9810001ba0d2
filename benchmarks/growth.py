"""Time and peak memory of the whole command, for a job and for one ten times its size."""

import json
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.common import child, lbfs, report

Spec = dict[str, Any]


def _line(steps: int, folder: Path) -> Spec:
    route = [{"station": k % (steps // 10), "service": {"mean": 0.05}} for k in range(steps)]
    network = {
        "kind": "reentrant_line",
        "arrival": {"rate": 1},
        "discipline": "lbfs",
        "route": route,
    }
    return {
        "network": network,
        "estimator": {"kind": "simulation", "horizon": 1000, "warmup": 0, "replications": 2},
    }


def _moves(states: int) -> list[tuple[int, int, int]]:
    return [(i + 1, (i * a + 1) % states + 1, a) for i in range(states) for a in (1, 7, 13)]


def _table(states: int, folder: Path) -> Spec:
    (folder / "moves.csv").write_text(
        "from,to,rate\n" + "".join(f"{i},{j},{a}.5\n" for i, j, a in _moves(states))
    )
    return {
        "network": {
            "kind": "semi_markov",
            "states": states,
            "cost": "i",
            "transitions": {"file": "moves.csv"},
        }
    }


def _list(transitions: int, folder: Path) -> Spec:
    listed = [{"from": i, "to": j, "rate": a} for i, j, a in _moves(transitions // 3)]
    return {
        "network": {
            "kind": "semi_markov",
            "states": transitions // 3,
            "cost": "i",
            "transitions": listed,
        }
    }


def _sweep(points: int, folder: Path) -> Spec:
    network = {
        "kind": "tandem_line",
        "arrival": {"rate": "r"},
        "stages": [{"service": {"rate": 1}}] * 2,
    }
    return {"sweep": {"r": {"from": 0.1, "to": 0.9, "count": points}}, "network": network}


JOBS: dict[str, tuple[int, Callable[[int, Path], Spec]]] = {
    "cycles of likelihood_ratio": (
        100_000,
        lambda n, _: lbfs(kind="likelihood_ratio", cycles=n, replications=10),
    ),
    "customers of simulation": (
        200_000,
        lambda n, _: lbfs(kind="simulation", customers=n, replications=10),
    ),
    "steps of a simulated line": (1000, _line),
    "transitions listed in the spec": (9000, _list),
    "points of an exact sweep": (500, _sweep),
    # Last, because a child's peak memory counts this process's, which making the table raises.
    "states from CSV": (100_000, _table),
}


def main() -> None:
    """Run each job at both sizes."""
    for label, (size, make) in JOBS.items():
        found = []
        for n in (size, size, 10 * size):  # the first run may compile
            with tempfile.TemporaryDirectory() as folder:
                Path(folder, "spec.yaml").write_text(json.dumps(make(n, Path(folder))))
                found.append(
                    child(
                        sys.executable,
                        "-m",
                        "dsim",
                        "run",
                        "spec.yaml",
                        "--backend",
                        "serial",
                        folder=folder,
                    )[1:]
                )
        _, (time, memory), (more_time, more_memory) = found
        measured = f"{time:.1f} to {more_time:.1f} s, {memory:.0f} to {more_memory:.0f} MB"
        report(
            f"{size:,} {label}, x10",
            measured,
            max(more_time / time, more_memory / memory),
            10,
            at_most=True,
        )
