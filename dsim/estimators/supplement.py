"""The metrics that only `simulation` has, where `auto` took another method just for its gradients.

A network that never regenerates is simulated if it has no parameters. Naming one should not take
its percentiles away.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from dsim.estimators import registry
from dsim.estimators.contract import Answer, Context
from dsim.models.problem import Problem

if TYPE_CHECKING:
    from dsim.spec.questions.settings import Settings


def add_percentiles(
    problems: Sequence[Problem[Any]],
    answers: Sequence[Answer],
    settings: Settings,
    context: Context,
) -> None:
    """By one simulation of each such point. A `precision` is for the headline alone."""
    pairs = [
        (problem, answer)
        for problem, answer in zip(problems, answers)
        if answer.trusted and answer.details.get("regeneration") == "none"
    ]
    if settings.kind != "auto" or not pairs:
        return
    plain = {"precision": None, "max_replications": None, "control_variates": False}
    simulated = registry.method("simulation").solve(
        [problem for problem, _ in pairs],
        settings.model_copy(update=plain),
        replace(context, is_comparison=True),
    )
    for (_, answer), other in zip(pairs, simulated):
        if other.trusted:
            answer.metrics |= {k: x for k, x in other.metrics.items() if k not in answer.metrics}
            answer.details["percentiles"] = "by simulation"
        answer.warnings += [f"in the simulation for percentiles: {x}" for x in other.warnings]
