"""The sampled curves of a process from its start: each replication is one path.

The costs go through the driver's rows. The states would make those too wide, so their sums and
squares are pooled as the tasks come in.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dsim import limits
from dsim.engines.paths.observed_paths import Cell, Course, Walked, walk
from dsim.errors import Untrusted
from dsim.estimators import observed
from dsim.estimators.contract import Answer, Context, Purpose, answer_each, attempt
from dsim.estimators.sampling import driver, pairing, rare_states, state_curves
from dsim.models.problem import Problem
from dsim.models.process import Process
from dsim.statistics import Estimate

if TYPE_CHECKING:
    from dsim.spec.questions.settings import Settings

_PROBE_PATHS, _LONGEST_PROBE = 16, 4e6
_DEFAULT_EVENTS = 5e7
_FEWEST_PATHS, _MOST_PATHS = 100, 100_000
_LONGEST_PATH, _OF_THE_USUAL = 2e9, 1000
"""A path is given up when it has more events than the first, and the second times the usual."""
_WIDENED = 1.3
"""The errors from the rows and from the paths hardly differ by this factor by chance."""
_SLACK = 1.2
"""How much the allowance for what no path met may widen an interval that had its `precision`."""


class CurveSampler(driver.Sampler):
    """A row holds the paths, their shares of time in the `busiest` state, and their costs: the rate
    at each time, and the sum over each interval.
    """

    most_batches = 1

    def __init__(self, problem: Problem[Process], context: Context) -> None:
        assert problem.observation
        self.problem, self.observation, self.details = problem, problem.observation, {}
        process, times = problem.model, self.observation.times
        state_curves.check_time_passes(process, self.observation.start)
        self.course = Course.of(process, times, self.observation.start)
        self.by_time = state_curves.are_kept(process.states, self.observation)
        (probe,) = context.map(_probe, self.course, [context.key(Purpose.PILOT)], "pilot run")
        context.usage.events += probe.steps
        self.events = probe.steps / max(probe.paths, 1e-18)
        paths = _DEFAULT_EVENTS / (self.events + len(times))
        self.replications = int(np.clip(paths, _FEWEST_PATHS, _MOST_PATHS))
        self.busiest = int(np.argmax(probe.sums.cells[-1, :, Cell.SHARE]))

    @property
    def headline(self) -> str:
        if self.course.rates.any() or self.course.lumps.any():
            return "cost"
        return f"probability.{self.problem.model.states[self.busiest]}"

    def run(self, key: np.uint64, replications: range, batches: int, part: int) -> tuple[Any, int]:
        longest = max(_LONGEST_PATH, _OF_THE_USUAL * self.events)
        sums, steps, _, is_complete = walk(self.course, key, replications, self.by_time, longest)
        if not is_complete:
            raise Untrusted(
                f"a path was still going after {longest:.2g} events, so some states are left far "
                "too quickly to sample for so long; use exact"
            )
        busiest = sums.cells[-1, self.busiest, Cell.SHARE]
        row = np.concatenate([[len(replications), busiest], sums.at, sums.during])
        met = np.nonzero(sums.cells[..., Cell.AT_END] + sums.cells[..., Cell.VISITED])
        return (row, met, sums.cells[met]), steps

    def metrics(self, totals: np.ndarray) -> dict[str, Any]:
        times, means = self.observation.times, (totals / totals[:, :1]).T
        rates, sums = np.split(means[2:], 2)
        at, during = {"cost": rates.T}, {"cost": sums.T / np.diff(times, prepend=0.0)}
        overall = {self.headline: means[1]} | {"cost": sums.sum(axis=0) / times[-1]}
        return observed.curves(self.observation, at, during, overall)


def _probe(course: Course, key: np.uint64) -> Walked:
    return walk(course, key, range(_PROBE_PATHS), False, _LONGEST_PROBE)


def observe(
    problems: Sequence[Problem[Process]], settings: Settings, context: Context
) -> list[Answer]:
    """The cost and the probabilities over time, with their intervals, at each point."""
    samplers = [attempt(context, CurveSampler, problem, context) for problem in problems]
    pairing.share_replications(samplers, settings)
    return answer_each(problems, samplers, lambda _, x: _observe(x, settings, context), context)


def _observe(sampler: CurveSampler, settings: Settings, context: Context) -> Answer:
    problem, observation = sampler.problem, sampler.observation
    process, by_row = problem.model, []
    is_paired = context.is_comparison and state_curves.are_listed(process.states, observation)
    rows = len(observation.times) + 1 if sampler.by_time else 1
    cells = np.zeros((rows, len(process.states), len(Cell)))

    def pool(parts: list[Any]) -> np.ndarray:
        ((row, met, sums),) = parts
        cells[met] += sums
        if is_paired:
            by_row.append(np.zeros((*cells.shape[:2], 2)))
            by_row[-1][met] = sums[:, [Cell.AT_END, Cell.SHARE]]
        return row

    answer = driver.sample(sampler, settings, context, pool)
    if "replications" not in answer.details:
        return answer
    judge = rare_states.Judge(process, observation, answer.details["replications"], settings.level)
    judge.widen_costs(answer, cells[-1, :, Cell.VISITED] > 0)
    _add_states(answer, problem, judge, cells)
    if is_paired:
        _add_lines(answer, sampler, np.array(by_row))
    if judge.paths < _FEWEST_PATHS and judge.is_random:
        answer.warnings.append(driver.too_short(f"it has under {_FEWEST_PATHS} paths"))
    if settings.precision and answer.trusted and not context.rounds:
        _check_precision(answer, sampler.headline, settings.precision)
    return answer


def _add_states(
    answer: Answer, problem: Problem[Process], judge: rare_states.Judge, cells: np.ndarray
) -> None:
    assert problem.observation
    states, observation = problem.model.states, problem.observation
    overall = judge.shares(cells[-1])
    if state_curves.are_listed(states, observation):
        at = state_curves.by_name(states, judge.chances(cells[:-1]))
        during = state_curves.by_name(states, judge.shares(cells[:-1]))
        curves = observed.curves(observation, at, during, {})
        answer.metrics |= _listed(states, overall)
        answer.metrics |= {name: _estimate(*x.tolist()) for name, x in curves.items()}
        return
    tables = {}
    if len(cells) > 1:
        at_times, shares = judge.chances(cells[:-1]), judge.shares(cells[:-1])
        shares[np.array(observation.times) == 0] = math.nan
        tables = _arrays("at.probability", at_times) | _arrays("during.probability", shares)
    state_curves.add_arrays(answer, states, observation, tables)
    if len(states) <= limits.LISTED_STATES:
        answer.metrics |= _listed(states, overall)
    else:
        answer.arrays |= {"states": np.array(states), **_arrays("probability", overall)}


def _add_lines(answer: Answer, sampler: CurveSampler, by_row: np.ndarray) -> None:
    """Those of the states, from each row's hits and shares. They are given the spread that the
    paths themselves showed, unless an interval was widened well past that.
    """
    assert answer.replicates
    states, sizes = sampler.problem.model.states, answer.replicates.sizes
    total, jackknife = by_row.sum(axis=0), answer.replicates.jackknife
    paths = sizes.sum() - np.append(0.0, sizes)
    with np.errstate(all="ignore"):
        means = np.concatenate([[total], total - by_row]) / paths[:, None, None, None]
    at, during, overall = (
        {f"probability.{state}": table[..., k] for k, state in enumerate(states)}
        for table in (means[:, :-1, :, 0], means[:, :-1, :, 1], means[:, -1, :, 1])
    )
    for name, lines in observed.curves(sampler.observation, at, during, overall).items():
        own, seen = answer.metrics[name].stderr or 0.0, float(jackknife.stderr(lines))
        ratio = own / seen if 0 < own < _WIDENED * seen else 1.0
        answer.replicates.lines[name] = lines[0] + ratio * (lines - lines[0])


def _listed(states: Any, table: np.ndarray) -> dict[str, Estimate]:
    return {f"probability.{state}": _estimate(*x) for state, x in zip(states, table.tolist())}


def _estimate(value: float, error: float, low: float, high: float) -> Estimate:
    return Estimate(value) if math.isnan(error) else Estimate(value, error, (low, high))


def _arrays(name: str, table: np.ndarray) -> dict[str, np.ndarray]:
    return {name: table[..., 0].copy(), f"{name}_stderr": table[..., 1].copy()}


def _check_precision(answer: Answer, headline: str, precision: float) -> None:
    """The driver goes by the spread of the paths, which is 0 if none met what matters."""
    found = answer.metrics[headline]
    if found.ci and (found.ci[1] - found.ci[0]) / 2 > _SLACK * precision * abs(found.value):
        answer.distrust(
            f"precision {precision:g} was not reached: {headline} may rest on states or lumps that "
            "few paths met, or none; ask for more replications, or use exact"
        )
