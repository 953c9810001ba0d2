"""`precision` for several points, or for a metric that is named under `show`.

All points go through the same rounds of replications, so that their rows stay paired. After each
round the method answers in full, and the next is sized from the intervals that a user would see.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from dsim.estimators.comparisons import differences
from dsim.estimators.contract import DIFFERENCE, Answer, Context, Rounds, Solve
from dsim.estimators.sampling import driver
from dsim.models.problem import Problem
from dsim.statistics import Estimate, half_width

if TYPE_CHECKING:
    from dsim.spec.questions.settings import Settings

_ROUNDS_WITH_NULL = 3
"""A metric that is still null after 16 times the replications is given up."""
_SLACK = 1.001


class _Target(NamedTuple):
    """A metric at one point, to which the precision applies."""

    point: int
    name: str
    found: Estimate

    @property
    def width(self) -> float:
        """Relative, and infinite if it is unknown."""
        if self.found.ci is None:
            return math.inf
        half = half_width(self.found)
        return half / abs(self.found.value) if self.found.value else half and math.inf

    @property
    def may_be_zero(self) -> bool:
        """Whether it is a difference whose interval holds 0."""
        return self.name.startswith(DIFFERENCE) and self.found.ci is not None and self.width >= 1

    def needed(self, count: int, precision: float) -> float:
        """The replications; if it may be 0, those for the far end of its interval."""
        if self.may_be_zero:
            return count * max((1 + 1 / self.width) ** -2 / precision**2, 4)
        return driver.forecast(count, self.width / precision)

    def is_hopeless(self, rounds: Rounds, precision: float) -> bool:
        """Whether further rounds would only use up the budget."""
        count = rounds.counts[-1]
        if self.found.value is None:
            return len(rounds.counts) >= _ROUNDS_WITH_NULL
        if self.name.startswith(DIFFERENCE) and self.found.ci and count >= driver.FEWEST_ROWS:
            return count * (1 + 1 / self.width) ** -2 / precision**2 > rounds.budget
        return driver.is_hopeless(count, self.needed(count, precision), rounds.budget)


def in_rounds(
    solve: Solve, problems: Sequence[Problem[Any]], settings: Settings, context: Context
) -> list[Answer]:
    """Solve by a sampling method. A lone point with its usual headline needs no help."""
    precision = settings.precision
    if not (precision and (len(problems) > 1 or problems[0].shown)):
        return solve(problems, settings, context)
    rounds = Rounds()
    while True:
        rounds.seen.clear()
        answers = solve(problems, settings, replace(context, rounds=rounds))
        if not rounds.counts:
            return answers
        count = rounds.counts[-1]
        targets = _targets(problems, answers, rounds, settings.level)
        missed = [x for x in targets if x.width > precision]
        needs = [x.needed(count, precision) for x in missed if not x.is_hopeless(rounds, precision)]
        if not needs or count >= rounds.budget:
            break
        rounds.counts.append(driver.next_count(count, max(needs), rounds.budget))
    for target in missed:
        answers[target.point].distrust(_shortfall(target, count, rounds.budget, precision))
    return answers


def _targets(
    problems: Sequence[Problem[Any]], answers: Sequence[Answer], rounds: Rounds, level: float
) -> list[_Target]:
    sampled = [k for k, x in enumerate(answers) if "replications" in x.details]
    wanted, first = (
        problems[0].shown[0] if problems[0].shown else "",
        differences.reference(answers),
    )
    name, found = wanted.removeprefix(DIFFERENCE), []
    if name != wanted and first is not None:
        for k in (k for k in sampled if k > first):
            pair = problems[k], problems[first]
            gaps = differences.between(answers[k], answers[first], [name], level, pair)
            found += [_Target(k, wanted, gap) for gap in gaps.values()]
    if not found:
        is_given = any(name in answers[k].metrics for k in sampled)
        for k in sampled:
            own = name if is_given else rounds.headlines.get(id(problems[k].model), "")
            found += [_Target(k, own, answers[k].metrics[own])] if own in answers[k].metrics else []
    return [x for x in found if not _is_computed(x.found, answers[x.point])]


def _is_computed(found: Estimate, answer: Answer) -> bool:
    """A value that has no interval although there were rows enough for one."""
    has_rows = answer.replicates is None or len(answer.replicates.sizes) > 1
    return found.value is not None and found.ci is None and has_rows


def _shortfall(target: _Target, count: int, budget: int, precision: float) -> str:
    opening = f"precision {precision:g} was not reached: {target.name}"
    if target.found.value is None:
        return f"{opening} is still null after {count:,} replications; show another metric first"
    if target.may_be_zero:
        return (
            f"{opening} is {target.found.value:.2g} ± {half_width(target.found):.2g} after "
            f"{count:,} replications, too near 0 for a relative precision within the budget of "
            f"{budget:,}; if so small a difference matters, raise max_replications, and otherwise "
            "give `replications` in place of `precision`"
        )
    needed = target.needed(count, precision)
    return driver.shortfall(precision, target.name, target.width, count, needed, budget)


def confirm(problems: Sequence[Problem[Any]], answers: Sequence[Answer], precision: float) -> None:
    """Flag a headline that is worked out only after the rounds, and came out too wide."""
    for k, (problem, answer) in enumerate(zip(problems, answers)):
        found = answer.metrics.get(problem.shown[0]) if problem.shown else None
        if found and found.ci and answer.trusted:
            target = _Target(k, problem.shown[0], found)
            if target.width > _SLACK * precision:
                answer.distrust(
                    f"precision {precision:g} was not reached: {target.name} has a relative "
                    f"half-width of {target.width:.2g}, and is worked out only after the "
                    "replications are chosen; give `replications` in place of `precision`"
                )
