"""Potentials without a matrix: what is earned from each state until the path comes home.

In each cycle, a state's first visit stores the cumulative rewards, and the return to the home state
adds the difference to that state's sums. Memory is O(K), and a step costs O(1) on average.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from dsim import interrupt
from dsim.engines.compiled import inline, kernel
from dsim.engines.paths.sample_path import CURSOR, VISIT, Prices, Walkway, earn, step
from dsim.engines.random import STRIDE, exponential, scramble, split


class Ledger(NamedTuple):
    """The open and the finished returns, for M rewards of which the first is time."""

    sums: np.ndarray
    """K x (M + 2): the number of returns, how many of them came home, and their rewards."""
    marks: np.ndarray
    is_open: np.ndarray
    opened: np.ndarray
    """How many returns are open, then their states."""
    clock: np.ndarray

    @staticmethod
    def empty(size: int, rewards: int) -> Ledger:
        """A ledger that has recorded nothing."""
        tables = np.zeros((size, rewards + 2)), np.zeros((size, rewards))
        return Ledger(
            *tables, np.zeros(size, bool), np.zeros(size + 1, np.int64), np.zeros(rewards)
        )


@inline
def _visit(ledger: Ledger, prices: Prices, visit: Any) -> None:
    if not ledger.is_open[visit.state]:
        ledger.is_open[visit.state] = True
        ledger.opened[0] += 1
        ledger.opened[ledger.opened[0]] = visit.state
        for m in range(len(ledger.clock)):
            ledger.marks[visit.state, m] = ledger.clock[m]
    earn(prices, visit, ledger.clock)


@inline
def _close(ledger: Ledger, came_home: bool) -> None:
    for state in ledger.opened[1 : ledger.opened[0] + 1]:
        ledger.is_open[state] = False
        ledger.sums[state, 0] += 1
        ledger.sums[state, 1] += came_home
        for m in range(len(ledger.clock)):
            ledger.sums[state, 2 + m] += ledger.clock[m] - ledger.marks[state, m]
    ledger.opened[0] = 0
    for m in range(len(ledger.clock)):
        ledger.clock[m] = 0.0


@kernel
def record(ledger: Ledger, prices: Prices, way: Walkway, visits: np.ndarray, home: int) -> None:
    """Record a slice of the path."""
    for visit in visits:
        _visit(ledger, prices, visit)
        if way.target[visit.edge] == home:
            _close(ledger, True)


def explore(
    way: Walkway,
    prices: Prices,
    key: np.uint64,
    replication: int,
    home: int,
    discount: float,
    steps: int,
) -> tuple[np.ndarray, int]:
    """The sums of a ledger in which every state has returns, and the steps taken.

    A last column holds the time spent in each state during the cycles that start at home.

    Cycles start at home for `steps` steps. Then one starts at each state with too few returns. With
    a discount rate, a cycle also ends at that rate, which has the same mean as discounting it.
    """
    ledger, cursors = Ledger.empty(*prices.rates.shape), np.zeros(1, CURSOR)
    cursor, visit = cursors[0], np.zeros(1, VISIT)
    cursor["home"], cursor["path"], cursor["left"] = home, replication, steps
    enough = max(1, steps // (20 * len(prices.rates)))
    spent = np.zeros(len(prices.rates))
    while not _explore(way, prices, ledger, cursors, visit, spent, key, discount, enough):
        interrupt.check()
    return np.column_stack([ledger.sums, spent]), int(cursor["steps"])


@kernel
def _explore(
    way: Walkway, prices: Prices, ledger: Ledger, cursors: np.ndarray, visits: np.ndarray,
    spent: np.ndarray, key: Any, discount: float, enough: int,
) -> bool:  # fmt: skip
    """`unit` is the next state that may lack returns, and `time` what is left of the cycle's
    life.
    """
    cursor, visit = cursors[0], visits[0]
    if cursor.steps == 0:
        cursor.stream = split(key, cursor.path)
    for _ in range(1 << 20):
        if cursor.age == 0:
            cursor.state = cursor.home
            if cursor.steps >= cursor.left:
                while cursor.unit < len(ledger.sums) and ledger.sums[cursor.unit, 0] >= enough:
                    cursor.unit += 1
                if cursor.unit == len(ledger.sums):
                    return True
                cursor.state = cursor.unit
            cursor.stream += STRIDE
            cursor.time = exponential(scramble(cursor.stream)) / discount
        cursor.stream += STRIDE
        visit.edge, time = step(way, cursor.state, scramble(cursor.stream))
        visit.state, visit.time = cursor.state, min(time, cursor.time)
        _visit(ledger, prices, visit)
        if ledger.opened[1] == cursor.home:
            spent[visit.state] += visit.time
        cursor.state = way.target[visit.edge]
        cursor.time -= time
        cursor.steps += 1
        cursor.age += 1
        if cursor.time < 0 or cursor.state == cursor.home:
            _close(ledger, cursor.time >= 0)
            cursor.age = 0
    return False
