"""Moving many parameters at once, and telling their effects apart again.

Row r of a Hadamard matrix gives each parameter a sign s_rk. The model is run at x + c s_r h for c
in -1, -1/2, 1/2 and 1, on the same random numbers, where h holds the steps. With d(c) the central
difference over +-c, Richardson's rule

    y_r = d(1/2) - (d(1) - d(1/2)) / 3 = sum over k of s_rk h_k g_k + fifth-order terms

leaves only the gradients g, since all even terms cancel, and all cubic ones, interactions included.
The columns are orthogonal, so h_k g_k is the mean of s_rk y_r. Every row serves every parameter,
and the error depends on the rows and hardly on the number of parameters.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

SHARES = (-1.0, -0.5, 0.5, 1.0)
"""Of the steps. A fifth run at 0 shows a kink."""
SLOPE = np.array([1, -8, 8, -1]) / 6
CUBIC = np.array([-2, 4, -4, 2]) / 3
"""By how much d(1) is off."""
_KINK = np.array([1, -4, -4, 1, 6])
"""The fourth difference. It is the jump of the slope, if that lies at 0."""
_FEW_ROWS = 4
"""Up to this many, the rows of a block can share their random numbers. That keeps the noise of a
strong parameter out of a weak one."""
_BLOCKS, _SPARE_ROWS = 20, 20
"""For a standard error with shared random numbers, and without."""
_SIGMAS = 3
"""A sign of bias counts as far as it stands out of its own noise by this much."""
_PASSES = 30


def signs(parameters: int, key: np.uint64) -> np.ndarray:
    """A block: orthogonal columns, each turned over at random so that no row moves all one way."""
    from scipy.linalg import hadamard

    size = 1 << (parameters - 1).bit_length()
    turns = np.random.default_rng(int(key)).choice([-1.0, 1.0], parameters)
    return hadamard(size)[:, :parameters] * turns


def shares_of_steps(block: np.ndarray, use: np.ndarray) -> np.ndarray:
    """How much of its longest step each parameter may take, so that no row passes a limit. One that
    hardly bears on a limit is hardly held back by it.
    """
    shares = np.ones(block.shape[1])
    for _ in range(_PASSES):
        taken = use * shares
        over = np.abs(taken @ block.T).max(axis=1)
        if not (passed := over > 1 + 1e-3).any():
            return shares
        blame = np.abs(taken[passed]) / np.abs(taken[passed]).max(axis=1, keepdims=True)
        shares /= (over[passed, None] ** blame).max(axis=0)
    return shares / max(np.abs(use * shares @ block.T).max(), 1.0)


class Layout(NamedTuple):
    """How often a block is run."""

    block: np.ndarray
    repeats: int
    is_shared: bool
    """Whether the rows of a block have the same random numbers."""

    @staticmethod
    def of(block: np.ndarray, affordable: float) -> Layout:
        """For so many rows, or the fewest that give an error if those are more."""
        size, parameters = block.shape
        if size <= _FEW_ROWS and affordable >= size * _BLOCKS:
            return Layout(block, _BLOCKS, True)
        fewest = math.ceil((parameters + _SPARE_ROWS) / size)
        return Layout(block, int(max(min(affordable / size, 2 * fewest), fewest)), False)

    @property
    def rows(self) -> np.ndarray:
        """Their signs."""
        return np.tile(self.block, (self.repeats, 1))

    def stream(self, row: int) -> int:
        """The number of a row's random numbers."""
        return row // len(self.block) if self.is_shared else row

    @property
    def freedom(self) -> int:
        """That of a standard error."""
        rows, parameters = self.rows.shape
        return self.repeats - 1 if self.is_shared else rows - parameters

    def fit(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each parameter's part in some responses of the rows, its standard error and its skew."""
        rows, size = self.rows, len(self.block)
        parts = rows.T @ y / len(rows)
        if self.is_shared:
            left = self.block.T @ y.reshape(self.repeats, size, -1) / size - parts
            cubes = (left**3).sum(axis=0)
        else:
            left = y - rows @ parts
            cubes = rows.T @ left**3
        squares = np.broadcast_to((left**2).sum(axis=0), parts.shape)
        error = np.sqrt(squares / self.freedom / len(left))
        return parts, error, np.nan_to_num(cubes / squares**1.5, posinf=0.0, neginf=0.0)


class Effects(NamedTuple):
    """The change of each metric, along the last axis, over the step of each parameter."""

    values: np.ndarray
    noise: np.ndarray
    skew: np.ndarray
    step_bias: np.ndarray
    """What the step may have left, and so what a shorter one would lessen."""
    short_bias: np.ndarray
    """What the shortness of the runs may have left."""
    moved: np.ndarray
    """For each metric, the rows in which it changed at all."""

    @property
    def errors(self) -> np.ndarray:
        """Standard errors that count the biases."""
        return np.sqrt(self.noise**2 + self.step_bias**2 + self.short_bias**2)

    def reach(self, quantile: float) -> tuple[np.ndarray, np.ndarray]:
        """How far the intervals go down and up. Under heavy load much of a gradient lies in a few
        long busy periods, so the side of the skew gets Johnson's term as well.
        """
        half, lean = quantile * self.errors, self.noise * self.skew * (2 * quantile**2 + 1) / 6
        return half + np.maximum(-lean, 0), half + np.maximum(lean, 0)


@np.errstate(all="ignore")
def effects(layout: Layout, whole: np.ndarray, halves: np.ndarray, kinky: np.ndarray) -> Effects:
    """From the metrics of each run, and their means over its two halves, by row, share and metric.

    A ratio or a percentile of a short run is off in proportion to 1 / length, and twice the whole
    less the halves is not (Quenouille). Parameters that are `kinky` get the allowance for a kink.
    """
    runs, outer = 2 * whole - halves, slice(len(SHARES))
    values, noise, skew = layout.fit(SLOPE @ runs[:, outer])
    cubic = _clear(*layout.fit(CUBIC @ runs[:, outer])[:2])
    # For 1 / (1 - x) the next term is cubic^2 / (4 value). Allow twice that.
    bias = np.nan_to_num(cubic**2 / (2 * np.maximum(np.abs(values), cubic)))
    if runs.shape[1] > len(SHARES):
        jumps = _KINK @ runs
        spread = jumps.reshape(layout.repeats, -1, jumps.shape[-1]).mean(axis=1)
        spread = spread if layout.is_shared else jumps
        jump = _clear(jumps.mean(axis=0), spread.std(axis=0, ddof=1) / math.sqrt(len(spread)))
        # A kink a third of a step away hides from the fourth difference, and shows in the third.
        bias = np.where(kinky[:, None], np.hypot(cubic, jump) / 2, bias)
    short = _clear(*layout.fit(SLOPE @ (whole - halves)[:, outer])[:2]) / 2
    return Effects(
        values, noise, skew, bias, short, np.count_nonzero(np.ptp(whole, axis=1), axis=0)
    )


def _clear(value: np.ndarray, error: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(value**2 - (_SIGMAS * error) ** 2, 0.0))
