"""Potentials from the realization matrix of a path (thesis, sections 2.3.1 and 2.4).

D[i, j] = g[j] - g[i] is the mean of cost - eta x time over the passages from j to i, and g = D' pi.
It needs O(K^2) memory and O(K) work a step. `split: path` gives each worker its own replications.
`split: matrix` has the workers follow the same path, each recording its own diagonals.

Diagonals are summed in fixed groups, and the groups in order, so the number of shares changes no
bit.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dsim import limits
from dsim.engines.memory import require_memory
from dsim.engines.paths import realization
from dsim.errors import TooLarge
from dsim.estimators.contract import Answer, Context, Method, in_turn
from dsim.estimators.potentials import potential_sampler
from dsim.estimators.sampling import driver
from dsim.models.problem import Problem
from dsim.models.process import Process

if TYPE_CHECKING:
    from dsim.spec.questions.settings import Settings

_GROUPS = 128


class Recording(NamedTuple):
    """What one share found."""

    rows: np.ndarray
    weighted: np.ndarray
    """groups x batches x K x (1 + M): the sum over j of pi[j], and of pi[j] x mean passage to j."""
    excess: np.ndarray
    """diagonals x K: the summed cost - eta x time of each passage."""
    counts: np.ndarray


class MatrixSampler(potential_sampler.PotentialSampler):
    """The recorded columns are `Recording.weighted`, summed over the groups."""

    def default_length(self) -> int:
        return min(super().default_length(), max(3 * 10**8 // self.size, 5 * self.size))

    @property
    def groups(self) -> int:
        """The number of groups of neighbouring diagonals."""
        return max(1, min(_GROUPS, self.size // 2))

    def groups_of(self, part: int) -> range:
        """A share's groups."""
        return range(part * self.groups // self.parts, (part + 1) * self.groups // self.parts)

    def diagonals(self, part: int) -> tuple[np.ndarray, np.ndarray]:
        """The offsets of a share's diagonals, and the group of each."""
        offsets = np.arange(1, self.size)
        distance = np.minimum(offsets, self.size - offsets)
        groups = (distance - 1) * self.groups // max(self.size // 2, 1)
        own = np.isin(groups, self.groups_of(part))
        return offsets[own], groups[own]

    def run(self, key: np.uint64, replications: range, batches: int, part: int) -> tuple[Any, int]:
        size, rewards, offsets = self.size, self.prices.rates.shape[1], self.diagonals(part)[0]
        found = Recording(
            self.blank(batches),
            np.zeros((len(self.groups_of(part)), batches, size, 1 + rewards)),
            np.zeros((len(offsets), size)),
            np.zeros((len(offsets), size), np.float32),
        )
        for replication in replications:
            share, rows = realization.Share.empty(size, offsets, rewards), self.blank(batches)
            for batch, slices in enumerate(self.batches(key, replication, rows)):
                for visits in slices:
                    realization.record(share, self.prices, visits)
                self._harvest(share, rows[batch], found, batch, part)
            found.rows[:] += rows
        return found, int(self.split(found.rows)[2].sum())

    def _harvest(
        self, share: realization.Share, row: np.ndarray, found: Recording, batch: int, part: int
    ) -> None:
        rewards, times, _, _ = self.split(row)
        elapsed = max(rewards[0], 1e-300)
        pi, eta, groups = times / elapsed, rewards[1] / elapsed, self.diagonals(part)[1]
        if part == 0:
            found.weighted[0, batch, :, 0] += pi  # the passage from a state to itself is empty
        realization.settle(share)
        for weighted, group in zip(found.weighted, self.groups_of(part)):
            targets, sums = share.take(columns := np.flatnonzero(groups == group))
            weights = pi[targets] / np.maximum(sums[:, 0], 1)
            weighted[batch] += (sums * weights[:, None]).sum(axis=2)
            found.excess[columns] += (sums[:, 2] - eta * sums[:, 1]).T
            found.counts[columns] += sums[:, 0].T

    def passages(self, recorded: np.ndarray) -> np.ndarray:
        sums = recorded.reshape(len(recorded), self.size, -1)
        # A state that is known only by its empty passage to itself has next to no weight.
        return np.where(sums[..., :1] > 0.25, sums[..., 1:] / sums[..., :1], np.nan)


class _Pool:
    """Joins the shares of each replication, and adds up the matrix."""

    def __init__(self, sampler: MatrixSampler) -> None:
        self.sampler, size = sampler, sampler.size
        self.excess, self.counts = np.zeros((size, size)), np.zeros((size, size), np.float32)

    def merge(self, shares: list[Recording]) -> np.ndarray:
        sampler, origins = self.sampler, np.arange(self.sampler.size)
        for part, share in enumerate(shares):
            for offset, excess, counts in zip(
                sampler.diagonals(part)[0], share.excess, share.counts
            ):
                cells = (origins + offset) % sampler.size, origins
                self.excess[cells] += excess
                self.counts[cells] += counts
        groups = (group for share in shares for group in share.weighted)
        weighted = sum(groups, np.zeros(shares[0].weighted.shape[1:]))
        return np.hstack([shares[0].rows, weighted.reshape(len(weighted), -1)])

    def matrix(self) -> np.ndarray:
        """D, with NaN where no passage was seen."""
        with np.errstate(invalid="ignore"):
            self.excess /= self.counts
        np.fill_diagonal(self.excess, 0.0)
        listed = self.sampler.listed
        in_order = np.array_equal(listed, np.arange(self.sampler.size))
        return self.excess if in_order else self.excess[np.ix_(listed, listed)]


def _too_many(size: int) -> str | None:
    return (
        f"a matrix of {size:,} states is past the limit of {limits.MATRIX_STATES:,}"
        if size > limits.MATRIX_STATES
        else None
    )


def _obstacle(problem: Problem[Any]) -> str | None:
    size = len(problem.model.states) if isinstance(problem.model, Process) else 0
    return potential_sampler.obstacle(problem) or _too_many(size)


def _solve(problem: Problem[Any], settings: Settings, context: Context) -> Answer:
    sampler = MatrixSampler(problem, settings, context)
    if why := _too_many(sampler.size):
        raise TooLarge(f"{why}; use direct_potentials", ("estimator", "kind"))
    shares = context.workers if settings.split == "matrix" else 1
    needed = 8 * sampler.size**2 * (1.5 + (2.5 + 3 * sampler.prices.rates.shape[1]) / shares)
    require_memory(needed, "the realization matrix", "use direct_potentials")
    if settings.split == "matrix":
        sampler.parts = min(context.workers, sampler.groups)
    pool = _Pool(sampler)
    answer = driver.sample(sampler, settings, context, pool.merge)
    answer.arrays |= {"states": np.array(sampler.states), "realization_matrix": pool.matrix()}
    return answer


REALIZATION_MATRIX = Method(
    supports=potential_sampler.FEATURES,
    obstacle=_obstacle,
    options=lambda problem: potential_sampler.options(problem) | {"split"},
    solve=in_turn(_solve),
    sampled=True,
)
