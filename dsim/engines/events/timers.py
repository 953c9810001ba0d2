"""The event list: a binary heap of timers, any of which can be cancelled.

Each timer has an owner, whose `slot` field tracks its position. Taking the next event leaves a hole
at the top, which the first new timer fills; that saves one pass through the heap per event.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from dsim.engines.compiled import inline, records

TIMER = records(time="f8", order="i8", owner="u4")
"""Timers fire by time, then by order."""


@inline
def _earlier(time: float, order: int, other: Any) -> bool:
    return (time < other.time) | ((time == other.time) & (order < other.order))


@inline
def _put(heap: np.ndarray, owners: np.ndarray, k: int, time: float, order: int, owner: int) -> None:
    heap[k].time, heap[k].order, heap[k].owner = time, order, owner
    owners[owner].slot = k


@inline
def _place(
    heap: np.ndarray, owners: np.ndarray, size: int, k: int, time: float, order: int, owner: int
) -> None:
    """Put a timer in the empty position k, and move it up or down to where it belongs."""
    while k and _earlier(time, order, heap[(k - 1) >> 1]):
        parent = heap[(k - 1) >> 1]
        _put(heap, owners, k, parent.time, parent.order, parent.owner)
        k = (k - 1) >> 1
    while 2 * k + 1 < size:
        c = 2 * k + 1
        c += (c + 1 < size) & _earlier(heap[c + 1].time, heap[c + 1].order, heap[c])
        if _earlier(time, order, heap[c]):
            break
        _put(heap, owners, k, heap[c].time, heap[c].order, heap[c].owner)
        k = c
    _put(heap, owners, k, time, order, owner)


@inline
def _drop(heap: np.ndarray, owners: np.ndarray, clock: Any, k: int) -> None:
    clock.timers -= 1
    if k < clock.timers:
        last = heap[clock.timers]
        _place(heap, owners, clock.timers, k, last.time, last.order, last.owner)


@inline
def close_hole(heap: np.ndarray, owners: np.ndarray, clock: Any) -> None:
    """Make heap[0] the next timer."""
    if clock.hole:
        clock.hole = False
        _drop(heap, owners, clock, 0)


@inline
def schedule(
    heap: np.ndarray, owners: np.ndarray, clock: Any, owner: int, time: float, tier: int
) -> None:
    """Set an owner's timer. At equal times a lower tier goes first, then the one set first."""
    clock.sequence += 1
    k = 0 if clock.hole else clock.timers
    clock.timers += not clock.hole
    clock.hole = False
    owners[owner].due = time
    _place(heap, owners, clock.timers, k, time, (tier << 60) + clock.sequence, owner)


@inline
def cancel(heap: np.ndarray, owners: np.ndarray, clock: Any, owner: int) -> None:
    """Take back an owner's timer."""
    close_hole(heap, owners, clock)
    _drop(heap, owners, clock, owners[owner].slot)
    owners[owner].slot = -1
