"""Potentials from one path without the realization matrix (thesis, end of section 2.3.1).

A state's potential is the mean of cost - eta x time from a visit to it until the path reaches its
busiest state. It needs O(K) memory and O(1) work a step, and is a little noisier than the matrix.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from dsim.engines.paths import return_ledger
from dsim.estimators.contract import Answer, Context, Method, in_turn
from dsim.estimators.potentials import potential_sampler
from dsim.estimators.sampling import driver
from dsim.models.problem import Problem

if TYPE_CHECKING:
    from dsim.spec.questions.settings import Settings


class DirectSampler(potential_sampler.PotentialSampler):
    """The recorded columns are the sums of a `return_ledger.Ledger`."""

    def run(self, key: np.uint64, replications: range, batches: int, part: int) -> tuple[Any, int]:
        rewards = self.prices.rates.shape[1]
        rows = self.blank(batches, rewards + 2)
        _, _, visited, recorded = self.split(rows)
        for replication in replications:
            ledger = return_ledger.Ledger.empty(self.size, rewards)
            for row, batch in zip(recorded, self.batches(key, replication, rows)):
                for visits in batch:
                    return_ledger.record(ledger, self.prices, self.way, visits, self.home)
                row += ledger.sums.ravel()
                ledger.sums[:] = 0
        return rows, int(visited.sum())

    def passages(self, recorded: np.ndarray) -> np.ndarray:
        sums = recorded.reshape(len(recorded), self.size, -1)
        means = np.where(sums[..., :1] > 0, sums[..., 2:] / sums[..., :1], np.nan)
        means[:, self.home] = 0.0
        return means


def _solve(problem: Problem[Any], settings: Settings, context: Context) -> Answer:
    return driver.sample(DirectSampler(problem, settings, context), settings, context)


DIRECT_POTENTIALS = Method(
    supports=potential_sampler.FEATURES,
    obstacle=potential_sampler.obstacle,
    options=potential_sampler.options,
    solve=in_turn(_solve),
    sampled=True,
)
