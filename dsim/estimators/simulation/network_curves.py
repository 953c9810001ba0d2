"""The sampled curves of a network from its start: each replication is one path."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from dsim.engines.events.measuring import ByStep
from dsim.engines.events.simulator import Simulator
from dsim.engines.events.spreads import Spreads
from dsim.engines.events.sums import summed_by, tallied
from dsim.engines.tally import Tally
from dsim.estimators import observed
from dsim.estimators.contract import Answer, Context, Purpose
from dsim.estimators.sampling import driver, rare_draws, rare_shares, replays
from dsim.estimators.simulation import percentiles
from dsim.models.network import Network
from dsim.models.problem import Problem
from dsim.statistics import Jackknife

if TYPE_CHECKING:
    from collections.abc import Sequence

    from dsim.spec.questions.settings import Settings

_PROBE_PATHS, _PROBE_EVENTS = 16, 200_000
_DEFAULT_EVENTS = 1e7
_FEWEST_PATHS, _USUAL_PATHS, _MOST_PATHS = 10, 32, 100_000
_WIDE_ROW, _FEWER_TASKS, _LITTLE_WORK = 50_000, 32, 5e7
"""Each task builds the tables and returns a row, so there are fewer where that would tell."""
_EVENTS_PER_LOOK = 0.1
"""What it costs to look at one step at one time, beside an event."""


class CurveSampler(driver.Sampler):
    """A row holds, for each time, the tally at that time and then the sums over its interval: the
    tally, the cycle times of each class and the waits of each visit. Then come the histograms.
    """

    most_batches = 1

    def __init__(self, problem: Problem[Network], events: float) -> None:
        assert problem.observation
        self.problem, self.observation, self.details = problem, problem.observation, {}
        network, times = problem.model, len(problem.observation.times)
        self.tally, self.spreads = Tally(network), Spreads(network)
        self.events = events + _EVENTS_PER_LOOK * times * len(network.steps)
        paths = np.clip(_DEFAULT_EVENTS / max(self.events, 1), _USUAL_PATHS, _MOST_PATHS)
        self.replications = int(float(f"{paths:.2g}"))
        self._widths = [self.tally.size] * 2 + [len(network.classes), len(self.tally.visits)]
        if times * sum(self._widths) > _WIDE_ROW:
            self.most_tasks = _FEWER_TASKS
        self._names, self._left_out = observed.with_curves(
            list(self.tally.metrics(np.ones(self.tally.size))), times
        )

    def run(self, key: np.uint64, replications: range, batches: int, part: int) -> tuple[Any, int]:
        network, times, tally = self.problem.model, self.observation.times, self.tally
        simulator = Simulator(network, periods=len(times) + 1)
        during, at = simulator.follow(key, replications, times)
        cycles, waits = (during.by_step[:, row] for row in (ByStep.CYCLE_TIME, ByStep.WAITED))
        waits[:, network.lodgers] = 0
        sums = np.hstack(
            [
                tallied(during, tally),
                summed_by(network.class_of, cycles, len(network.classes)),
                summed_by(tally.visit_of, waits, len(tally.visits)),
            ]
        )
        if not times[0]:  # what happens at the very start belongs to the first interval
            sums[1] += sums[0]
            sums[0] = 0
        table = np.hstack([tallied(at, tally), sums])
        return np.concatenate([table.ravel(), during.bins.ravel()]), simulator.events

    def metrics(self, totals: np.ndarray) -> dict[str, Any]:
        times, size = len(self.observation.times), self.tally.size
        table = totals[:, : times * sum(self._widths)].reshape(len(totals), times, -1)
        at, during = self.tally.metrics(table[..., :size]), self._over_a_span(table[..., size:])
        at, during = ({name: x[name] for name in self._names} for x in (at, during))
        overall = self._over_a_span(table[..., size:].sum(axis=1))
        return observed.curves(self.observation, at, during, overall)

    def _over_a_span(self, table: np.ndarray) -> dict[str, Any]:
        """Waits and cycle times are those of the jobs that end them in the span."""
        sums, cycles, waits = np.split(table, np.cumsum(self._widths[1:-1]), axis=-1)
        return (
            self.tally.metrics(sums)
            | self.tally.cycle_times(sums, cycles)
            | self.tally.waits(sums, waits)
        )

    def _jobs_behind(self, jackknife: Jackknife) -> dict[str, Any]:
        times, size = len(self.observation.times), self.tally.size
        table = jackknife.rows[:, : times * sum(self._widths)].sum(axis=0).reshape(times, -1)
        sums = table[:, size : 2 * size]
        during, overall = (self.tally.jobs_behind(x) for x in (sums, sums.sum(axis=0)))
        return observed.curves(self.observation, {}, during, overall)

    @np.errstate(all="ignore")
    def audit(self, answer: Answer, jackknife: Jackknife, level: float) -> None:
        network, span = self.problem.model, self.observation.times[-1]
        paths = answer.details["replications"]
        # An interval in which only one row had a job to measure has no error bar, and is left out.
        answer.metrics = {
            name: found
            for name, found in answer.metrics.items()
            if found.value is not None or not name.startswith(("at.", "during."))
        }
        percentiles.add(answer, jackknife, self.spreads, level)
        rare_shares.widen(answer, network, paths, self._jobs_behind(jackknife), level)
        answer.warnings += replays.outlasted(network, "horizon", span)
        answer.warnings += rare_draws.doubts_from_start(network, span * paths)
        if 1 < paths < _FEWEST_PATHS and not network.is_clockwork:
            answer.warnings.append(
                f"{paths} replications are too few to trust their intervals; ask for "
                f"{_FEWEST_PATHS} or more"
            )
        answer.warnings += self._left_out


def _probe(key: np.uint64, problem: Problem[Network]) -> tuple[float, int]:
    """About how many events a path takes, and how many were spent to find out."""
    assert problem.observation
    simulator, span, covered = Simulator(problem.model), problem.observation.times[-1], 0.0
    for path in range(_PROBE_PATHS):
        simulator.reset(key, path)
        covered += simulator.try_out(span, _PROBE_EVENTS) / span
        if simulator.events >= _PROBE_EVENTS:
            break
    return simulator.events / max(covered, 1e-18), simulator.events


def observe(
    problems: Sequence[Problem[Network]], settings: Settings, context: Context
) -> list[Answer]:
    """The curves of each point."""
    return driver.sample_each(problems, samplers(problems, settings, context), settings, context)


def samplers(
    problems: Sequence[Problem[Network]], settings: Settings, context: Context
) -> list[CurveSampler]:
    """All get the same paths, as many as the longest can afford."""
    probes = list(context.map(_probe, context.key(Purpose.PILOT), problems, "pilot run"))
    context.usage.events += sum(spent for _, spent in probes)
    found = [CurveSampler(problem, events) for problem, (events, _) in zip(problems, probes)]
    paths = min(sampler.replications for sampler in found)
    tasks = min(sampler.most_tasks for sampler in found)
    if max(x.events for x in found) * (settings.replications or paths) < _LITTLE_WORK:
        tasks = _FEWER_TASKS
    for sampler in found:
        sampler.replications, sampler.most_tasks = paths, tasks
        if settings.control_variates is not None:
            sampler.details["control_variates"] = "off, as `observe` has none"
    return found
