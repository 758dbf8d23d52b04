"""The innovations of the Kalman filter at one frequency, for the checks of the model.

The filter is linear. So one matrix takes a block of samples, and the mean before them, to the
block's innovations and the mean after them. That runs as SIMD even on a single record. The matrix
is found by filtering a unit of each input, one in each lane. I and Q are inputs by turns.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from kposense._kernels.jit import inlined, kernel, real_or_complex
from kposense._kernels.lanes import (
    WIDTH,
    aligned,
    failures,
    load,
    spread,
    sqrt,
    store,
    store_singles,
)
from kposense._kernels.threads import in_threads, thread_count
from kposense.likelihood.dataset import Dataset
from kposense.likelihood.innovations import HELD, Stretch
from kposense.likelihood.kalman_sample import layout
from kposense.likelihood.kalman_sum import Rows, tables_and_starts
from kposense.records import Array
from kposense.theory.discrete import (
    Covariance,
    Pair,
    Step,
    dot,
    load_step,
    move,
    observe,
    propagate,
)
from kposense.theory.discrete_iq import IQStep, innovations_of, move_iq, observe_iq

_BLOCK = _X = WIDTH - 2  # a block's inputs are its samples, and then the mean (x, p) before them
_P = WIDTH - 1
_UNITS = np.eye(WIDTH)
_TILE = 32  # blocks of each record that are held as doubles
_FIRST_ROOM = 256  # matrices; most filters have settled by then
_FEWEST_ROWS = 8  # that share the cost of reading a matrix
_IN_A_TASK = 4 * HELD  # samples, beside which the Python round a task takes no time
_SETTLED = 1e-13  # the relative change of Q in a block, under which its matrix serves again


def kalman_stretches(
    data: Dataset, groups: list[Rows], omega: float, length: int
) -> Iterator[Stretch]:
    """Stretches of `length` samples. The rows of each of the `groups` have the same gaps."""
    dy, currents = np.asarray(data.records.dy), data.sensor.currents
    (table,), (start,) = tables_and_starts(data, np.array([omega]))
    scale, held = math.sqrt(data.sensor.kappa), max(_IN_A_TASK // (length * currents), _FEWEST_ROWS)

    def stretch(task: tuple[Rows, int, Array, Array, Rows]) -> Stretch:
        rows, first, means, matrices, which = task
        samples = dy[:, first : first + length]
        in_order = rows[-1] - rows[0] == len(rows) - 1  # and then need no copy
        chosen = samples[rows[0] : rows[-1] + 1] if in_order else samples[rows]
        inputs = np.require(chosen, requirements=("C", "W")).view(dy.real.dtype)
        z = _whitened(inputs, matrices, which, means)
        by_current = np.stack([z[:, ::2], z[:, 1::2]]) if currents == 2 else z[np.newaxis]
        return Stretch(rows, first, by_current)

    for group in groups:
        q, means = start.copy(), np.zeros((len(group), 2))
        for first in range(0, dy.shape[1], length):
            shared = _block_matrices(dy[group[0], first : first + length], scale, table, q)
            parts = (slice(j, j + held) for j in range(0, len(group), held))
            tasks = [(group[part], first, means[part], *shared) for part in parts]
            at_once = thread_count()
            for j in range(0, len(tasks), at_once):
                yield from in_threads(stretch, tasks[j : j + at_once])


@kernel
def _block_matrices(pattern: Array, scale: float, table: Array, start: Array) -> tuple[Array, Rows]:
    """The matrices for a record with the gaps of `pattern`, and the row at which each block's is.

    Row i of a matrix is the result for a unit of input i alone. Q is advanced in place, in `start`.
    """
    step, currents, _ = layout(pattern, table)
    size = _BLOCK // currents
    which = np.empty(-(-len(pattern) // size), np.intp)
    matrices, results = aligned(min(len(which), _FIRST_ROOM) * WIDTH), np.zeros((WIDTH, WIDTH))
    q, settled, used = (load(start, 0), load(start, 1), load(start, 2)), False, 0
    gaps = 0
    for k in range(len(pattern)):
        gaps += np.isnan(pattern[k])
    for block in range(len(which)):
        count = present = min(size, len(pattern) - block * size)
        for k in range(count if gaps else 0):
            present -= np.isnan(pattern[np.uintp(block * size + k)])
        if not settled or present < size:
            r, before = (load(_UNITS, _X), load(_UNITS, _P)), q
            for k in range(count):
                if np.isnan(pattern[block * size + k]):
                    motion = load_step(table)
                    r, q = (dot(motion.fx, r), dot(motion.fp, r)), propagate(q, motion)[0]
                    results[k * currents : (k + 1) * currents] = np.nan
                else:
                    r, q = _filter_units(pattern, scale, r, q, step, results, k)
            store(results, _X, r[0])
            store(results, _P, r[1])
            if used == len(matrices):
                kept, matrices = matrices, aligned(len(which) * WIDTH)
                matrices[:used] = kept
            for i in range(WIDTH):
                for j in range(WIDTH):
                    matrices[np.uintp(used + i), j] = results[j, i]
            settled, used = present == size and _is_unchanged(q, before), used + WIDTH
        which[block] = used - WIDTH
    store(start, 0, q[0])
    store(start, 1, q[1])
    store(start, 2, q[2])
    return matrices, which


def _filter_real_units(
    pattern: Array, scale: float, r: Pair, q: Covariance, step: Step, results: Array, k: int
) -> tuple[Pair, Covariance]:
    """Take the unit inputs through sample k, and store its z."""
    q, gain, variance = observe(q, step)
    innovation = scale * load(_UNITS, k) - dot(step.h, r)
    store(results, k, innovation / sqrt(variance))
    return move(r, step, gain, innovation), q


def _filter_iq_units(
    pattern: Array, scale: float, r: Pair, q: Covariance, step: IQStep, results: Array, k: int
) -> tuple[Pair, Covariance]:
    q, gain, variances = observe_iq(q, step)
    samples = scale * load(_UNITS, 2 * k), scale * load(_UNITS, 2 * k + 1)
    innovations = innovations_of(r, step, gain, samples)
    store(results, 2 * k, innovations[0] / sqrt(variances[0]))
    store(results, 2 * k + 1, innovations[1] / sqrt(variances[1]))
    return move_iq(r, step, gain, innovations), q


_filter_units = real_or_complex(_filter_real_units, _filter_iq_units)


@inlined
def _is_unchanged(q: Covariance, before: Covariance) -> bool:
    xx, xp, pp = q[0] - before[0], q[1] - before[1], q[2] - before[2]
    limit = _SETTLED * (q[0] + q[2] + 1.0)
    return not failures(xx * xx + xp * xp + pp * pp <= limit * limit)


@kernel
def _whitened(inputs: Array, matrices: Array, which: Rows, means: Array) -> NDArray[np.float32]:
    """z of each row of `inputs`, whose `means` are advanced in place."""
    rows, length = inputs.shape
    # Each block writes its mean after its z, where the next block's z overwrite it.
    z, given = np.empty((rows, length + WIDTH), np.float32), np.zeros((rows, _TILE * _BLOCK))
    found = aligned(1)
    for done in range(0, length, _TILE * _BLOCK):
        count = min(_TILE * _BLOCK, length - done)
        for j in range(rows):
            samples, doubles = inputs[j, done:], given[j]
            for k in range(count):
                doubles[k] = 0.0 if np.isnan(samples[k]) else samples[k]
        for first in range(0, count, _BLOCK):
            matrix = which[(done + first) // _BLOCK]
            for j in range(rows):
                even = odd = spread(0.0)  # two sums, so that neither waits long for itself
                for k in range(0, _BLOCK, 2):
                    even += given[j, np.uintp(first + k)] * load(matrices, matrix + k)
                    odd += given[j, np.uintp(first + k + 1)] * load(matrices, matrix + k + 1)
                even += means[j, 0] * load(matrices, matrix + _X)
                odd += means[j, 1] * load(matrices, matrix + _P)
                store_singles(z, j, done + first, even + odd)
                store(found, 0, even + odd)
                means[j, 0], means[j, 1] = found[0, _X], found[0, _P]
    return z[:, :length]
