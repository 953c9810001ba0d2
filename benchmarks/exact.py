"""The LBFS line cut at 60 jobs, beside Storm. Each runs in a process of its own, start-up
included.
"""

import sys

from benchmarks.common import WIP, check, child, lbfs, one_core, report

_STORM = "from benchmarks.peers import storm_line; print(storm_line(60))"


def _dsim(cut: int) -> str:
    spec = lbfs(kind="exact", max_jobs=cut, gradients=[])
    return f"import dsim; print(dsim.run({spec}).metrics['wip'].value)"


def main() -> None:
    """Time both."""
    with one_core():
        child(sys.executable, "-c", _dsim(25))
        wip, time, memory = child(sys.executable, "-c", _dsim(60))
        storm_wip, storm_time, storm_memory = child(sys.executable, "-c", _STORM)
    check("dsim", float(wip), WIP, 1e-6)
    check("Storm", float(storm_wip.split()[-1]), WIP, 1e-4)
    report("Storm", f"{storm_time:.1f} s, {storm_memory:.0f} MB")
    report("exact / Storm", f"{time:.1f} s, {memory:.0f} MB", storm_time / time, 4)
    report("exact's memory / 1 GB", "", memory / 1000, 1, at_most=True)
