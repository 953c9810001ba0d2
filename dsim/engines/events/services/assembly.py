"""The mechanisms of services as one: their tables, their start, and their timers."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from dsim.engines.compiled import for_services
from dsim.engines.events.calendar import Event
from dsim.engines.events.services import (
    choices,
    conditions,
    duty,
    leaving,
    levels,
    pace,
    patience,
    pools,
    programs,
    rates,
    shifts,
    speeds,
)
from dsim.engines.events.world import Draft, World
from dsim.engines.random import split
from dsim.models.network import Network

MECHANISMS = (
    choices, conditions, duty, leaving, levels, pace, patience, pools, rates, shifts, speeds,
)  # fmt: skip


class Services(NamedTuple):
    """The tables of these mechanisms."""

    options: np.ndarray
    guests: np.ndarray
    levels: np.ndarray
    rates: np.ndarray
    shifts: np.ndarray
    counts: np.ndarray
    speeds: np.ndarray
    conditions: np.ndarray
    terms: np.ndarray


def lay_out(network: Network, draft: Draft, targets: tuple[int, ...], periods: int) -> Services:
    """Fill in the draft, and return the tables. `targets` are the conditions that end a passage."""
    code = programs.Programs(len(network.stations))
    patience.lay_out(network, draft)
    timetables, counts = shifts.lay_out(network, draft)
    return Services(
        options=choices.lay_out(network, draft),
        guests=pools.lay_out(network, draft),
        levels=levels.lay_out(network, draft, periods),
        rates=rates.lay_out(network, draft),
        shifts=timetables,
        counts=counts,
        speeds=speeds.lay_out(network, draft, code),
        conditions=conditions.lay_out(network, code, targets),
        terms=code.table(),
    )


@for_services
def start(world: World, stream: Any) -> None:
    """Begin a replication, before any job has moved."""
    for step in world.steps:
        own = split(stream, step.stream_number)
        step.patience_stream, step.choice_stream = split(own, 0), split(own, 1)
    conditions.start(world)
    shifts.start(world)


@for_services
def ring(world: World, t: int, bins: np.ndarray) -> bool:
    """Act on a timer, if it is one of these mechanisms'."""
    timer = world.timers[t]
    if timer.event == Event.PATIENCE_ENDS:
        leaving.give_up(world, timer.subject, bins)
    elif timer.event == Event.SHIFT_CHANGES:
        shifts.change(world)
    else:
        return False
    return True
