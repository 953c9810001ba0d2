"""The long run of a Markov network whose timetables repeat: the means over one late period.

The chain is followed until a period leaves its distribution as it found it. The changes from period
to period fall by a ratio, which tells how much change is still to come.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from dsim.engines.deadlock import deadlock
from dsim.engines.solvers.evolution import Effort
from dsim.engines.tally import Tally
from dsim.errors import TooLarge
from dsim.estimators.contract import Answer, lacks_cycle_time
from dsim.estimators.exact import network_course, pieces
from dsim.estimators.exact.follower import PIECE_WORK, Follower
from dsim.models.network import Network
from dsim.models.problem import Problem

if TYPE_CHECKING:
    from dsim.spec.questions.settings import Settings

_SETTLED = 1e-10
"""The finest aim without a tolerance. A slower drift would hide under the last quick change."""
_ROUNDING = 1e-13
_TRIAL_PERIODS = 20
"""After these, the ratio has risen enough for a forecast of the work."""


def solve(problem: Problem[Network], settings: Settings, limit: int, effort: Effort) -> Answer:
    """The long-run metrics, with a chain of at most `limit` states."""
    network = problem.model
    follower = Follower(network, settings, effort, limit)
    try:
        sums, periods, error = _late_period(follower, settings)
    except TooLarge as refusal:
        if not effort.is_exhausted:
            raise
        raise TooLarge(
            "following the chain until its periods are alike would take over "
            f"{effort.most:.0e} operations; raise tolerance, or use simulation",
            ("estimator",),
        ) from refusal
    answer = Answer.of(network_course.metrics(Tally(network), sums))
    network_course.describe(answer, follower, settings)
    answer.details |= {"periods": periods, "settling_error": float(f"{error:.1g}")}
    answer.warnings += lacks_cycle_time(network)
    return answer


def _late_period(follower: Follower, settings: Settings) -> tuple[np.ndarray, int, float]:
    """Its sums, its number, and about how far its distribution is from the last."""
    network, effort = follower.network, follower.effort
    effort.require(PIECE_WORK * pieces.most_pieces(network, network.period))
    period, before, changes = (
        pieces.cut(network, (network.period,)),
        dict[bytes, float](),
        list[float](),
    )
    while True:
        work, n = effort.work, len(changes) + 1
        sums = np.sum([x.during for x in follower.follow(period, 1 / (n * (n + 1)))], axis=0)
        if follower.stalled:
            raise deadlock(network, sorted(follower.stalled))
        spread = follower.spread()
        assert spread
        now = spread.by_state()
        changes.append(math.fsum(abs(now.get(x, 0) - before.get(x, 0)) for x in now | before))
        before, aim = now, settings.tolerance or max(follower.aim, _SETTLED)
        if changes[-1] <= _ROUNDING:
            return sums, n, changes[-1]
        ratio = max(np.divide(changes[-2:], changes[-3:-1])) if n > 2 else 1.0
        error = changes[-1] / (1 - ratio) if ratio < 1 else math.inf
        if error <= aim:
            return sums, n, error
        if n >= _TRIAL_PERIODS and ratio < 1:
            effort.require((effort.work - work) * math.log(aim / error) / math.log(ratio) / 2)
