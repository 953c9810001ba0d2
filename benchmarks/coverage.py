"""How often the 95% intervals cover a known answer: python -m benchmarks.coverage [SEEDS [CASE
...]].

Every estimator runs at its default settings, at loads 0.5 and 0.9. It then runs with `precision`
set a little below what the default gives, so that the stopping rule decides where each run ends.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

import dsim
from dsim.estimators.contract import Context
from dsim.estimators.policies.improvement import Actions
from dsim.experiment.preparation import prepare

LOADS = (0.5, 0.9)
BAND = (0.92, 0.98)
Spec = dict[str, Any]


def lognormal_queue(load: float) -> Spec:
    """M/G/1."""
    return {
        "network": {
            "kind": "queue",
            "arrival": {"rate": load},
            "service": {"dist": "lognormal", "mean": 1, "cv": 1},
        }
    }


def jackson_line(load: float) -> Spec:
    """One server, then two."""
    stages = [{"service": {"mean": "first"}}, {"servers": 2, "service": {"mean": "second"}}]
    network = {"kind": "tandem_line", "arrival": {"rate": "lambda"}, "stages": stages}
    return {"parameters": {"lambda": load, "first": 1, "second": 1.6}, "network": network}


def finite_switch(load: float) -> Spec:
    """M/Cox-2/1/25."""
    service = {"dist": "cox", "rates": ["mu", 2], "continue": [0.5]}
    network = {"kind": "queue", "arrival": {"rate": "lambda"}, "service": service, "capacity": 25}
    return {"parameters": {"lambda": load / 1.25, "mu": 1}, "network": network}


def overflow(load: float) -> Spec:
    """The first loss of M/M/1/5."""
    network = {"kind": "queue", "arrival": {"rate": load}, "service": {"rate": 1}, "capacity": 5}
    return {"network": network, "passage": {"until": "overflow", "times": [40]}}


def two_speeds(load: float) -> Spec:
    """A queue of up to 8 jobs whose server can run twice as fast, at a price."""
    transitions = [
        {"to": "i + 1", "where": "i < 9", "rate": load},
        {"to": "i - 1", "where": "i > 1", "rate": 1, "action": "slow"},
        {"to": "i - 1", "where": "i > 1", "rate": 2, "action": "fast", "lump": 2.3},
    ]
    network = {
        "kind": "decision_process",
        "states": 9,
        "actions": ["slow", "fast"],
        "cost": "i - 1",
    }
    return {"network": network | {"transitions": transitions}}


class Case(NamedTuple):
    """The first metric is the headline."""

    estimator: dict[str, Any]
    model: Callable[[float], Spec]
    metrics: tuple[str, ...]


_GRADIENTS = ("wip", "gradient.wip.lambda", "gradient.wip.second")
_POTENTIALS = ("wip", "gradient.wip.mu", "potential.3/1")
_PASSAGE = ("passage.mean", "passage.probability.40")
CASES = {
    "simulation": Case({"kind": "simulation"}, lognormal_queue, ("wip", "cycle_time")),
    "likelihood_ratio": Case({"kind": "likelihood_ratio"}, jackson_line, _GRADIENTS),
    "likelihood_ratio_plain": Case(
        {"kind": "likelihood_ratio", "control_variates": False}, jackson_line, _GRADIENTS
    ),
    "ipa": Case(
        {"kind": "ipa"},
        jackson_line,
        ("cycle_time", "gradient.cycle_time.lambda", "gradient.cycle_time.second"),
    ),
    "standard_clock": Case({"kind": "standard_clock"}, jackson_line, ("wip",)),
    "improved_standard_clock": Case({"kind": "improved_standard_clock"}, jackson_line, ("wip",)),
    "standard_clock_passage": Case({"kind": "standard_clock"}, overflow, _PASSAGE),
    "improved_standard_clock_passage": Case(
        {"kind": "improved_standard_clock"}, overflow, _PASSAGE
    ),
    "realization_matrix": Case({"kind": "realization_matrix"}, finite_switch, _POTENTIALS),
    "direct_potentials": Case({"kind": "direct_potentials"}, finite_switch, _POTENTIALS),
    "simulated_policy_iteration": Case(
        {"kind": "simulated_policy_iteration"}, two_speeds, ("cost",)
    ),
}


def truth(case: Case, load: float, result: dsim.Result) -> list[float]:
    """The known answers. A policy search is judged by the exact cost of the policy that it
    found.
    """
    spec = case.model(load)
    if case.model is lognormal_queue:
        wip = load + load**2 / (1 - load)
        return [wip, wip / load]
    if case.model is two_speeds:
        model = prepare(spec).problems[0].model
        policy = [
            model.actions.index(result.metrics[f"policy.{state}"].value) for state in model.states
        ]
        return [Actions(model, 0.0, Context()).evaluate(np.array(policy)).gain]
    return [_exact(case.model, load)[name].value for name in case.metrics]


@cache
def _exact(model: Callable[[float], Spec], load: float) -> dict[str, dsim.Estimate]:
    return dsim.run(model(load) | {"estimator": "exact"}, backend="serial").metrics


def trial(name: str, load: float, options: dict[str, Any], seed: int) -> list[float]:
    """Whether each interval covers, then the headline's relative half-width."""
    case = CASES[name]
    result = dsim.run(
        case.model(load) | {"estimator": case.estimator | options}, seed=seed, backend="serial"
    )
    found = [result.metrics[metric] for metric in case.metrics]
    covers = [
        bool(x.ci and x.ci[0] <= known <= x.ci[1])
        for x, known in zip(found, truth(case, load, result))
    ]
    return [*covers, (found[0].ci[1] / found[0].value - 1) if found[0].ci else math.nan]


def main(seeds: int, names: list[str]) -> int:
    """Print a line for each case and metric; return the number of coverages outside the band."""
    outside = 0
    print(
        f"{seeds} seeds; columns: load {LOADS[0]}, with precision, load {LOADS[1]}, with precision"
    )
    with ProcessPoolExecutor() as pool:
        for name in names:
            columns = []
            for load in LOADS:
                fixed = np.array(
                    list(pool.map(partial(trial, name, load, {}), range(seeds), chunksize=5))
                )
                options = {"precision": 0.85 * float(np.median(fixed[:, -1]))}
                stopped = np.array(
                    list(
                        pool.map(
                            partial(trial, name, load, options),
                            range(seeds, 2 * seeds),
                            chunksize=5,
                        )
                    )
                )
                columns += [fixed[:, :-1].mean(axis=0), stopped[:, :-1].mean(axis=0)]
            for metric, row in zip(CASES[name].metrics, np.transpose(columns)):
                misses = (row < BAND[0]) | (row > BAND[1])
                outside += int(misses.sum())
                cells = " | ".join(
                    f"{100 * x:.1f}" + " (outside)" * bool(miss) for x, miss in zip(row, misses)
                )
                print(f"| {name} | {metric} | {cells} |", flush=True)
    return outside


if __name__ == "__main__":
    sys.exit(
        1 if main(int(sys.argv[1]) if sys.argv[1:] else 400, sys.argv[2:] or list(CASES)) else 0
    )
