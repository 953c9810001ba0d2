"""Events a second on the LBFS line, one core each."""

from functools import partial

from benchmarks import peers
from benchmarks.common import (
    GRADIENTS,
    WIP,
    check,
    check_estimate,
    lbfs,
    one_core,
    report,
    seconds,
    timed,
)

_SPREAD = 20
"""The standard error of WIP over n jobs is about this over sqrt(n)."""


def main() -> None:
    """Run the peers, then dsim's three sampling engines."""
    rates = {}
    with one_core():
        for name, simulate, jobs in (
            ("SimPy", peers.simpy_line, 30_000),
            ("Ciw", peers.ciw_line, 30_000),
            ("LINE", peers.line_line, 2_000_000),
        ):
            simulate(2000)
            runs = [seconds(partial(simulate, jobs)) for _ in range(3)]
            (wip, events), time = sorted(runs, key=lambda run: run[1])[1]
            check(name, wip, WIP, 5 * _SPREAD / jobs**0.5)
            rates[name] = events / time
            report(name, f"{rates[name]:,.0f} events/s")
        for label, estimator, targets in (
            (
                "likelihood_ratio, 5 gradients",
                {"kind": "likelihood_ratio", "cycles": 250_000},
                {"SimPy": 400},
            ),
            (
                "improved_standard_clock",
                {"kind": "improved_standard_clock", "cycles": 250_000},
                {"SimPy": 1000},
            ),
            (
                "simulation",
                {"kind": "simulation", "customers": 500_000},
                {"SimPy": 300, "Ciw": None, "LINE": 5},
            ),
        ):
            run = timed(lbfs(replications=16, **estimator))
            check_estimate(run.result, "wip", WIP)
            for name in GRADIENTS if "gradients" in label else ():
                check_estimate(run.result, f"gradient.wip.{name}", GRADIENTS[name])
            for peer, target in targets.items():
                report(
                    f"{label} / {peer}", f"{run.rate:,.0f} events/s", run.rate / rates[peer], target
                )
