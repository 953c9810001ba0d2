"""The model that most benchmarks use, and how they time dsim and print a ratio."""

from __future__ import annotations

import json
import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import dsim

ARRIVAL, SERVICE = 1 / 13, 3 / 13
WIP = 3.6424545
GRADIENTS = {
    "lambda": 137.38535,
    "mu1": -9.729672,
    "mu2": -10.985554,
    "mu3": -13.167886,
    "mu4": -11.912004,
}
"""The exact values for the LBFS line."""


def lbfs(**estimator: Any) -> dict[str, Any]:
    """The spec of the LBFS line."""
    route = [{"station": "AB"[k % 2], "service": {"rate": f"mu{k + 1}"}} for k in range(4)]
    return {
        "seed": 1,
        "parameters": {"lambda": ARRIVAL} | {f"mu{k + 1}": SERVICE for k in range(4)},
        "network": {
            "kind": "reentrant_line",
            "arrival": {"rate": "lambda"},
            "discipline": "lbfs",
            "preemptive": True,
            "route": route,
        },
        "estimator": estimator,
    }


class Timed(NamedTuple):
    """A whole `dsim.run`: reading the spec, pilot runs, and writing the folder."""

    result: dsim.Result
    seconds: float
    events: int

    @property
    def rate(self) -> float:
        """Events a second."""
        return self.events / self.seconds


def timed(spec: Any, backend: str = "serial", repeats: int = 3) -> Timed:
    """The median of some runs, which leaves out the first one's loading of kernels."""
    found = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as runs:
            start = time.perf_counter()
            result = dsim.run(spec, backend=backend, runs=runs)
            seconds = time.perf_counter() - start
            assert result.folder
            found.append(
                Timed(
                    result,
                    seconds,
                    json.loads((result.folder / "manifest.json").read_text())["events"],
                )
            )
    return sorted(found, key=lambda run: run.seconds)[(repeats - 1) // 2]


def seconds(work: Callable[[], Any]) -> tuple[Any, float]:
    """A function's result and its time."""
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def child(*words: str, folder: str | None = None) -> tuple[bytes, float, float]:
    """What a command prints, its seconds, and its peak memory in MB."""
    start = time.perf_counter()
    with subprocess.Popen(
        words, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as process:
        assert process.stdout
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"this failed: {' '.join(words)[:200]}")
    return printed, time.perf_counter() - start, usage.ru_maxrss / 1024


@contextmanager
def one_core() -> Iterator[None]:
    """Keep this process and its children on one core."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(allowed)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def check(who: str, value: float, truth: float, allowed: float) -> None:
    """Stop if an answer is wrong; a ratio to a wrong answer means nothing."""
    if not abs(value - truth) <= allowed:
        raise SystemExit(f"{who} got {value}, but the answer is {truth} within {allowed:.2g}")


def check_estimate(result: dsim.Result, name: str, truth: float) -> None:
    """Stop unless a metric is within five standard errors of the truth."""
    found = result.metrics[name]
    check(
        f"{result.estimator}'s {name}",
        found.value,
        truth,
        5 * (found.stderr or 0) + 1e-6 * abs(truth),
    )


def report(
    work: str,
    measured: str,
    ratio: float | None = None,
    target: float | None = None,
    at_most: bool = False,
) -> None:
    """Print one line."""
    verdict = ""
    if ratio is not None:
        verdict = f"{ratio:,.0f}x" if ratio >= 100 else f"{ratio:.3g}x"
    if ratio is not None and target is not None:
        met = ratio <= target if at_most else ratio >= target
        verdict += (
            f" (target {'<=' if at_most else '>='} {target:,g}: {'met' if met else 'MISSED'})"
        )
    print(f"  {work:50} {measured:24} {verdict}", flush=True)
