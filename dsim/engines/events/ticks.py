"""The simulation's own unit of time, in which every fixed time is a whole number.

No double is 0.7, and three of the nearest don't add up to the one nearest 2.1. In tenths they are 7
and 21, whose sums are exact. So fixed times tie just where their decimals or fractions do. Random
times are not rounded to ticks.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from dsim.engines.compiled import inline
from dsim.engines.events import luck
from dsim.engines.events.world import World
from dsim.engines.random import STRIDE, scramble
from dsim.models.network import Network

CLOCK = {"ticks_per_unit": "f8", "has_fixed_times": "?"}

_ROUNDING = 1e-14
"""The relative error that an expression, or a decimal of 15 digits, can leave in a time."""
_MOST_PARTS = 1e12
"""Finer ticks would be lost in that rounding."""
_SAFE = 1e100
"""With times between this and its inverse, no count of ticks overflows."""
_TRIED = 16
"""How many of the times are tried for each refinement."""


def fixed_times(network: Network) -> np.ndarray:
    """The positive times that are drawn with a chance above 0 or that a shift lasts, in order."""
    laws = {law for _, law in network.distributions()}
    shifts = [x.shifts for x in network.stations] + [x.shifts for x in network.resources]
    times = np.unique(
        np.concatenate([[x.every for x in shifts if x], *(law.atoms for law in laws)])
    )
    return times[times > 0]


def ticks_per_unit(times: np.ndarray) -> float:
    """A scale that makes some ordered times whole, or the simplest of them if none does for all."""
    if not len(times) or times[0] < 1 / _SAFE or times[-1] > _SAFE:
        return 1.0
    decade, parts = 10.0 ** max(-math.floor(math.log10(times[0])), 0), 1
    while True:
        ticks = times * (decade * parts)
        loose = ticks[np.abs(ticks - np.rint(ticks)) > _ROUNDING * ticks]
        finer = min(map(_denominator, loose[:_TRIED].tolist()), default=None)
        if finer is None or parts * finer > _MOST_PARTS:
            return decade * parts
        parts *= finer


def _denominator(number: float) -> int:
    """That of about the simplest fraction that equals a number but for rounding."""
    exact, most = Fraction(number), 10
    while abs(exact.limit_denominator(most) - exact) > 0.9 * _ROUNDING * exact:
        most *= 10
    return exact.limit_denominator(most).denominator


@inline
def in_ticks(clock: Any, time: float) -> float:
    """A time in the spec's unit, as ticks."""
    return tidied(clock, time * clock.ticks_per_unit)


@inline
def tidied(clock: Any, ticks: float) -> float:
    """Some ticks, made whole if they are but for rounding."""
    if clock.has_fixed_times and abs(ticks - np.rint(ticks)) <= _ROUNDING * abs(ticks):
        return np.rint(ticks)
    return ticks


@inline
def span_of(world: World, law: int, stream: Any) -> complex:
    """A time in ticks, from a stream that has just been advanced."""
    return complex(in_ticks(world.clock[0], luck.drawn(world, law, scramble(stream))), 0.0)


@inline
def draw_span(world: World, law: int, owner: Any) -> complex:
    """A time in ticks, from the next word of the owner's `stream`."""
    owner.stream += STRIDE
    return span_of(world, law, owner.stream)


@inline
def draw_number(world: World, law: int, owner: Any) -> float:
    """The same as the spec has it: a count, or a time in its unit."""
    owner.stream += STRIDE
    return luck.drawn(world, law, scramble(owner.stream))
