"""Going downhill: sequential quadratic programming in a trust region that is measured in scales.

Every point uses the same random numbers, so differences of sampled gradients are smooth enough to
learn the curvature. Constraints on the parameters alone hold at every point; those on metrics have
a price. The descent has settled when, for each parameter, the next move is negligible or the slope
is within its error. That may be at a maximum or a saddle, which is for `probes` to find out.
"""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from dsim.optimization.feasible import projected
from dsim.optimization.landscape import Landscape
from dsim.optimization.quadratic import Constraints, Step, best_kinked_step, updated
from dsim.optimization.trial import Trial, rise

_FIRST_RADIUS, _LARGEST_RADIUS = 0.5, 30.0
"""In scales. At the largest, a parameter crosses nine powers of ten in six moves."""
_EXACT_TOLERANCE, _SAMPLED_TOLERANCE = 1e-7, 1e-3
"""A move of this share of a scale is negligible."""
_LAST_DIGITS = 1e-14
"""A move of this share of a parameter is lost in rounding."""
_NEAR_ZERO = 1e-3
"""A parameter that is below this share of its scale is taken to be 0, which has no size."""
_LOCAL = 0.2
"""Curvature that was learnt over more scales than this may not hold at the end of the move."""
_OTHER_REGIME = 3
"""Curvature says nothing of a place where a scale differs by more than this factor."""
_FAIR_GAIN = 0.25
"""A move that gains this share of what the model promised lets the region grow."""
_TOWARD_REFUSED = 0.75
"""The region reaches this share of the way to a point that was refused."""
_PRICE = 2
"""A violation costs this many times its multiplier; anything over 1 makes the penalty exact."""
_LEAST_PULL = 1e-12
"""The least slope, as a share of the steepest, from which a first curvature is guessed."""
_KEPT_SPARE = 0.2
"""A move leaves each station this share of its spare capacity, as runs near overload are slow."""
_EXACT_SPARE, _SAMPLED_SPARE = 1e-8, 2e-3
"""A station with less spare capacity than this is as near overload as a descent takes it."""
_EDGE = 1e-3
"""A descent that is held back this near a point that can't be solved has reached it."""
_VANISHED = 1e-18
"""A scale that has shrunk by this much is on its way to a rate or a time of 0."""
_SHORT_OF_ZERO = 0.9
"""The move, in scales, that is tried when a longer one leaves the valid models."""


class Stop(Enum):
    """Why a descent ended."""

    SETTLED = auto()
    EDGE = auto()
    """The goal keeps improving toward points that can't be solved."""
    EXHAUSTED = auto()


class End(NamedTuple):
    """Where and why a descent ended."""

    at: Trial
    stop: Stop
    multipliers: np.ndarray
    curvature: np.ndarray
    obstacle: str
    """What is wrong with the points beyond an edge."""


def descend(landscape: Landscape, first: Trial, curvature: np.ndarray | None = None) -> End:
    """Go downhill from a point, with the curvature of an earlier descent if it ended there."""
    descent = _Descent(landscape, first, curvature)
    while (stop := descent.advance()) is None:
        pass
    return End(descent.at, stop, descent.multipliers, descent.curvature, landscape.space.obstacle)


class _Descent:
    def __init__(self, landscape: Landscape, first: Trial, curvature: np.ndarray | None) -> None:
        self.landscape, self.space = landscape, landscape.space
        self.first, self.at, self.radius = first, first, _FIRST_RADIUS
        self.multipliers = np.zeros(len(first.values) - 1)
        self.curvature = np.diag(self._guess()) if curvature is None else curvature
        self.is_local = curvature is not None
        """Whether the curvature was learnt near the present point."""
        self.is_blocked = False
        """Whether the region is small because of a point that couldn't be solved."""
        self.refused: np.ndarray | None = None
        """The latest point that was worse, or couldn't be solved."""

    def advance(self) -> Stop | None:
        """Try one move."""
        at = self.at
        step, x, is_cut = self._plan(at.constraints)
        self.multipliers = step.multipliers
        if self._is_negligible(step):
            is_held = is_cut or (self.is_blocked and self._length(step.move) > self.radius / 2)
            return Stop.EDGE if is_held and not self._is_level(step).all() else Stop.SETTLED
        if self.landscape.iterations_left <= 0:
            return Stop.EXHAUSTED
        self.landscape.iterations_left -= 1
        length = self._length(step.move)
        trial = self.landscape.evaluate(x)
        if trial is None:
            is_at_edge = self.radius / 2 < length < _EDGE
            self.radius, self.is_blocked, self.refused = length / 2, True, x
            return Stop.EDGE if is_at_edge else None
        gain = self._gain(step, trial)
        if gain <= 0 and step.share == 1 and np.any(trial.violations > at.violations):
            trial = self._corrected(trial)
            gain = self._gain(step, trial)
        is_fair = gain >= _FAIR_GAIN * self._promise(step)
        if gain <= 0:
            self.radius, self.is_blocked, self.refused = length / 3, False, trial.x
        elif is_fair:
            self.at = trial
            self._widen(step.move, length)
        else:
            self.at, self.radius, self.is_blocked = trial, length / 2, False
        self._learn(at, trial, step)
        has_vanished = np.any(self.at.scales < _VANISHED * self.first.scales)
        return Stop.EDGE if is_cut and has_vanished else None

    @property
    def _units(self) -> np.ndarray:
        """The scales, or the width of the bounds where that is less."""
        return np.minimum(self.at.scales, self.space.high - self.space.low)

    def _length(self, move: np.ndarray) -> float:
        return float(np.abs(move / self._units).max())

    def _widen(self, move: np.ndarray, length: float) -> None:
        """Let the region grow, but not over a refused point ahead: beyond it may lie an overload
        that the loads don't show, as with blocking, where a run is very slow to fail.
        """
        self.radius = min(max(self.radius, 3 * length), _LARGEST_RADIUS)
        if self.refused is not None:
            ahead = self.refused - self.at.x
            if (ahead / self._units) @ (move / self._units) > 0:
                self.radius = min(
                    self.radius, max(self._length(move), _TOWARD_REFUSED * self._length(ahead))
                )

    def _slopes(self, step: Step, start: Trial, at: Trial) -> np.ndarray:
        """The gradient of the Lagrangian of a step. It keeps to the same branches at any point,
        so that the jump at a kink is not taken for curvature.
        """
        slopes = at.gradients[0] + step.multipliers @ at.gradients[1:]
        for blend, before, kink in zip(step.blends, start.kinks, at.kinks):
            own = np.argmin(np.abs(before.turns) @ start.scales)
            slopes += blend @ kink.turns + (1 - blend.sum()) * kink.turns[own]
        return slopes

    def _guess(self) -> np.ndarray:
        """A curvature for each parameter that would send it to the edge of the region."""
        pulls = np.abs(self.at.gradients[0]) * self._units
        pulls = np.maximum(pulls, _LEAST_PULL * pulls.max()) if pulls.any() else pulls + 1
        return pulls / (self.radius * self._units**2)

    def _plan(self, constraints: Constraints) -> tuple[Step, np.ndarray, bool]:
        """The next step, where it leads, and whether overload or an invalid model cut it short."""
        at, space = self.at, self.space
        spare, is_cut = space.spare(at.x), False
        low = np.maximum(space.low - at.x, -self.radius * self._units)
        high = np.minimum(space.high - at.x, self.radius * self._units)
        while True:
            step = best_kinked_step(
                at.gradients[0], self.curvature, constraints, low, high, at.kinks
            )
            target = np.where(step.move == space.low - at.x, space.low, at.x + step.move)
            target = np.where(step.move == space.high - at.x, space.high, target)
            if np.all(np.abs(step.move) <= _LAST_DIGITS * (np.abs(at.x) + self._units)):
                return step, at.x, is_cut
            x = projected(space, target, self._units)
            if x is not None and self._is_safe(x, spare):
                return step, x, is_cut
            is_cut = is_cut or x is not None
            limits = self._shortened(step.move, spare)
            low, high = np.maximum(low, -limits), np.minimum(high, limits)

    def _is_safe(self, x: np.ndarray, spare: np.ndarray | None) -> bool:
        left = self.space.spare(x)
        if left is None or spare is None:
            return False
        least = _SAMPLED_SPARE if self.landscape.sampled else _EXACT_SPARE
        if np.all(left >= spare * np.where(spare < least, 1 - _EXACT_TOLERANCE / 100, _KEPT_SPARE)):
            return True
        self.space.obstacle = f"a station is nearly overloaded, at a load of {1 - spare.min():.9g}"
        return False

    def _shortened(self, move: np.ndarray, spare: np.ndarray | None) -> np.ndarray:
        """Limits for the parameters whose own moves are unsafe; for all, if none is to blame."""
        at = self.at
        is_safe = [self._is_safe(self.space.shifted(at.x, k, y), spare) for k, y in enumerate(move)]
        if all(is_safe) or self._length(np.where(is_safe, 0, move)) < _LAST_DIGITS:
            return self._length(move) / 2 * self._units
        short = _SHORT_OF_ZERO * at.scales
        limits = np.where(
            np.abs(move) > at.scales * (1 + _SHORT_OF_ZERO) / 2, short, np.abs(move) / 2
        )
        return np.where(is_safe, np.inf, limits)

    def _is_level(self, step: Step) -> np.ndarray:
        """For which parameters the slope, and the pull of the constraints, is within its error."""
        errors = np.append(1.0, np.abs(step.multipliers)) @ self.at.gradient_errors
        is_level = np.abs(self._slopes(step, self.at, self.at)) <= errors / 2
        slack = np.abs(self.at.values[1:]) > self.at.errors[1:] / 2
        gap = -sum(blend @ kink.gaps for blend, kink in zip(step.blends, self.at.kinks))
        is_drawn = np.any(slack & (step.multipliers != 0)) or gap > self.at.errors[0] / 2
        return is_level & (not is_drawn and not self.at.violations.any())

    def _is_negligible(self, step: Step) -> bool:
        at = self.at
        is_coarse = self.landscape.sampled and (self.is_local or self.radius < _SAMPLED_TOLERANCE)
        tolerance = _SAMPLED_TOLERANCE if is_coarse else _EXACT_TOLERANCE
        if np.any(at.violations > at.errors[1:]):
            tolerance = _EXACT_TOLERANCE / 100
        units = np.minimum(self._units, np.maximum(np.abs(at.x), _NEAR_ZERO * at.scales))
        is_small = np.abs(step.move) <= tolerance * units + _LAST_DIGITS * np.abs(at.x)
        return bool(np.all(is_small | self._is_level(step)))

    def _prices(self, step: Step, trial: Trial) -> np.ndarray:
        """What a unit of each violation costs. A constraint that the step didn't meet has no
        multiplier, and the ratio of the slopes stands in.
        """
        at = self.at
        norms = np.maximum(*(np.linalg.norm(y.gradients * at.scales, axis=1) for y in (at, trial)))
        ratios = norms[0] / np.where(norms[1:] > 0, norms[1:], np.abs(trial.values[1:]) + 1e-300)
        return _PRICE * np.where(step.multipliers != 0, np.abs(step.multipliers), ratios)

    def _gain(self, step: Step, trial: Trial) -> float:
        """How much better a trial is. Far from the constraints, only they count."""
        at = self.at
        if step.share < 1 and at.broken.any():
            sizes = np.where(at.broken, at.violations, np.abs(at.gradients[1:]) @ at.scales)
            return float(np.sum((at.violations - trial.violations) / (sizes + at.allowed + 1e-300)))
        mended = self._prices(step, trial) @ (at.violations - trial.violations)
        return float(mended - rise(at, trial, np.eye(len(at.values))[0]))

    def _promise(self, step: Step) -> float:
        """The gain that the local model predicts."""
        at, move = self.at, step.move
        if step.share < 1 and at.broken.any():
            return step.share * at.broken.sum()
        mended = step.share * self._prices(step, at) @ at.violations
        climbs = [np.max(y.gaps + y.turns @ move) for y in at.kinks if y.gaps.max() <= 0]
        return float(
            mended - sum(climbs) - at.gradients[0] @ move - move @ self.curvature @ move / 2
        )

    def _corrected(self, trial: Trial) -> Trial:
        """Try again with the bend of the constraints known, or a curved one would stall us."""
        linear = self.at.constraints
        values = trial.values[1:] - linear.slopes @ (trial.x - self.at.x)
        step, x, _ = self._plan(linear._replace(values=values))
        if step.share < 1 or self._length(x - trial.x) > self._length(trial.x - self.at.x) / 2:
            return trial
        return self.landscape.evaluate(x) or trial

    def _learn(self, before: Trial, trial: Trial, step: Step) -> None:
        """Update the curvature, and forget what is out of date where the scales have changed."""
        move, is_taken = trial.x - before.x, self.at is trial
        self.is_local = before.distance(trial.x) <= _LOCAL
        if step.share < 1 and before.broken.any():
            self.multipliers = np.zeros(len(step.multipliers))
            self.curvature = np.diag(self._guess())
            return
        ratios = np.maximum(trial.scales / before.scales, before.scales / trial.scales)
        slopes = self._slopes(step, before, trial)
        if is_taken or ratios.max() < _OTHER_REGIME:
            self.curvature = updated(
                self.curvature, move, slopes - self._slopes(step, before, before)
            )
        if is_taken:
            is_far = (np.abs(move) > _LOCAL * before.scales) & (ratios > 1 + _LOCAL)
            stale = (is_far & (slopes * move < 0)) | (ratios > _OTHER_REGIME)
            kept = self.curvature * np.outer(~stale, ~stale)
            self.curvature = kept + np.diag(np.where(stale, self._guess(), 0))
