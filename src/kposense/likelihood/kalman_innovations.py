"""The innovations of the Kalman filter at one frequency, for the checks of the model.

The filter is linear. So it takes a block of samples and the mean before them, by one matrix, to the
block's innovations and the mean after them. That runs as SIMD even on a single record.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from kposense._kernels.jit import inlined, kernel
from kposense._kernels.lanes import WIDTH, load, spread, store
from kposense.likelihood.dataset import Dataset
from kposense.likelihood.innovations import HELD, Stretch
from kposense.records import Array
from kposense.sensor import in_kappa_units
from kposense.theory.discrete import Step, dot, exact_steps, move, observe, propagate
from kposense.theory.linear import steady_covariance

_SETTLED = 1e-14  # the relative change of Q in a step, under which the gains are kept
_BLOCK = _X = WIDTH - 2  # a block's inputs are its samples, and then the mean (x, p) before them
_P = WIDTH - 1
_FEWEST_ROWS = 8  # that share the cost of a matrix
_TILE = 32 * _BLOCK  # samples of each record that are held as doubles
_UNITS = np.eye(WIDTH)


def kalman_stretches(
    data: Dataset, groups: list[NDArray[np.intp]], omega: float, length: int
) -> Iterator[Stretch]:
    """Stretches of `length` samples. The rows of each of the `groups` have the same gaps."""
    records, kappa = data.records, data.sensor.kappa
    reduced, dy = in_kappa_units(data.sensor), np.asarray(records.dy)
    table = exact_steps(reduced, np.array([omega / kappa]), records.dt * kappa)[0, :, 0].copy()
    steady = records.start == "steady"
    for group in groups:
        q = steady_covariance(reduced, omega / kappa) if steady else np.zeros(3)
        means, held = np.zeros((len(group), 2)), max(HELD // length, _FEWEST_ROWS)
        for first in range(0, dy.shape[1], length):
            gains = _gains(dy[group[0], first : first + length], table, q)
            for j in range(0, len(group), held):
                rows = group[j : j + held]
                z = _whitened(dy, rows, first, math.sqrt(kappa), table, gains, means[j : j + held])
                yield Stretch(rows, first, z[np.newaxis])


@inlined
def _as_step(t: Array) -> Step:
    return Step((t[0], t[1]), (t[2], t[3]), (t[4], t[5]), (t[6], t[7], t[8]), (t[9], t[10]), t[11])


@kernel
def _gains(pattern: Array, table: Array, covariance: Array) -> Array:
    """A row for each step, as Q is advanced in place.

    It holds the gains on x and p; 1/√v, which is NaN at a gap; and for how many steps those have
    been the same.
    """
    step, q = _as_step(table), (covariance[0], covariance[1], covariance[2])
    gains, settled, now = np.empty((len(pattern), 4)), False, (0.0, 0.0, 0.0)
    since = 0
    for k in range(len(pattern)):
        if np.isnan(pattern[k]):
            q, settled, now = propagate(q, step)[0], False, (0.0, 0.0, np.nan)
            since = k
        elif not settled:
            new, gain, variance = observe(q, step)
            change = abs(new[0] - q[0]) + abs(new[1] - q[1]) + abs(new[2] - q[2])
            q, settled = new, change < _SETTLED * (1 + q[0] + q[2])
            now = gain[0], gain[1], 1 / np.sqrt(variance)
            since = k
        gains[k, 0], gains[k, 1], gains[k, 2] = now
        gains[k, 3] = k - since + 1
    covariance[0], covariance[1], covariance[2] = q
    return gains


@kernel
def _whitened(
    dy: Array,
    rows: NDArray[np.intp],
    first: int,
    scale: float,
    table: Array,
    gains: Array,
    means: Array,
) -> NDArray[np.float32]:
    """z of `scale * dy[rows, first:]`, as far as the `gains` go. `means` are advanced in place."""
    step, length = _as_step(table), len(gains)
    z, matrix = np.empty((len(rows), length), np.float32), np.empty((WIDTH, WIDTH))
    given, found = np.zeros((len(rows), _TILE)), np.empty((len(rows), _TILE // _BLOCK, WIDTH))
    for done in range(0, length, _TILE):
        count = min(_TILE, length - done)
        for j in range(len(rows)):
            samples, into = dy[rows[j], first + done :], given[j]
            for k in range(count):
                into[k] = 0.0 if np.isnan(samples[k]) else samples[k]
        for block in range(-(-count // _BLOCK)):
            at = done + block * _BLOCK
            if not _repeats(gains, at):
                _tabulate_block(step, gains[at : at + _BLOCK], scale, matrix)
            for j in range(len(rows)):
                total = spread(0.0)
                for k in range(_BLOCK):
                    total += given[j, np.uintp(block * _BLOCK + k)] * load(matrix, k)
                total += means[j, 0] * load(matrix, _X) + means[j, 1] * load(matrix, _P)
                store(found[j], block, total)
                means[j, 0], means[j, 1] = found[j, block, _X], found[j, block, _P]
        for j in range(len(rows)):
            out = z[j, done:]
            for block in range(count // _BLOCK):
                for k in range(_BLOCK):
                    out[np.uintp(block * _BLOCK + k)] = found[j, block, k]
            for k in range(count // _BLOCK * _BLOCK, count):
                out[k] = found[j, k // _BLOCK, k % _BLOCK]
    return z


@inlined
def _repeats(gains: Array, at: int) -> bool:
    """Whether the block that begins `at` is whole, and has the gains of the one before."""
    return 0 < at <= len(gains) - _BLOCK and gains[at + _BLOCK - 1, 3] >= 2 * _BLOCK


@inlined
def _tabulate_block(step: Step, gains: Array, scale: float, matrix: Array) -> None:
    """Row i of `matrix` becomes a block's z and its last mean, for a unit of its input i alone."""
    r = load(_UNITS, _X), load(_UNITS, _P)
    matrix[:] = 0.0
    for k in range(len(gains)):
        innovation = scale * load(_UNITS, k) - dot(step.h, r)
        store(matrix, k, gains[k, 2] * innovation)
        r = move(r, step, (gains[k, 0], gains[k, 1]), innovation)
    store(matrix, _X, r[0])
    store(matrix, _P, r[1])
    for i in range(WIDTH):
        for j in range(i):
            matrix[i, j], matrix[j, i] = matrix[j, i], matrix[i, j]
