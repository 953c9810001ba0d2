"""Choosing among designs on fresh random numbers, with replications for those still in doubt.

Each round doubles the replications. The *leader* is the best by the estimates. A rival rests once
it clearly breaks a constraint or is clearly worse than the leader, by a paired t test, and is
judged again whenever the leader changes. When nothing is in doubt the leader's neighbours enter, or
all designs if they are few, and the race goes on.

The chance of error is split evenly over the rounds, and over the tests that could mislead in each:
one for each rival, and one for each sampled constraint of the best design.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from dsim.optimization.whole import neighbours
from dsim.optimization.whole.lattice import Design, as_design
from dsim.optimization.whole.outcomes import Outcome, Tier, best
from dsim.optimization.whole.runs import Runner, Sample
from dsim.optimization.whole.slopes import Slopes, propose
from dsim.statistics import student

_DEARER = 3
"""So many neighbours enter though they cost more, to stand in if the leader proves infeasible."""
_TOSS_UPS = 3
"""So many leaders get neighbours of their own without being clearly better than the last."""


class Verdict(Enum):
    """How a rival stands beside the leader."""

    UNDECIDED = "undecided"
    CLOSE = "within precision"
    TIED = "tied"
    WORSE = "worse"
    INFEASIBLE = "infeasible"
    UNSOLVED = "unsolved"


class Rules(NamedTuple):
    """The terms of a race."""

    rounds: Sequence[Sample]
    confidence: float
    precision: float
    """The share of the objective, or of a constraint's metrics, that isn't worth resolving."""
    round_budget: float
    """The replications that the rivals of one leader get in one round, the likeliest first."""
    most_listed: int
    """If no more designs than this could win, all enter."""
    most_pairs: int


class Standing(NamedTuple):
    """A rival's objective less the leader's, on the rounds that both have run."""

    outcome: Outcome
    verdict: Verdict
    gap: float = math.nan
    error: float = 0.0
    allowance: float = 0.0
    """How far the gap may be off, allowing for the number of tests."""


class Race:
    """`run` fills in the attributes."""

    def __init__(self, runner: Runner, rules: Rules, slopes: Slopes | None, moves: int) -> None:
        self.runner, self.lattice, self.rules, self.slopes = runner, runner.lattice, rules, slopes
        self.moves_left, self._toss_ups = moves, _TOSS_UPS
        self.depths: dict[Design, int] = {}
        """How many rounds each design has run."""
        self.leader: Outcome
        self.standings: dict[Design, Standing] = {}
        self.is_global = self.is_exhausted = False
        self.centres: list[Design] = []
        """The leaders whose neighbours have entered."""
        self._admitted: Counter[int] = Counter()
        self._proposed: set[tuple[Design, int]] = set()

    def run(self, designs: Iterable[Design]) -> None:
        """Race some designs, and those that they lead to."""
        self._enter(designs)
        while True:
            self._judge()
            if not (self._try_slopes() or self._deepen() or self._widen()):
                return

    def outcome(self, design: Design, depth: int | None = None) -> Outcome:
        """By all the rounds that a design has run, or by the first few."""
        return self.runner.evaluate(self.rules.rounds[: depth or self.depths[design]], [design])[0]

    def replications(self, design: Design) -> int:
        """Those that a design has had in the race."""
        rounds = self.rules.rounds[: self.depths[design]]
        return sum(sample.settings.replications or 0 for sample in rounds)

    def allowances(self, outcome: Outcome) -> np.ndarray:
        """How far each row may be off."""
        return self._quantile(outcome.freedom) * outcome.errors

    def in_doubt(self, outcome: Outcome) -> np.ndarray:
        """Which rows are constraints that are too close to call."""
        allowances = self.allowances(outcome)
        is_close = (np.abs(outcome.values) < allowances) & (allowances > outcome.rounding)
        return is_close & (np.arange(len(is_close)) > 0)

    def clearly_broken(self, outcome: Outcome) -> np.ndarray:
        """Which rows are constraints that don't hold, beyond doubt."""
        return outcome.broken & ~self.in_doubt(outcome)

    def _quantile(self, freedom: float) -> float:
        if freedom == math.inf:
            return 0.0
        tests = len(self.depths) - 1 + int((~self.lattice.is_known[1:]).sum())
        chance = (1 - self.rules.confidence) / (len(self.rules.rounds) * max(tests, 1))
        return student(1 - 2 * min(chance, 0.25), freedom)

    def _enter(self, designs: Iterable[Design]) -> bool:
        new = [design for design in dict.fromkeys(designs) if design not in self.depths]
        self.runner.evaluate(self.rules.rounds[:1], new)
        self.depths |= dict.fromkeys(new, 1)
        return bool(new)

    def _judge(self) -> None:
        outcomes = [self.outcome(design) for design in self.depths]
        self.leader = best(outcomes)
        holder = self.outcome(self.centres[-1]) if self.centres else outcomes[0]
        if holder.tier is Tier.FEASIBLE and self._standing(holder).verdict is Verdict.TIED:
            # A tie unseats one whose neighbours have been tried only if it is in less doubt.
            is_safer = self.in_doubt(self.leader).sum() < self.in_doubt(holder).sum()
            self.leader = self.leader if is_safer else holder
        self.standings = {x.design: self._standing(x) for x in outcomes if x is not self.leader}

    def _standing(self, rival: Outcome) -> Standing:
        leader = self.leader
        if rival.obstacle:
            return Standing(rival, Verdict.UNSOLVED)
        depth = min(self.depths[rival.design], self.depths[leader.design])
        mine, theirs = self.outcome(rival.design, depth), self.outcome(leader.design, depth)
        gap, error = mine.objective_above(theirs)
        allowance = error * self._quantile(min(mine.freedom, theirs.freedom))
        if self.clearly_broken(rival).any():
            verdict = Verdict.INFEASIBLE
        elif leader.tier is not Tier.FEASIBLE:
            verdict = Verdict.UNDECIDED
        elif gap > allowance:
            verdict = Verdict.WORSE
        elif gap == 0 and error == 0:
            verdict = Verdict.TIED
        elif allowance - gap <= self.rules.precision * abs(leader.values[0]):
            verdict = Verdict.CLOSE
        else:
            verdict = Verdict.UNDECIDED
        return Standing(rival, verdict, gap, error, allowance)

    def _is_unresolved(self, outcome: Outcome) -> bool:
        """Whether a constraint is too close to call, and not yet known to the precision."""
        is_coarse = self.allowances(outcome) > self.rules.precision * outcome.sizes
        return bool(np.any(self.in_doubt(outcome) & is_coarse))

    def _try_slopes(self) -> bool:
        """As the leader's constraints become better known, the slopes may mend several at once."""
        leader = self.leader
        moment = leader.design, self.depths[leader.design]
        if not self.slopes or leader.obstacle or moment in self._proposed or self.is_global:
            return False
        self._proposed.add(moment)
        if self.lattice.is_known[1:].all() or self.moves_left <= 0 or not self.runner.is_sampled:
            return False
        if moment[1] < max(self.depths.values()):
            return False
        design = propose(self.lattice, self.slopes, leader.design, leader.values)
        return bool(self.lattice.allows(design)[0]) and self._enter([design])

    def _deepen(self) -> bool:
        """Give the next round to those in doubt that have run the fewest."""
        leader, rounds = self.leader, self.rules.rounds
        rivals = sorted(
            (x for x in self.standings.values() if self._is_worth_more(x)), key=self._long_odds
        )
        is_unresolved = self._is_unresolved(leader) and not self.clearly_broken(leader).any()
        is_compared = any(rival.error for rival in rivals)
        for depth in range(1, len(rounds)):
            size = rounds[depth].settings.replications or 1
            room = (self.rules.round_budget - self._admitted[depth]) / size
            due = [x.outcome.design for x in rivals if self.depths[x.outcome.design] == depth]
            due = due[: int(min(len(due), max(room, 0)))]
            self._admitted[depth] += size * len(due)
            if self.depths[leader.design] == depth and (is_compared or is_unresolved):
                due.append(leader.design)
            if due:
                self.runner.evaluate(rounds[: depth + 1], due)
                self.depths |= dict.fromkeys(due, depth + 1)
                return True
        return False

    def _is_worth_more(self, standing: Standing) -> bool:
        if standing.verdict is not Verdict.UNDECIDED:
            return False
        outcome = standing.outcome
        return not outcome.broken.any() or self._is_unresolved(outcome)

    def _long_odds(self, standing: Standing) -> float:
        """By how many standard errors a rival would have to be off, to win."""
        outcome = standing.outcome
        errors = np.maximum([standing.error, *outcome.errors[1:]], np.finfo(float).tiny)
        with np.errstate(over="ignore"):
            return float(np.max(np.array([standing.gap, *outcome.values[1:]]) / errors))

    def _widen(self) -> bool:
        """Let in the rivals of a new leader."""
        leader = self.leader
        listed = self._all_that_could_win()
        self.is_global = listed is not None
        if leader.design in self.centres:
            return self._enter(listed or ())
        last = self.standings.get(self.centres[-1]) if self.centres else None
        if last and last.verdict in (Verdict.UNDECIDED, Verdict.CLOSE, Verdict.TIED):
            self._toss_ups -= 1
        elif last:
            self.moves_left -= 1
        if not self.is_global and min(self._toss_ups, self.moves_left) < 0:
            self.is_exhausted = self.moves_left < 0
            return False
        self.centres.append(leader.design)
        if self._enter([*(listed or ()), *self._neighbours()]):
            self._admitted.clear()
        return True

    def _all_that_could_win(self) -> list[Design] | None:
        everything = self.lattice.everything
        if everything is None:
            return None
        for or_tie in (True, False):
            found = everything[neighbours.may_beat(self.leader, everything, or_tie)]
            if len(found) <= self.rules.most_listed:
                return list(map(as_design, found))
        return None

    def _neighbours(self) -> list[Design]:
        leader = self.leader
        singles = neighbours.singles(leader)
        is_cheaper = neighbours.may_beat(leader, singles)
        return [
            *map(as_design, singles[is_cheaper]),
            *neighbours.hopeful_pairs(leader, self.slopes, self.rules.most_pairs),
            *neighbours.likeliest(leader, self.slopes, singles[~is_cheaper], _DEARER),
        ]
