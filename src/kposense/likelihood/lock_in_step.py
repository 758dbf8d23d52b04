"""Kalman filters for the state of `theory.lock_in`, WIDTH frequencies side by side. κ = 1.

The filters look at the sum of each group of samples. A group may span two stretches, and so a
change of the settings. The output's power is g times the calibrated one, for a g with an
inverse-gamma law of shape a and scale a ĝ. A filter's gains do not depend on g, so k innovations
with the sum χ² = Σ e²/v take it exactly to

    a′ = a + k/2,    a′ĝ′ = aĝ + χ²/2,    ln p = −½ Σ ln v − a′ ln ĝ′ + a ln ĝ + a constant.
"""

import numpy as np
from numpy.typing import NDArray

from kposense._kernels.jit import inlined, kernel
from kposense._kernels.lanes import WIDTH, Lanes, load, log, spread, sqrt, store, where
from kposense.likelihood.kalman_step import LOG_LIKELIHOOD, QPP, QXP, QXX, ROWS, P, X
from kposense.records import Array
from kposense.theory.lock_in import StateLayout, carry, zeros

GAIN = ROWS  # the row of ĝ − 1. The other means come after it, and then the other covariances.


def rows_of(layout: StateLayout) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The rows of a state that hold the means, and those of the covariance's table."""
    size, entries = len(layout.symmetric), int(layout.symmetric.max()) + 1
    further = GAIN + 1 + np.arange(size - 2 + entries - 3)
    return np.append([X, P], further[: size - 2]), np.append([QXX, QXP, QPP], further[size - 2 :])


@kernel
def advance_lock_in(
    sums: Array,
    counts: NDArray[np.intp],
    tables: Array,
    layout: StateLayout,
    rows: tuple[NDArray[np.intp], NDArray[np.intp]],
    shape: float,
    brightest: float,
    states: Array,
) -> Array:
    """Take `states`, shaped (rows, frequencies), through some steps, in place.

    Args:
        sums: of the groups that end, shaped (groups, currents). NaN marks a gap.
        counts: the samples of each step. A last one may end no group.
        shape: that of the gain's law.
        brightest: the variance of x and p at which a state stops growing in a gap.

    Returns:
        e/√(ĝ v), shaped (blocks, groups × currents, WIDTH).
    """
    (of_means, of_covariance), room = rows, tables.shape[3]
    means, covariance, own = zeros(len(of_means)), zeros(room), zeros(2)
    scratch, held, held_means = zeros(room), zeros(room), zeros(len(of_means))
    z, of_own = np.full((len(tables), sums.size, WIDTH), np.nan), np.array([LOG_LIKELIHOOD, GAIN])
    for block in range(len(tables)):
        for table, chosen in ((means, of_means), (covariance, of_covariance), (own, of_own)):
            _read(states, chosen, block, table)
        gain, chi_square, logs, seen = 1.0 + load(own, 1), spread(0.0), spread(0.0), 0
        product = spread(1.0)
        for k, count in enumerate(counts):
            is_gap = k < len(sums) and np.isnan(sums[k, 0])
            if is_gap:
                _copy(covariance, held)
                _copy(means, held_means)
            for level in range(tables.shape[1]):
                if count >> level & 1:
                    f, noise = tables[block, level, 0], tables[block, level, 1]
                    _move(means, f, layout, scratch)
                    carry(covariance, f, noise, layout, scratch)
            if is_gap:
                # Past threshold the state grows without bound, and would lose all its digits.
                before, after = (
                    load(held, 0) + load(held, 2),
                    load(covariance, 0) + load(covariance, 2),
                )
                is_free = where(after < before, 0.0, before) < brightest
                _keep(covariance, is_free, held)
                _keep(means, is_free, held_means)
            if k == len(sums):
                break
            for current, place in enumerate(layout.sums):
                if not is_gap:
                    innovation, variance = _observe(
                        sums[k, current], place, means, covariance, layout, scratch
                    )
                    store(z[block], k * sums.shape[1] + current, innovation / sqrt(variance * gain))
                    chi_square += innovation * innovation / variance
                    product, seen = product * sqrt(variance), seen + 1  # NaN, if one is negative
                    if seen % 16 == 0:
                        logs, product = logs + log(product), spread(1.0)
                _forget(place, means, covariance, layout)
        learnt = (shape * gain + 0.5 * chi_square) / (shape + seen / 2)
        change = shape * log(gain / learnt) - seen / 2 * log(learnt) - logs - log(product)
        store(own, 0, load(own, 0) + change)
        store(own, 1, learnt - 1.0)
        for table, chosen in ((means, of_means), (covariance, of_covariance), (own, of_own)):
            _write(table, states, chosen, block)
    return z


@inlined
def _move(means: Array, f: Array, layout: StateLayout, scratch: Array) -> None:
    starts, columns = layout.of_step
    for i in range(len(means)):
        total = spread(0.0)
        for k in range(starts[i], starts[i + 1]):
            total += load(f, layout.triangular[i, columns[k]]) * load(means, columns[k])
        store(scratch, i, total)
    for i in range(len(means)):
        store(means, i, load(scratch, i))


@inlined
def _observe(
    value: float, place: int, means: Array, covariance: Array, layout: StateLayout, scratch: Array
) -> tuple[Lanes, Lanes]:
    """Condition on the `value` of one entry of the state. Return its innovation and variance."""
    symmetric = layout.symmetric
    innovation, variance = value - load(means, place), load(covariance, symmetric[place, place])
    weight = 1.0 / variance
    for i in range(len(means)):
        store(scratch, i, load(covariance, symmetric[i, place]))
    for i in range(len(means)):
        gain = load(scratch, i) * weight
        store(means, i, load(means, i) + gain * innovation)
        for j in range(i + 1):
            entry = symmetric[i, j]
            store(covariance, entry, load(covariance, entry) - gain * load(scratch, j))
    return innovation, variance


@inlined
def _forget(place: int, means: Array, covariance: Array, layout: StateLayout) -> None:
    """Set one entry of the state to zero."""
    store(means, place, 0.0)
    for i in range(len(means)):
        store(covariance, layout.symmetric[i, place], 0.0)


@inlined
def _copy(table: Array, to: Array) -> None:
    for row in range(len(table)):
        store(to, row, load(table, row))


@inlined
def _keep(table: Array, mask: Lanes, otherwise: Array) -> None:
    for row in range(len(table)):
        store(table, row, where(mask, load(table, row), load(otherwise, row)))


@inlined
def _read(states: Array, rows: NDArray[np.intp], block: int, table: Array) -> None:
    """One block of the nodes. Spare lanes repeat the last node, as in `in_blocks`."""
    for k, row in enumerate(rows):
        for lane in range(WIDTH):
            table[k, lane] = states[row, np.uintp(min(block * WIDTH + lane, states.shape[1] - 1))]


@inlined
def _write(table: Array, states: Array, rows: NDArray[np.intp], block: int) -> None:
    for k, row in enumerate(rows):
        for lane in range(min(WIDTH, states.shape[1] - block * WIDTH)):
            states[row, np.uintp(block * WIDTH + lane)] = table[k, lane]
