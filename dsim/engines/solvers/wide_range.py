"""The elimination of `banded` for chains whose probabilities span more than a double can hold.

A barrier of 1e-400 between two wells underflows, and so does a long drift. Here a number is
m 2^(256 e), held as complex(m, e). Each carries along its derivative by one parameter, which never
cancels as a difference of huge potentials does. It costs some thirty times the plain elimination.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from dsim import interrupt
from dsim.engines.compiled import inline, kernel
from dsim.engines.solvers.banded import Layout

MOST_WORK = 1e10
_BITS = 256
_BIG, _SMALL = 2.0**_BITS, 2.0**-_BITS


def solve_transposed(
    layout: Layout, band: np.ndarray, leak: np.ndarray, b: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """For x M = b: x, its derivative, and 1, all divided by one factor that brings them in range.

    The arguments have a last axis of a value and its derivative.
    """
    band, leak, x = (_widened(table) for table in (band, leak[layout.order], b[layout.order]))
    for start, stop in layout.slices(1e7):
        interrupt.check()
        _factorise(band, leak, start, stop)
    _substitute(band, x)
    exponents = _BITS * x.imag.astype(np.int64)
    sizes = exponents[:, 0] + np.frexp(x[:, 0].real)[1]
    shift = int(sizes[x[:, 0].real != 0].max(initial=0))
    with np.errstate(over="ignore"):
        narrow = np.ldexp(x.real, exponents - shift)[layout.place]
    return narrow[:, 0], narrow[:, 1], float(np.ldexp(1.0, -shift))


def _widened(table: np.ndarray) -> np.ndarray:
    steps = np.frexp(table)[1] // _BITS
    return np.ldexp(table, -_BITS * steps) + 1j * steps


@inline
def _tidy(m: float, e: float) -> complex:
    """Products and sums of tidy numbers need at most two steps."""
    for _ in range(2):
        if abs(m) > _BIG:
            m, e = m * _SMALL, e + 1
        elif abs(m) < _SMALL:
            m, e = m * _BIG, e - 1
    return complex(m, e) if m else 0j


@inline
def _add(a: complex, b: complex) -> complex:
    if a.real == 0 or (b.real != 0 and a.imag < b.imag):
        a, b = b, a
    if b.real == 0 or a.imag - b.imag > 2:
        return a
    return _tidy(a.real + b.real * _SMALL ** int(a.imag - b.imag), a.imag)


@inline
def _times(a: complex, b: complex) -> complex:
    return _tidy(a.real * b.real, a.imag + b.imag)


@inline
def _add_product(into: Any, a: Any, b: Any) -> None:
    """into += a b, with the derivatives."""
    into[0] = _add(into[0], _times(a[0], b[0]))
    if a[1].real != 0 or b[1].real != 0:
        into[1] = _add(into[1], _add(_times(a[0], b[1]), _times(a[1], b[0])))


@inline
def _divide(a: Any, b: Any) -> None:
    """a /= b, with the derivatives."""
    inverse = complex(1 / b[0].real, -b[0].imag)
    a[0] = _times(a[0], inverse)
    a[1] = _times(_add(a[1], _times(complex(-a[0].real, a[0].imag), b[1])), inverse)


@kernel
def _factorise(band: np.ndarray, leak: np.ndarray, start: int, stop: int) -> None:
    size, width = len(leak), band.shape[1] // 2
    for k in range(start, stop):
        reach = min(width, size - 1 - k)
        for part in range(2):
            pivot = leak[k, part]
            for d in range(1, reach + 1):
                pivot = _add(pivot, band[k, width + d, part])
            band[k, width, part] = pivot
        for below in range(1, reach + 1):
            share = band[k + below, width - below]
            if share[0].real != 0 or share[1].real != 0:
                _divide(share, band[k, width])
                _add_product(leak[k + below], share, leak[k])
                for d in range(1, reach + 1):
                    _add_product(band[k + below, width - below + d], share, band[k, width + d])


@kernel
def _substitute(band: np.ndarray, x: np.ndarray) -> None:
    size, width = len(x), band.shape[1] // 2
    for k in range(size):
        _divide(x[k], band[k, width])
        for d in range(1, min(width, size - 1 - k) + 1):
            _add_product(x[k + d], x[k], band[k, width + d])
    for k in range(size - 1, -1, -1):
        for d in range(1, min(width, k) + 1):
            _add_product(x[k - d], x[k], band[k, width - d])
