"""What a search for whole numbers tells its user: the runners-up, and how sure it is."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsim.errors import Mistake, SpecError, listing
from dsim.estimators.contract import Answer
from dsim.models.problem import Problem
from dsim.optimization.trial import SIGMAS
from dsim.optimization.whole import neighbours, readings
from dsim.optimization.whole.lattice import Design
from dsim.optimization.whole.outcomes import Outcome, Tier
from dsim.optimization.whole.race import Race, Standing, Verdict
from dsim.statistics import Estimate, student

_SHOWN = 5
"""The runners-up that are reported, beside the near misses."""
_NEAR_MISSES = 2
_ORDER = [Verdict.UNDECIDED, Verdict.CLOSE, Verdict.TIED, Verdict.WORSE]


def unsolved_rivals(race: Race) -> list[Design]:
    """The designs that might win, had the estimator been able to solve them."""
    failures, leader = race.runner.failures, race.leader
    failed = [x for x in race.depths if x in failures and failures[x].may_be_good]
    if leader.obstacle or not failed:
        return failed
    is_near = np.abs(np.array(failed) - leader.x).max(axis=1) <= 1
    matters = neighbours.may_beat(leader, np.array(failed)) & (is_near | race.is_global)
    return [design for design, counts in zip(failed, matters) if counts]


def check_feasible(race: Race) -> None:
    """Raise SpecError, with the nearest miss, unless the leader may meet the constraints."""
    leader, lattice = race.leader, race.lattice
    tried = f"of the {len(race.runner.latest):,} designs that were tried"
    if leader.obstacle:
        design = next(iter(unsolved_rivals(race)), leader.design)
        raise SpecError(
            f"infeasible: none {tried} has an answer; widen the bounds, or loosen the constraints. "
            f"At {lattice.describe(design)}: {race.outcome(design).obstacle}",
            ("optimize", "over"),
        )
    if race.is_exhausted or not (broken := race.clearly_broken(leader)).any():
        return
    none = "no design within the bounds" if race.is_global else f"none {tried}"
    unsolved = f" ({why})" if (why := _unsolved(race)) else ""
    raise SpecError(
        Mistake(
            f"the constraints are infeasible: {none} meets them{unsolved}; the nearest miss, "
            f"{lattice.describe(leader.design)}, breaks {lattice.rows[k].text} by "
            f"{_amount(leader, k)}; loosen it, or widen the bounds",
            lattice.rows[k].key,
        )
        for k in np.flatnonzero(broken)[:_SHOWN]
    )


def review(answer: Answer, problem: Problem[Any], race: Race, events: int) -> None:
    """Give the fresh run its objective. It is the one reported, so the constraints must hold in it
    too.
    """
    lattice, leader = race.lattice, race.leader
    reading = readings.read(lattice.metrics, problem, answer, events)
    final = readings.outcome(lattice, leader.design, np.zeros(0), reading)
    objective = Estimate(None)
    if not final.obstacle:
        value, error = (
            float(lattice.space.goal.sign * final.values[0]) + 0.0,
            float(final.errors[0]),
        )
        half = error and student(lattice.space.study.settings.level, final.freedom) * error
        objective = (
            Estimate(value, error, (value - half, value + half)) if error else Estimate(value)
        )
    answer.metrics = {"objective": objective} | answer.metrics
    if final.obstacle:
        answer.distrust("the winner's own run has no value for the goal; make the runs longer")
        return
    errors = np.hypot(final.errors, leader.errors)
    allowed = np.maximum(SIGMAS * errors, race.allowances(final))
    if race.runner.is_sampled and final.freedom <= 1 and not final.errors.any():
        return
    for k in np.flatnonzero(final.broken & (final.values > allowed)):
        remedy = "; make the runs longer" if race.runner.is_sampled else ""
        answer.distrust(
            f"the constraint {lattice.rows[k].text} is broken by {_amount(final, k)}{remedy}"
        )


def complete(answer: Answer, problem: Problem[Any], race: Race) -> None:
    """Add to the winner's answer what the search found."""
    runner, lattice, leader = race.runner, race.lattice, race.leader
    goal = lattice.space.goal
    undecided = [x for x in race.standings.values() if x.verdict is Verdict.UNDECIDED]
    too_close = np.flatnonzero(race.in_doubt(leader)).tolist()
    is_surrounded = race.is_global or leader.design in race.centres
    unsolved = _unsolved(race)
    selection: dict[str, Any] = {
        "is_global": race.is_global and not unsolved,
        "is_sure": is_surrounded and not (undecided or too_close or unsolved),
        "designs": len(runner.latest),
        "contenders": len(race.depths),
        "tied": sum(x.verdict is Verdict.TIED for x in race.standings.values()),
        "undecided": len(undecided),
        "too_close": [lattice.rows[k].text for k in too_close],
        "most_loss": max([0.0, *map(_most_gain, race.standings.values())]),
        "runners_up": [_runner_up(race, x) for x in _runners_up(race)],
    }
    if runner.is_sampled:
        selection |= {
            "confidence": race.rules.confidence,
            "replications": race.replications(leader.design),
            "race_replications": sum(map(race.replications, race.depths)),
            "all_replications": runner.replications,
        }
    answer.details["selection"] = selection
    answer.details["evaluations"] = answer.details.get(
        "evaluations", 0
    ) + runner.tuner.evaluations or len(runner.latest)
    answer.arrays |= _path(race)
    if race.is_exhausted:
        answer.distrust(
            f"not converged: the search used its {goal.max_iterations} iterations; raise "
            "optimize.max_iterations"
        )
    if unsolved:
        answer.warnings.append(f"the winner is not confirmed: {unsolved}")
    if too_close:
        answer.warnings.append(_too_close(race, too_close))
    if undecided:
        answer.warnings.append(_undecided(race, undecided, selection["most_loss"]))


def _amount(outcome: Outcome, k: Any) -> str:
    error = f" (standard error {outcome.errors[k]:.2g})" if outcome.errors[k] else ""
    return f"{abs(outcome.values[k]):.3g}{error}"


def _unsolved(race: Race) -> str:
    if not (failed := unsolved_rivals(race)):
        return ""
    others = f" and {len(failed) - 1:,} more" if failed[1:] else ""
    return (
        f"{race.lattice.describe(failed[0])}{others} couldn't be solved, and may be better: "
        f"{race.runner.failures[failed[0]].reason}"
    )


def _too_close(race: Race, rows: list[int]) -> str:
    leader = race.leader
    margins = [
        f"{race.lattice.rows[k].text} {'fails' if leader.broken[k] else 'holds'} by "
        f"{_amount(leader, k)}"
        for k in rows
    ]
    return (
        f"too close to call after {race.replications(leader.design):,} replications: "
        f"{listing(margins, 3)}; raise max_replications, or to be safe ask for a little more"
    )


def _undecided(race: Race, undecided: list[Standing], most_loss: float) -> str:
    first = min(undecided, key=lambda x: x.outcome.rank).outcome
    changes = zip(race.lattice.names, first.design, race.leader.design)
    rival = listing((f"{name} = {x}" for name, x, own in changes if x != own), 6)
    others = f" and {len(undecided) - 1:,} more" if undecided[1:] else ""
    return (
        f"the winner can't yet be told from the design with {rival}{others}, which may be better "
        f"by up to {most_loss:.2g}; raise max_replications, or give a `precision` that is enough"
    )


def _most_gain(standing: Standing) -> float:
    is_open = standing.verdict in (Verdict.UNDECIDED, Verdict.CLOSE)
    return standing.allowance - standing.gap if is_open else 0.0


def _runners_up(race: Race) -> list[Standing]:
    """The best that may be feasible; then the nearest misses of those that would be better."""
    standings = sorted(race.standings.values(), key=lambda x: x.outcome.rank)
    found = [x for verdict in _ORDER for x in standings if x.verdict is verdict]
    if race.lattice.is_known[0]:  # dearer designs were only met on the way, but for the neighbours
        found = [
            x
            for x in found
            if x.verdict is not Verdict.WORSE or np.abs(x.outcome.x - race.leader.x).sum() <= 2
        ]
    misses = [x for x in standings if x.verdict is Verdict.INFEASIBLE and x.gap < 0]
    return found[:_SHOWN] + misses[:_NEAR_MISSES]


def _runner_up(race: Race, standing: Standing) -> dict[str, Any]:
    lattice, outcome = race.lattice, standing.outcome
    goal = lattice.space.goal
    found: dict[str, Any] = {
        "parameters": dict(zip(goal.names, _point(race, outcome.design))),
        "verdict": standing.verdict.value,
        "difference": goal.sign * standing.gap + 0.0,
        "half_width": standing.allowance,
        "breaks": {
            lattice.rows[k].text: max(float(outcome.values[k]), 0.0)
            for k in np.flatnonzero(race.clearly_broken(outcome))
        },
        "too_close": [lattice.rows[k].text for k in np.flatnonzero(race.in_doubt(outcome))],
    }
    if race.runner.is_sampled:
        found["replications"] = race.replications(outcome.design)
    return found


def _point(race: Race, design: Design) -> list[float]:
    return race.lattice.point(design, race.runner.tuner.rest(design)).tolist()


def _path(race: Race) -> dict[str, np.ndarray]:
    """Probes that broke a rule are left out."""
    goal = race.lattice.space.goal
    tried = [x for x in race.runner.latest.values() if x.tier is not Tier.FORBIDDEN]
    objective = np.array([np.nan if x.obstacle else x.values[0] for x in tried])
    return {
        "path.names": np.array(goal.names),
        "path.parameters": np.array([_point(race, x.design) for x in tried]),
        "path.objective": goal.sign * objective,
    }
