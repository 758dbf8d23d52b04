"""The oscillator and a lock-in as one linear system, and its exact steps. It works with κ = 1.

A lock-in passes each current u = c·r + offset + white noise through n equal low-passes,

    τ ds₁/dt = u − s₁,    τ dsₖ/dt = sₖ₋₁ − sₖ,

and its output is a sample of sₙ every dt, plus the digitiser's white noise. With n = 0 it is the
mean of u over dt. The state is (x, p), and then for each current its offset, its stages, and the
sum of its samples since the filter last looked at one. Over a step, state′ = F state + noise.
The covariances are normally ordered, as in `linear`, which is exact since no noise flows back.

Nothing acts on an earlier entry of the state, but for p on x. So F is a lower triangle and one more
entry, and a matrix is a table with a row of `Lanes` for each entry that can differ from zero.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kposense._kernels.jit import inlined, kernel
from kposense._kernels.lanes import WIDTH, aligned, load, spread, store
from kposense.records import Array
from kposense.sensor import Sensor
from kposense.theory.discrete import ORDER, halved_step, in_blocks
from kposense.theory.linear import DA_DOMEGA, diffusion, drift, readouts

Indices = NDArray[np.uintp]

MOST_STAGES = 8
_SETTLING = 1e4  # in 1/κ or in τ: a time after which any state is steady


class LockIn(NamedTuple):
    """The filter, and its output's step.

    Attributes:
        noise: the digitiser's variance, where the current's own noise has a density of 1.
        offset_diffusion: the rate at which an offset's variance grows.
    """

    order: int
    time_constant: float
    dt: float
    noise: float = 0.0
    offset_diffusion: float = 0.0


class Pattern(NamedTuple):
    """The entries of a matrix that can differ from zero.

    Attributes:
        columns: of row i, from `starts[i]` to `starts[i + 1]`.
    """

    starts: Indices
    columns: Indices


class StateLayout(NamedTuple):
    """Where the entries of the matrices lie in their tables.

    Attributes:
        symmetric: the table's row for entry (i, j) of a covariance.
        triangular: that for an entry of F. All those that are always zero share the last row.
        of_step, of_drift: the patterns of F, and of its generator.
        offsets, sums: the places of those in the state, for each current.
    """

    symmetric: Indices
    triangular: Indices
    of_step: Pattern
    of_drift: Pattern
    offsets: Indices
    sums: Indices


@cache
def layout_of(order: int, currents: int) -> StateLayout:
    """For a filter of that order on each of so many currents."""
    offsets = 2 + (order + 2) * np.arange(currents)
    size = 2 + (order + 2) * currents
    i, j = np.indices((size, size))
    symmetric = np.maximum(i, j) * (np.maximum(i, j) + 1) // 2 + np.minimum(i, j)
    triangular = np.where(j <= i, symmetric, symmetric.max() + 2)
    triangular[0, 1] = symmetric.max() + 1

    # The offset of the current that each entry belongs to, and 0 for x and p
    first = np.append([0, 0], np.repeat(offsets, order + 2))[:, np.newaxis]
    is_offset, is_sum = (i == first) & (i > 1), (i == first + order + 1) & (i > 1)
    of_step = (j < 2) & ~is_offset | (first <= j) & (j <= i)
    of_drift = of_step & np.where(j < 2, i <= first + 1, j >= i - 1) & ~(is_sum & (order > 0))
    return StateLayout(
        _indices(symmetric),
        _indices(triangular),
        _pattern(of_step),
        _pattern(of_drift),
        _indices(offsets),
        _indices(offsets + order + 1),
    )


def lock_in_steps(reduced: Sensor, omegas: Array, lock_in: LockIn, levels: int) -> Array:
    """F and the noise over 1, 2, 4, … samples, shaped (blocks, levels, 2, rows, WIDTH)."""
    layout = layout_of(lock_in.order, reduced.currents)
    sampling = np.zeros((2, *layout.symmetric.shape))
    sampling[0] = np.eye(len(layout.symmetric))
    if lock_in.order:
        sampling[0, layout.sums, layout.sums - 1] = 1
        sampling[1, layout.sums, layout.sums] = lock_in.noise
    system = np.concatenate([_system(reduced, lock_in, layout), sampling])
    faster = 2 / lock_in.time_constant if lock_in.order else 0
    step, doublings = halved_step(reduced, omegas, lock_in.dt, faster)
    terms = ORDER + 2 * max(lock_in.order - 2, 0)  # the variance of stage n begins with t²ⁿ⁻¹
    return _tabulate(in_blocks(omegas), system, layout, terms, step, doublings, levels)


def steady_covariances(reduced: Sensor, omegas: Array, lock_in: LockIn, of_offset: float) -> Array:
    """The covariance of the steady state at each frequency, shaped (frequencies, size, size).

    Args:
        of_offset: the variance of each offset.
    """
    layout = layout_of(lock_in.order, reduced.currents)
    settling = lock_in._replace(dt=_SETTLING * max(lock_in.time_constant, 1), offset_diffusion=0.0)
    tables = lock_in_steps(reduced, omegas, settling, 1)[:, 0]
    step, noise = np.moveaxis(tables, (0, 3), (1, 2)).reshape(2, -1, tables.shape[2])[
        :, : len(omegas)
    ]
    following = step[:, layout.triangular[:, layout.offsets]]  # the stages follow their offset
    covariances: Array = noise[:, layout.symmetric] + of_offset * following @ following.mT
    covariances[:, layout.sums] = covariances[:, :, layout.sums] = 0
    return covariances


def vacuum_correlation(lock_in: LockIn, lags: Array) -> Array:
    """The covariance of the vacuum's samples that lie `lags` apart, without the digitiser's noise.

    For n stages it is Matérn's function of order n − ½.
    """
    n, tau = lock_in.order, lock_in.time_constant
    if not n:
        return (lags == 0) / lock_in.dt
    x = np.abs(lags) * lock_in.dt / tau
    series = sum(
        math.comb(2 * n - 2 - j, n - 1) / math.factorial(j) * (2 * x) ** j for j in range(n)
    )
    return np.exp(-x) * series / (2 ** (2 * n - 1) * tau)


def response(lock_in: LockIn, nu: Any) -> Array:
    """The share of the current's power at the angular frequency ν that reaches the output."""
    if not lock_in.order:
        return np.sinc(nu * lock_in.dt / (2 * np.pi)) ** 2
    return (1 + (nu * lock_in.time_constant) ** 2) ** -float(lock_in.order)


def signal_share(lock_in: LockIn, nu: float) -> float:
    """The share of the output's floor at ν that is not aliased, and not the digitiser's."""
    if not lock_in.order:
        return 1.0  # dy itself is such a mean, and η is defined by it
    lags = np.arange(math.ceil(60 * lock_in.time_constant / lock_in.dt) + 1.0)
    terms = vacuum_correlation(lock_in, lags) * np.cos(nu * lock_in.dt * lags)
    passed, floor = float(response(lock_in, nu)), max(2 * terms.sum() - terms[0], 0) + lock_in.noise
    return passed / max(floor * lock_in.dt, passed)


def _system(reduced: Sensor, lock_in: LockIn, layout: StateLayout) -> Array:
    """The drift at ω = 0, its slope in ω, and the diffusion."""
    system = np.zeros((3, *layout.symmetric.shape))
    system[:, :2, :2] = drift(reduced, 0.0), DA_DOMEGA, diffusion(reduced)
    motion, _, noise = system
    rate = 1 / (lock_in.time_constant if lock_in.order else lock_in.dt)
    for offset, readout in zip(layout.offsets.tolist(), readouts(reduced), strict=True):
        fed = offset + 1  # the first stage or, with none, the sum
        motion[fed, :2], motion[fed, offset] = rate * readout, rate
        noise[offset, offset], noise[fed, fed] = lock_in.offset_diffusion, rate**2
        for stage in range(fed, fed + lock_in.order):
            motion[stage, stage - 1], motion[stage, stage] = rate, -rate
    return system


def _pattern(mask: NDArray[np.bool_]) -> Pattern:
    return Pattern(_indices([0, *np.cumsum(mask.sum(axis=1))]), _indices(np.nonzero(mask)[1]))


def _indices(values: Any) -> Indices:
    return np.array(values, np.uintp)


@kernel
def carry(covariance: Array, f: Array, noise: Array, layout: StateLayout, scratch: Array) -> None:
    """P ← F P Fᵀ + noise, in place."""
    symmetric, triangular, (starts, columns) = layout.symmetric, layout.triangular, layout.of_step
    _multiply(f, layout.of_step, covariance, symmetric, triangular, scratch)
    for j in range(len(symmetric)):
        for i in range(j, len(symmetric)):
            total = load(noise, symmetric[i, j])
            for k in range(starts[j], starts[j + 1]):
                total += load(scratch, triangular[i, columns[k]]) * load(
                    f, triangular[j, columns[k]]
                )
            store(covariance, symmetric[i, j], total)


@inlined
def _multiply(
    left: Array, pattern: Pattern, right: Array, of_right: Indices, triangular: Indices, out: Array
) -> None:
    """The entries of `left` × `right` that F has too. `of_right` is the layout of `right`."""
    starts, columns = pattern
    for i in range(len(triangular)):
        for j in range(max(i, 1) + 1):
            total = spread(0.0)
            for k in range(starts[i], starts[i + 1]):
                total += load(left, triangular[i, columns[k]]) * load(
                    right, of_right[columns[k], j]
                )
            store(out, triangular[i, j], total)


@kernel
def _compose(first: Array, second: Array, layout: StateLayout, out: Array, scratch: Array) -> None:
    """Two steps in a row. Each is shaped (2, rows, WIDTH), and holds F and the noise."""
    _multiply(second[0], layout.of_step, first[0], layout.triangular, layout.triangular, out[0])
    for row in range(first.shape[1]):
        store(out[1], row, load(first[1], row))
    carry(out[1], second[0], second[1], layout, scratch)


@inlined
def _horner_term(s: Array, a: Array, d: Array, t: float, layout: StateLayout, out: Array) -> None:
    """F ← 1 + t A F and Q ← t (A Q + Q Aᵀ + D), as in `discrete.horner_term`."""
    symmetric, triangular, (starts, columns) = layout.symmetric, layout.triangular, layout.of_drift
    f, q, new_f, new_q = s[0], s[1], out[0], out[1]
    _multiply(a, layout.of_drift, f, triangular, triangular, new_f)
    for i in range(len(symmetric)):
        for j in range(max(i, 1) + 1):
            store(
                new_f,
                triangular[i, j],
                t * load(new_f, triangular[i, j]) + (1.0 if i == j else 0.0),
            )
            total = load(d, symmetric[i, j])
            for k in range(starts[i], starts[i + 1]):
                total += load(a, triangular[i, columns[k]]) * load(q, symmetric[columns[k], j])
            for k in range(starts[j], starts[j + 1]):
                total += load(a, triangular[j, columns[k]]) * load(q, symmetric[columns[k], i])
            store(new_q, symmetric[i, j], t * total)


@inlined
def _fill(table: Array, matrix: Array, places: Indices) -> None:
    for i in range(len(matrix)):
        for j in range(max(i, 1) + 1):
            store(table, places[i, j], matrix[i, j])


@inlined
def zeros(rows: int) -> Array:
    """An `aligned` table of zeros."""
    table = aligned(rows)
    for row in range(rows):
        store(table, row, 0.0)
    return table


@kernel
def _tabulate(
    omegas: Array,
    system: Array,
    layout: StateLayout,
    terms: int,
    dt: float,
    doublings: int,
    levels: int,
) -> Array:
    """Scale and square, take a sample, and double again for each further level.

    Args:
        system: the three matrices of `_system`, and then F and the noise of taking a sample.
    """
    triangular, symmetric, rows = (
        layout.triangular,
        layout.symmetric,
        int(layout.triangular.max()) + 1,
    )
    tables = zeros(len(omegas) * levels * 2 * rows).reshape(len(omegas), levels, 2, rows, WIDTH)
    steps = zeros(6 * rows).reshape(3, 2, rows, WIDTH)
    sampling, s, other = steps[0], steps[1], steps[2]
    a, d, scratch = zeros(rows), zeros(rows), zeros(rows)
    _fill(a, system[0], triangular)
    _fill(d, system[2], symmetric)
    _fill(sampling[0], system[3], triangular)
    _fill(sampling[1], system[4], symmetric)
    for block in range(len(omegas)):
        for i, j in ((0, 1), (1, 0)):
            store(a, triangular[i, j], system[0, i, j] + system[1, i, j] * load(omegas, block))
        _horner_term(s, a, d, 0.0, layout, other)  # the step of zero length
        for order in range(terms, 0, -1):
            s, other = other, s
            _horner_term(s, a, d, dt / order, layout, other)
        for _ in range(doublings):
            s, other = other, s
            _compose(s, s, layout, other, scratch)
        steps = tables[block]
        _compose(other, sampling, layout, steps[0], scratch)
        for level in range(1, levels):
            _compose(steps[level - 1], steps[level - 1], layout, steps[level], scratch)
        for row in range(rows):  # a block that has overflowed must leave nothing behind
            store(s[0], row, 0.0)
            store(s[1], row, 0.0)
    return tables
