"""The filter of `density_operators`, for WIDTH records side by side, with κ = 1.

A state is R = Re ρ + Im ρ in the eigenbasis of z, flattened by rows.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kposense._kernels.jit import inlined, kernel
from kposense._kernels.lanes import (
    WIDTH,
    Lanes,
    aligned,
    column,
    load,
    log,
    rint,
    spread,
    sqrt,
    store,
    where,
)
from kposense.likelihood.kalman_step import GRAIN
from kposense.records import Array

_RUN = 8  # densities that are multiplied before a logarithm is taken
_HALVINGS, _ORDER = 5, 7  # of the exponential's argument, and of its series


class DensityStep(NamedTuple):
    """The operators of a step, at one frequency.

    Attributes:
        even: acts on the first half of R plus its reverse. Two more rows give the trace and the
            probability of the top two levels.
        odd: acts on the first half of R minus its reverse.
        gains: a sample scales ρᵢⱼ by exp(dy (gainsᵢ + gainsⱼ*)).
        gap: what a gap scales it by.
        start: R at the middle of the first step.
    """

    even: Array
    odd: Array
    gains: Any
    gap: Any
    start: Array


def in_threes(matrix: Array) -> Array:
    """A matrix as `_multiply` reads it, shaped (rows/3, columns, 3) and padded with zeros."""
    padded = np.pad(matrix, ((0, -len(matrix) % 3), (0, 0)))
    return np.ascontiguousarray(padded.reshape(-1, 3, matrix.shape[1]).transpose(0, 2, 1))


@kernel
def advance_densities(
    dy: Array, scale: float, binning: int, operators: DensityStep, marks: NDArray[np.int64]
) -> tuple[Array, Array]:
    """The summed log-likelihood after each of `marks` steps, and each record's mean tail."""
    size = len(operators.start)
    state, scratch = aligned(size), _scratch(operators)
    sums, tails, lanes = np.zeros(len(marks)), np.empty(len(dy)), np.empty((2, WIDTH))
    for first in range(0, len(dy), WIDTH):
        block = dy[first : first + WIDTH]
        for row in range(size):
            store(state, row, operators.start[row])
        total, tail, product, done = spread(0.0), spread(0.0), spread(1.0), 0
        for report, mark in enumerate(marks):
            for step in range(done, mark):
                y = _binned(block, scale, step, binning)
                density, top_two = _step(state, y, operators, scratch)
                tail += top_two
                product *= density
                if step % _RUN == 0:
                    total, product = total + log(product), spread(1.0)
            done = mark
            store(lanes, 0, rint((total + log(product)) / GRAIN) * GRAIN)
            sums[report] += lanes[0, : len(block)].sum()
        store(lanes, 1, tail / max(done, 1))
        for j in range(len(block)):
            tails[first + j] = lanes[1, j]
    return sums, tails


@kernel
def density_innovations(
    dy: Array, scale: float, binning: int, operators: DensityStep, moments: Array, states: Array
) -> Array:
    """(y − ⟨y⟩)/√Var y of up to WIDTH records, shaped (steps, WIDTH). `states` are advanced.

    Args:
        moments: from `moment_rows`.
    """
    state, scratch, found = aligned(len(states)), _scratch(operators), aligned(3)
    z = np.empty((dy.shape[1] // binning, WIDTH))
    for row in range(len(state)):
        store(state, row, load(states, row))
    for step in range(len(z)):
        y = _binned(dy, scale, step, binning)
        _multiply(moments, state, found)
        mean, mean_square = load(found, 1) / load(found, 0), load(found, 2) / load(found, 0)
        store(z, step, (y - mean) / sqrt(mean_square - mean * mean))
        _step(state, y, operators, scratch)
    for row in range(len(state)):
        store(states, row, load(state, row))
    return z


@inlined
def _binned(block: Array, scale: float, step: int, binning: int) -> Lanes:
    y = spread(0.0)
    for sample in range(step * binning, (step + 1) * binning):
        y += scale * column(block, sample)
    return y


@inlined
def _scratch(operators: DensityStep) -> tuple[Array, ...]:
    middle, rows = len(operators.start) // 2, 3 * len(operators.even)
    factors = aligned(2 * len(operators.gains))
    return factors, aligned(middle), aligned(middle), aligned(rows), aligned(rows)


@inlined
def _step(
    state: Array, y: Lanes, operators: DensityStep, scratch: tuple[Array, ...]
) -> tuple[Lanes, Lanes]:
    """Take `state` to the next sample. Return the density of `y`, and the top two levels' share."""
    (factors, plus, minus, even, odd), size = scratch, len(state)
    middle = size // 2
    _observe(state, y, operators.gains, operators.gap, factors)
    for row in range(middle):
        store(plus, row, load(state, row) + load(state, size - 1 - row))
        store(minus, row, load(state, row) - load(state, size - 1 - row))
    _multiply(operators.even, plus, even)
    _multiply(operators.odd, minus, odd)
    density = load(even, middle)
    weight = 1.0 / density
    for row in range(middle):
        store(state, row, (load(even, row) + load(odd, row)) * weight)
        store(state, size - 1 - row, (load(even, row) - load(odd, row)) * weight)
    return density, load(even, middle + 1) * weight


@inlined
def _observe(state: Array, y: Lanes, gains: Any, gap: Any, factors: Array) -> None:
    """Scale each entry of ρ by what the sample, or the gap, makes of it."""
    levels, seen = len(gains), y <= y  # false for NaN
    for i in range(levels):
        re, im = _exp(y * gains[i].real, y * gains[i].imag)
        store(factors, 2 * i, re)
        store(factors, 2 * i + 1, im)
    for i in range(levels):
        a, b = load(factors, 2 * i), load(factors, 2 * i + 1)
        for j in range(i + 1):
            c, d = load(factors, 2 * j), load(factors, 2 * j + 1)
            re = where(seen, a * c + b * d, gap[i, j].real)
            im = where(seen, b * c - a * d, gap[i, j].imag)
            lower, upper = load(state, i * levels + j), load(state, j * levels + i)
            store(state, i * levels + j, re * lower + im * upper)
            store(state, j * levels + i, re * upper - im * lower)


@inlined
def _exp(re: Lanes, im: Lanes) -> tuple[Lanes, Lanes]:
    """exp(re + i im), by a series and squaring, which stay in SIMD registers."""
    x, y = spread(1.0), spread(0.0)
    for order in range(_ORDER, 0, -1):
        share = 1 / (order * 2**_HALVINGS)
        x, y = 1.0 + share * (re * x - im * y), share * (re * y + im * x)
    for _ in range(_HALVINGS):
        x, y = x * x - y * y, 2.0 * x * y
    return x, y


@inlined
def _multiply(matrix: Array, vector: Array, out: Array) -> None:
    """Three rows at a time, since the sums of four would not fit in AVX2's registers."""
    for block in range(len(matrix)):
        a = b = c = spread(0.0)
        for k in range(len(vector)):
            value = load(vector, k)
            a += matrix[block, k, 0] * value
            b += matrix[block, k, 1] * value
            c += matrix[block, k, 2] * value
        for row, total in enumerate((a, b, c)):
            store(out, 3 * block + row, total)
