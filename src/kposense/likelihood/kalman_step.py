"""Kalman filters for WIDTH frequencies side by side, which give each one's exact likelihood.

With innovations e of variance v, a sample adds −½ (e²/v − 1 + ln(v/dt)) to the log-likelihood.
That leaves out the mean for white noise, −½ (1 + ln 2π dt), which does not depend on ω.
A complex sample, I + iQ, has two such innovations.

The gains do not depend on the samples, so records with the same gaps share them.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kposense._kernels.jit import inlined, kernel
from kposense._kernels.lanes import (
    WIDTH,
    Lanes,
    aligned,
    failures,
    load,
    log,
    rint,
    spread,
    store,
    where,
)
from kposense.likelihood.kalman_sample import Running, filter_sample, layout, tabulate_gain
from kposense.records import Array
from kposense.theory.discrete import Covariance, Step, dot, load_step, propagate

# The rows of a state. Each further record adds its own X, P and LOG_LIKELIHOOD.
QXX, QXP, QPP, GAP_GROWTH, X, P, LOG_LIKELIHOOD = range(7)
ROWS, _OWN = 7, 3

# Takes states, shaped (ROWS, frequencies), through a stretch of one record, in place.
Filters: TypeAlias = Callable[[Array, Array], None]

TILE = 256  # samples whose gains are computed at a time
TOGETHER = 128  # records that share those gains, and whose states stay in the cache
_HUGE = 1e10  # a Q beyond this would lose too many digits to the next sample
_SETTLED = 2e-15  # the relative change of Q in a step that is mere rounding
GRAIN = 2.0**-18  # sums of multiples of this are exact, whatever their order


@kernel
def summed_log_likelihood(
    dy: Array,
    rows: NDArray[np.intp],
    scale: float,
    dt: float,
    table: Array,
    q: Array,
    marks: NDArray[np.int64],
) -> Array:
    """The log-likelihood of `rows`, which have the same gaps, after each of `marks` samples."""
    sums, gains = np.zeros((len(marks), WIDTH)), aligned(layout(dy, table)[2] * TILE)
    for first in range(0, len(rows), TOGETHER):
        group, done = rows[first : first + TOGETHER], 0
        state = aligned(X + _OWN * len(group))
        state[:] = 0
        for row in range(GAP_GROWTH):
            store(state, row, load(q, row))
        for report, mark in enumerate(marks):
            _advance(dy, group, done, mark, scale, dt, table, state, gains)
            total, done = load(sums, report), mark
            for j in range(len(group)):
                total += rint(load(state, LOG_LIKELIHOOD + _OWN * j) / GRAIN) * GRAIN
            store(sums, report, total)
    return sums


@kernel
def advance_bank(dy: Array, dt: float, tables: Array, states: Array) -> None:
    """Take `states`, shaped (ROWS, frequencies), through a stretch of one record, with κ = 1."""
    state, gains = aligned(ROWS), aligned(layout(dy, tables[0])[2] * min(TILE, len(dy)))
    state[:] = 0
    record, rows = dy.reshape(1, -1), np.zeros(1, np.intp)
    for block in range(len(tables)):
        first = block * WIDTH
        count = min(WIDTH, states.shape[1] - first)
        for row in range(ROWS):
            for lane in range(count):
                state[row, lane] = states[row, first + lane]
        _advance(record, rows, 0, len(dy), 1.0, dt, tables[block], state, gains)
        for row in range(ROWS):
            for lane in range(count):
                states[row, first + lane] = state[row, lane]


@kernel
def _advance(
    dy: Array,
    rows: NDArray[np.intp],
    first: int,
    last: int,
    scale: float,
    dt: float,
    table: Array,
    state: Array,
    gains: Array,
) -> None:
    """Take `state` through `scale * dy[rows, first:last]`, with κ = 1. `gains` is scratch space."""
    step, pattern, count = layout(dy, table)[0], dy[rows[0]], len(rows)
    settled, logs = 0, spread(0.0)  # how many settled gains are at hand, and their Σ ln(v/dt) − 1
    while first < last:
        missing, end = np.isnan(pattern[first]), first + 1
        while end < min(first + TILE, last) and np.isnan(pattern[end]) == missing:
            end += 1
        if missing:
            _cross_gap(state, count, load_step(table), end - first)
            settled = 0
        else:
            if settled != end - first:
                settled, logs = _tabulate_gains(dy, state, table, end - first, dt, gains)
            # Two records at a time keep the core busy while each waits for its own last step.
            for j in range(0, count - 1, 2):
                one, other = dy[rows[j], first:end], dy[rows[j + 1], first:end]
                a, b = _load_record(state, j), _load_record(state, j + 1)
                for k in range(end - first):
                    a = filter_sample(one[k], scale, a, step, gains, k)
                    b = filter_sample(other[k], scale, b, step, gains, k)
                _store_record(state, j, a, logs)
                _store_record(state, j + 1, b, logs)
            if count % 2:
                one, a = dy[rows[count - 1], first:end], _load_record(state, count - 1)
                for k in range(end - first):
                    a = filter_sample(one[k], scale, a, step, gains, k)
                _store_record(state, count - 1, a, logs)
        first = end


@inlined
def _load_record(state: Array, j: int) -> Running:
    return (load(state, X + _OWN * j), load(state, P + _OWN * j)), spread(0.0)


@inlined
def _store_record(state: Array, j: int, running: Running, logs: Lanes) -> None:
    r, chi_square = running
    store(state, X + _OWN * j, r[0])
    store(state, P + _OWN * j, r[1])
    store(
        state,
        LOG_LIKELIHOOD + _OWN * j,
        load(state, LOG_LIKELIHOOD + _OWN * j) - 0.5 * (chi_square + logs),
    )


@inlined
def _tabulate_gains(
    dy: NDArray[Any], state: Array, table: Array, count: int, dt: float, gains: Array
) -> tuple[int, Lanes]:
    """Advance Q. Return `count` if the gains can serve again, else 0, and Σ (ln(v/dt) − 1)."""
    step, currents, _ = layout(dy, table)
    q = before = _load_covariance(state)
    logs, product = load(state, GAP_GROWTH) - currents * count, spread(1.0)
    store(state, GAP_GROWTH, 0.0)
    for k in range(count):
        q, relative_variance = tabulate_gain(dy, q, step, dt, gains, k)
        product *= relative_variance
        if failures(product < 1e100) | failures(product > 1e-100):
            logs, product = logs + log(product), spread(1.0)
    _store_covariance(state, q)
    change = q[0] - before[0], q[1] - before[1], q[2] - before[2]
    moved = change[0] * change[0] + change[1] * change[1] + change[2] * change[2]
    limit = _SETTLED * count * _trace(q)
    return 0 if failures(moved <= limit * limit) else count, logs + log(product)


@inlined
def _cross_gap(state: Array, records: int, step: Step, count: int) -> None:
    """Cross a gap.

    Past threshold Q grows without bound. Once it is huge, more growth only scales the variance of
    the next sample. So the state is held, and ln(growth) is added to that sample's ln v.
    """
    q, gap_growth, held = _load_covariance(state), load(state, GAP_GROWTH), spread(0.0)
    for _ in range(count):
        new = propagate(q, step)[0]
        shrinking = _trace(new) < where(gap_growth > 0.0, 0.0, _trace(q))
        free = where(shrinking, 0.0, _trace(q)) < _HUGE
        q = where(free, new[0], q[0]), where(free, new[1], q[1]), where(free, new[2], q[2])
        held += where(free, 0.0, 1.0)
        for j in range(records):
            r = _load_record(state, j)[0]
            store(state, X + _OWN * j, where(free, dot(step.fx, r), r[0]))
            store(state, P + _OWN * j, where(free, dot(step.fp, r), r[1]))
    _store_covariance(state, q)
    if failures(held <= 0.0):
        gap_growth += where(held > 0.0, held * log(_trace(propagate(q, step)[0]) / _trace(q)), 0.0)
        store(state, GAP_GROWTH, where(gap_growth > 0.0, gap_growth, 0.0))


@inlined
def _trace(q: Covariance) -> Lanes:
    """The trace of the covariance in symmetric order, which is at least 1."""
    return q[0] + q[2] + 1.0


@inlined
def _load_covariance(state: Array) -> Covariance:
    return load(state, QXX), load(state, QXP), load(state, QPP)


@inlined
def _store_covariance(state: Array, q: Covariance) -> None:
    store(state, QXX, q[0])
    store(state, QXP, q[1])
    store(state, QPP, q[2])
