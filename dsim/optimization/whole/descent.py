"""Going downhill among designs, on fixed random numbers.

As in R-SPLINE, slopes give a direction, a line search follows it, and neighbours are tried where
that fails. Steps start long and shrink to 1. Before it stops, the descent looks further along every
direction that is level, so a service level of 0 or 1 far from the answer doesn't hold it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from dsim.optimization.whole import neighbours
from dsim.optimization.whole.lattice import Design, Lattice, as_design
from dsim.optimization.whole.outcomes import Evaluate, Outcome, Tier, best
from dsim.optimization.whole.slopes import Gauge, Slopes, propose

_SHRINK = 4
_PROPOSALS = 5
"""From one set of slopes. Each costs one run, and new slopes two for each parameter."""
_WORTH_A_MOVE, _CLEARLY = 1, 2
"""In standard errors. A smaller gain than the first is left to the race."""
_OPTIONS = 12
"""A parameter with no more values than this may pick among options, which have no order."""
_FEW = 8
"""With more parameters than this, a wider look costs too much for what it finds."""
_WIDER_STEPS = (2, 4)
_GAPS = 16
"""How far a line is followed through designs that have no answer, as where a count is n / 2."""
_SCATTERED = 64


class Descent:
    """`pairs` is how many neighbours that change two parameters it tries before it stops."""

    def __init__(self, lattice: Lattice, evaluate: Evaluate, iterations: int, pairs: int) -> None:
        self.lattice, self.evaluate, self.pairs = lattice, evaluate, pairs
        self.iterations_left = iterations
        self._gauge = Gauge()
        self.slopes: Slopes | None = None
        """The latest over steps of 1."""

    def from_afar(self, start: Design, is_thorough: bool = True) -> Outcome:
        """The end of a descent from a design that may be anywhere. One that isn't thorough stops
        where the slopes do.
        """
        lattice, at = self.lattice, self.evaluate([start])[0]
        if len(start) > 1:
            at = (
                self._better(at, self._along(at, np.outer([1, -1], np.ones(len(start), int)))) or at
            )
        steps = np.minimum((lattice.high - lattice.low) // 4, np.abs(at.x) // 2).clip(min=1)
        looks = (self._each_alone, self._pairs, self._far, self._wider, self._scattered)
        return self._descend(at, steps, looks if is_thorough or at.obstacle else ())

    def from_nearby(self, start: Design) -> Outcome:
        """The end of a descent from that of another, on other random numbers."""
        return self._descend(self.evaluate([start])[0], np.ones(len(start), int), ())

    def _descend(
        self, at: Outcome, steps: np.ndarray, looks: Sequence[Callable[[Outcome], list[Outcome]]]
    ) -> Outcome:
        while True:
            found = self._better(at, self._by_slopes(at, steps))
            if not found and steps.max() > 1:
                steps = (steps // _SHRINK).clip(min=1)
                continue
            for look in looks:
                found = found or self._better(at, look(at))
            if not found or self.iterations_left <= 0:
                return at
            self.iterations_left -= 1
            found = self._better(found, self._along(found, [found.x - at.x])) or found
            moved = np.abs(found.x - at.x)
            steps = np.where(moved >= steps, np.maximum(steps, moved // 2), steps // _SHRINK)
            at, steps = found, steps.clip(min=1)

    def _better(self, at: Outcome, outcomes: Sequence[Outcome]) -> Outcome | None:
        errors = _WORTH_A_MOVE if at.tier is Tier.FEASIBLE else 0
        found = [outcome for outcome in outcomes if outcome.beats(at, errors)]
        return best(found) if found else None

    def _try(self, at: Outcome, designs: Sequence[Design]) -> list[Outcome]:
        """Those that may be better. Until the rules are met, any may."""
        if at.tier is not Tier.FORBIDDEN and designs:
            designs = [
                x for x, ok in zip(designs, neighbours.may_beat(at, np.array(designs))) if ok
            ]
        return self.evaluate(designs)

    def _by_slopes(self, at: Outcome, steps: np.ndarray) -> list[Outcome]:
        if at.obstacle:
            return self._try(at, list(map(as_design, neighbours.singles(at))))
        slopes, tried = self._gauge.measure(self.evaluate, at, steps)
        if steps.max() == 1:
            self.slopes = slopes
        return [*tried, *self._proposals(at, slopes)]

    def _proposals(self, at: Outcome, slopes: Slopes) -> Iterator[Outcome]:
        """Each is made knowing how far off the slopes were at the one before."""
        misses, seen = np.zeros(len(at.values)), {at.design}
        for turn in range(_PROPOSALS):
            design = propose(self.lattice, slopes, at.design, at.values + misses)
            if design in seen:
                return
            seen.add(design)
            outcome, move = self.evaluate([design])[0], np.subtract(design, at.design)
            yield outcome
            if outcome.obstacle or (
                outcome.tier is at.tier is Tier.FEASIBLE and not outcome.beats(at)
            ):
                slopes = slopes._replace(reach=_halved(slopes.reach, move))
                continue
            missed = np.nan_to_num(outcome.values - at.values - slopes.change(move), posinf=0)
            # Once it has overshot twice, it only grows more careful, or it could go to and fro.
            misses = np.maximum(misses, missed) if turn > 1 and outcome.broken.any() else missed

    def _along(self, at: Outcome, directions: Sequence[np.ndarray] | np.ndarray) -> list[Outcome]:
        """Go twice as far each time along some lines, until each is clearly getting worse."""
        lines, distance = [(way, at, at.design) for way in directions], 1
        tried: list[Outcome] = []
        while lines:
            ahead = [self.lattice.clip(at.x + float(distance) * way) for way, _, _ in lines]
            designs = [x for x, (_, _, last) in zip(ahead, lines) if x != last]
            found = {outcome.design: outcome for outcome in self._try(at, designs)}
            tried += found.values()
            going = []
            for design, (way, leader, last) in zip(ahead, lines):
                outcome = found.get(design)
                if outcome is None or design == last:
                    continue
                is_gap = outcome.tier is Tier.UNSOLVED and leader is at and distance < _GAPS
                if is_gap or not leader.beats(outcome, _CLEARLY):
                    going.append((way, best([leader, outcome]), design))
            lines, distance = going, 2 * distance
        return tried

    def _each_alone(self, at: Outcome) -> list[Outcome]:
        """Slopes that were measured together miss a slight effect beside a great one."""
        self._gauge.forget()
        return self._by_slopes(at, np.ones(len(at.design), int))

    def _pairs(self, at: Outcome) -> list[Outcome]:
        return self.evaluate(neighbours.hopeful_pairs(at, self.slopes, self.pairs))

    def _far(self, at: Outcome) -> list[Outcome]:
        lattice, size = self.lattice, len(at.design)
        ways = np.vstack([np.eye(size, dtype=int), np.ones(size, int)])
        if size <= _FEW:
            ways = np.vstack([ways, (neighbours.pairs(at) - at.x)[: self.pairs // 2]])
        options = [
            (*at.design[:k], value, *at.design[k + 1 :])
            for k, (low, high) in enumerate(zip(lattice.low.tolist(), lattice.high.tolist()))
            if size <= _FEW and high - low < _OPTIONS
            for value in range(low, high + 1)
        ]
        return self._along(at, np.unique(np.vstack([ways, -ways]), axis=0)) + self._try(at, options)

    def _wider(self, at: Outcome) -> list[Outcome]:
        size = len(at.design)
        if not 1 < size <= _FEW or at.obstacle or not self.lattice.rows[1:]:
            return []
        return [x for step in _WIDER_STEPS for x in self._by_slopes(at, np.full(size, step))]

    def _scattered(self, at: Outcome) -> list[Outcome]:
        """For want of a feasible design, some from all over the bounds, most of them small."""
        if at.tier is Tier.FEASIBLE:
            return []
        lattice, random = self.lattice, np.random.default_rng(0)
        shares = random.random((_SCATTERED, len(at.design)))
        spans = lattice.high - lattice.low + 1.0
        table = np.where(
            np.arange(_SCATTERED)[:, None] % 4, (spans + 1) ** shares - 1, spans * shares
        )
        designs = [lattice.clip(lattice.low + np.floor(x)) for x in table]
        if at.tier is Tier.INFEASIBLE:
            designs = [x for x in designs if lattice.allows(x)[0]][: self.pairs // 4]
        return self._try(at, designs)


def _halved(reach: np.ndarray, move: np.ndarray) -> np.ndarray:
    """A reach that rules out a move which went too far."""
    made = np.concatenate([move.clip(min=0), (-move).clip(min=0)])
    return np.minimum(reach, made.max() // 2)
