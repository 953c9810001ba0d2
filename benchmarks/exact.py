"""The LBFS line cut at 60 jobs, beside Storm. Each runs in a process of its own, start-up
included.
"""

import os
import subprocess
import sys

from benchmarks.common import WIP, check, lbfs, one_core, report, seconds

_DSIM = (
    "import dsim; "
    f"print(dsim.run({lbfs(kind='exact', max_jobs=60, gradients=[])}).metrics['wip'].value)"
)
_STORM = "from benchmarks.peers import storm_line; print(storm_line(60))"


def _measure(code: str) -> tuple[float, float]:
    """The number that a program prints, and its peak memory in MB."""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as child:
        assert child.stdout
        printed = child.stdout.read()
        return float(printed.split()[-1]), os.wait4(child.pid, 0)[2].ru_maxrss / 1024


def main() -> None:
    """Time both."""
    with one_core():
        _measure(_DSIM.replace("60", "25"))
        (wip, memory), time = seconds(lambda: _measure(_DSIM))
        (storm_wip, storm_memory), storm_time = seconds(lambda: _measure(_STORM))
    check("dsim", wip, WIP, 1e-6)
    check("Storm", storm_wip, WIP, 1e-4)
    report("Storm", f"{storm_time:.1f} s, {storm_memory:.0f} MB")
    report("exact / Storm", f"{time:.1f} s, {memory:.0f} MB", storm_time / time, 4)
    report("exact's memory / 1 GB", "", memory / 1000, 1, at_most=True)
