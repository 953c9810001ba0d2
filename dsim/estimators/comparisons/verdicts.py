"""Which points are better than the first, which are worse, and which may be the best.

Each later point is tested against the first, two-sided, by Holm's step-down rule, so the chance of
any false verdict is at most 1 - confidence. A point is ruled out as the best if the apparent best
beats it in a one-sided test at (1 - confidence) / (points - 1); by Bonferroni's inequality the true
best is then kept with the confidence. Neither needs the points to be independent.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from dsim.estimators.comparisons import differences
from dsim.estimators.contract import Answer, headline, untimed
from dsim.models.problem import Problem
from dsim.statistics import Estimate, student

_LOWER_IS_BETTER = frozenset(
    {"wip", "cycle_time", "wait", "queue", "jobs", "loss_probability", "abandon_probability"}
    | {"cost", "overtime", "blocked", "down", "setup"}
)
_HIGHER_IS_BETTER = frozenset({"throughput", "service_level", "on_time"})
_COMPUTED = 1e-9
"""The relative error of a solver that reports none."""
_SURPLUS = 2
"""Twice the replications at which a gap is just significant show it four times in five."""


def direction(metric: str) -> int:
    """1 if more of a metric is better, -1 if less is, and 0 if that depends."""
    parts = untimed(metric).split(".")
    if parts[0] == "value":
        return -1
    if parts == ["coefficient", "readiness"]:
        return 1
    if parts[0] not in ("station", "class", "cycle_time", "baseline") and len(parts) > 1:
        return 0
    name = parts[-2] if parts[-1] in ("p50", "p95", "p99") else parts[-1]
    return (name in _HIGHER_IS_BETTER) - (name in _LOWER_IS_BETTER)


def add(
    problems: Sequence[Problem[Any]],
    answers: Sequence[Answer],
    level: float,
    goal_direction: int = 0,
) -> None:
    """Put `comparison` in the details of each point that has the metric."""
    if (start := differences.reference(answers)) is None:
        return
    if (metric := _metric(problems[start], answers[start:])) is None:
        return
    known = [k for k, answer in enumerate(answers) if _number(answer, metric) is not None]
    if len(known) < 2:
        return
    sign = goal_direction if metric == "objective" else direction(metric)
    points = _Points(problems, answers, metric, level)
    found = {k: {"metric": metric, "against": known[0] + 1} for k in known}
    for k, verdict in points.against_first(known, sign).items():
        found[k] |= verdict
    for k, is_kept in points.contenders(known, sign).items() if sign else ():
        found[k]["may_be_best"] = is_kept
    for k in known:
        answers[k].details["comparison"] = found[k]


def _number(answer: Answer, metric: str) -> float | None:
    value = answer.metrics.get(metric, Estimate(None)).value
    return None if isinstance(value, str) else value


def _metric(problem: Problem[Any], answers: Sequence[Answer]) -> str | None:
    """The headline. A process with no costs is judged by its readiness, or not at all."""
    names = [headline(problem)] if problem.shown else []
    names += ["objective", headline(problem), "wip", "coefficient.readiness"]
    names += [name for name in answers[0].metrics if name.startswith("value.")][:1]
    for name in names:
        values = [x for answer in answers if (x := _number(answer, name)) is not None]
        if values and (any(values) or name != "cost" or problem.shown):
            return name
    return None


class _Points:
    """The points of a run, in one metric."""

    def __init__(
        self, problems: Sequence[Problem[Any]], answers: Sequence[Answer], metric: str, level: float
    ) -> None:
        self.problems, self.answers, self.metric, self.level = problems, answers, metric, level

    def against_first(self, known: list[int], sign: int) -> dict[int, dict[str, Any]]:
        """The verdict on each, and for one that is undecided, what would decide it."""
        gaps = {k: self._gap(k, known[0]) for k in known[1:]}
        chances = {k: self._chance(gap, k, known[0]) for k, gap in gaps.items()}
        words = ("lower", "higher") if sign == 0 else ("worse", "better")[::sign]
        found: dict[int, dict[str, Any]] = {known[0]: {"verdict": "reference"}}
        is_open = True
        for rank, k in enumerate(sorted(gaps, key=chances.__getitem__)):
            is_open &= chances[k] * (len(gaps) - rank) <= 1 - self.level
            if self._is_same(gaps[k], k, known[0]):
                found[k] = {"verdict": "same"}
            elif is_open:
                found[k] = {"verdict": words[gaps[k].value > 0]}
            else:
                found[k] = {"verdict": "undecided"} | self._remedy(gaps[k], k, len(gaps))
        return found

    def contenders(self, known: list[int], sign: int) -> dict[int, bool]:
        """Whether each may be the best."""
        best = max(known, key=lambda k: sign * self.answers[k].metrics[self.metric].value)
        limit = 2 * (1 - self.level) / (len(known) - 1)
        return {k: k == best or self._chance(self._gap(k, best), k, best) > limit for k in known}

    def _gap(self, k: int, other: int) -> Estimate:
        pair = self.problems[k], self.problems[other]
        found = differences.between(
            self.answers[k], self.answers[other], [self.metric], self.level, pair
        )
        return found[self.metric]

    def _tolerance(self, *points: int) -> float:
        """What the solvers leave in doubt."""
        answers = [self.answers[k] for k in points]
        share = _COMPUTED + sum(x.details.get("truncation_error", 0.0) for x in answers)
        return share * max(abs(x.metrics[self.metric].value) for x in answers)

    def _lacks_error(self, *points: int) -> bool:
        """As after one replication."""
        answers = (self.answers[k] for k in points)
        return any(x.replicates and len(x.replicates.sizes) < 2 for x in answers)

    def _is_same(self, gap: Estimate, *points: int) -> bool:
        farthest = max(map(abs, gap.ci or (gap.value,)))
        return farthest <= self._tolerance(*points) and not self._lacks_error(*points)

    def _chance(self, gap: Estimate, *points: int) -> float:
        """Of so large a gap, either way, if there were none. It goes by the end of the interval
        that is nearer to 0, which an audit may have moved.
        """
        if abs(gap.value) <= self._tolerance(*points) or self._lacks_error(*points):
            return 1.0
        reach = abs(gap.value - gap.ci[gap.value < 0]) if gap.ci else 0.0
        if not reach:
            return 0.0
        from scipy.special import stdtr

        freedom = min(differences.freedom(self.answers[k]) for k in points)
        return float(2 * stdtr(freedom, -abs(gap.value) / reach * student(self.level, freedom)))

    def _remedy(self, gap: Estimate, k: int, tests: int) -> dict[str, int]:
        """The replications that would decide, if the gap is as large as it looks."""
        answer = self.answers[k]
        if not (gap.value and gap.stderr and "replications" in answer.details):
            return {}
        critical = student(1 - (1 - self.level) / tests, differences.freedom(answer))
        times = _SURPLUS * max(critical * gap.stderr / abs(gap.value), 1.0) ** 2
        needed = times * answer.details["replications"]
        return {"replications_needed": math.ceil(float(f"{needed:.2g}"))}
