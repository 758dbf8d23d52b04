"""Exact records of the oscillator without Kerr, from one normal draw a sample and current."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kposense._kernels.jit import inlined, kernel
from kposense._kernels.lanes import WIDTH, Lanes, column, spread, sqrt, store
from kposense._kernels.threads import over_records
from kposense.records import SIMULATED_DTYPE, Array, Start, simulated_dtype
from kposense.sensor import Sensor, in_kappa_units
from kposense.simulation.normals import fill_from
from kposense.simulation.streams import Streams
from kposense.theory.discrete import Covariance, dot, exact_steps, load_step, move, observe
from kposense.theory.discrete_iq import (
    IQGain,
    currents,
    exact_iq_steps,
    load_iq_step,
    move_iq,
    observe_iq,
)
from kposense.theory.linear import steady_covariance

_TILE = 64  # samples of each record that are written back at a time
_STRETCH = 1 << 15  # steps between two looks at whether the gains have settled


class _Kernels(NamedTuple):
    """The three stages, for one kind of detection."""

    steps: Callable[[Sensor, Array, float], Array]
    gains: Callable[[Array, Array, int], Array]
    records: Callable[[Array, NDArray[np.uint64], Array, Array, float], None]


def gaussian_records(
    sensor: Sensor,
    omega: float,
    dt: float,
    shape: tuple[int, int],
    start: Start,
    streams: Streams,
) -> NDArray[Any]:
    """Run the Kalman filter backwards: draw each innovation, and add the filter's forecast."""
    reduced, omega = in_kappa_units(sensor), omega / sensor.kappa
    kernels = _KERNELS[sensor.detection]
    table = kernels.steps(reduced, np.array([omega]), dt * sensor.kappa)[0]
    q = steady_covariance(reduced, omega) if start == "steady" else np.zeros(3)
    gains = _gains_until_steady(kernels, table, q, shape[1])
    dy = np.empty(shape, simulated_dtype(sensor))

    def make(rows: range) -> None:
        # I and Q take turns in a row.
        piece, states = dy[rows.start : rows.stop].view(SIMULATED_DTYPE), streams.states(rows)
        kernels.records(piece, states, table, gains, 1 / math.sqrt(sensor.kappa))

    over_records(make, *shape, "simulating")
    return dy


def _gains_until_steady(kernels: _Kernels, table: Array, q: Array, steps: int) -> Array:
    parts = []
    for first in range(0, steps, _STRETCH):
        before = q.copy()
        parts.append(kernels.gains(table, q, min(_STRETCH, steps - first)))
        if np.allclose(q, before, rtol=1e-13, atol=0):
            break
    return np.concatenate(parts)


@kernel
def _gains(table: Array, q: Array, steps: int) -> Array:
    """Each step's gain on x and p and the deviation of its innovation. Q is advanced in place."""
    step, now = load_step(table), _in_lanes(q)
    gains, lanes = np.empty((steps, 3)), np.empty((1, WIDTH))
    for k in range(steps):
        now, gain, variance = observe(now, step)
        _keep_first_lane((gain[0], gain[1], sqrt(variance)), gains[k], lanes)
    _keep_first_lane(now, q, lanes)
    return gains


@kernel
def _iq_gains(table: Array, q: Array, steps: int) -> Array:
    """Each step's `IQGain` and the deviations of its two innovations. Q is advanced in place."""
    step, now = load_iq_step(table), _in_lanes(q)
    gains, lanes = np.empty((steps, 7)), np.empty((1, WIDTH))
    for k in range(steps):
        now, gain, variances = observe_iq(now, step)
        deviations = sqrt(variances[0]), sqrt(variances[1])
        _keep_first_lane(gain.i + gain.q + (gain.regression,) + deviations, gains[k], lanes)
    _keep_first_lane(now, q, lanes)
    return gains


@kernel
def _records(dy: Array, states: Any, table: Array, gains: Array, scale: float) -> None:
    """Fill each row of `dy` with a record, from the generator in that row of `states`."""
    for first in range(0, len(dy), WIDTH):
        _draws_to_records(_drawn(dy, states, first), table, gains, scale)


@kernel
def _iq_records(dy: Array, states: Any, table: Array, gains: Array, scale: float) -> None:
    for first in range(0, len(dy), WIDTH):
        _draws_to_iq_records(_drawn(dy, states, first), table, gains, scale)


@inlined
def _drawn(dy: Array, states: Any, first: int) -> Array:
    """The block of rows from `first` on, filled with normal draws."""
    for j in range(first, min(first + WIDTH, len(dy))):
        fill_from(states[j], dy[j])
    return dy[first : first + WIDTH]


@inlined
def _draws_to_records(draws: Array, table: Array, gains: Array, scale: float) -> None:
    """Turn up to WIDTH rows of normal draws into records, in place.

    The last row of `gains` serves for all later steps.
    """
    step, r = load_step(table), (spread(0.0), spread(0.0))
    tile = np.empty((_TILE, WIDTH))
    for first in range(0, draws.shape[1], _TILE):
        count = min(_TILE, draws.shape[1] - first)
        for k in range(first, first + count):
            at = min(k, len(gains) - 1)
            innovation = gains[at, 2] * column(draws, k)
            store(tile, k - first, scale * (dot(step.h, r) + innovation))
            r = move(r, step, (gains[at, 0], gains[at, 1]), innovation)
        _write_back(tile, draws, first, count)


@inlined
def _draws_to_iq_records(draws: Array, table: Array, gains: Array, scale: float) -> None:
    """The same, for rows in which I and Q take turns."""
    step, r = load_iq_step(table), (spread(0.0), spread(0.0))
    tile = np.empty((_TILE, WIDTH))
    for first in range(0, draws.shape[1], _TILE):
        count = min(_TILE, draws.shape[1] - first)
        for k in range(first, first + count, 2):
            row = gains[min(k // 2, len(gains) - 1)]
            gain = IQGain((row[0], row[1]), (row[2], row[3]), row[4])
            innovations = row[5] * column(draws, k), row[6] * column(draws, k + 1)
            i, q = currents(r, step, gain, innovations)
            store(tile, k - first, scale * i)
            store(tile, k - first + 1, scale * q)
            r = move_iq(r, step, gain, innovations)
        _write_back(tile, draws, first, count)


@inlined
def _in_lanes(q: Array) -> Covariance:
    return spread(q[0]), spread(q[1]), spread(q[2])


@inlined
def _keep_first_lane(values: tuple[Lanes, ...], row: Array, scratch: Array) -> None:
    for k, value in enumerate(values):
        store(scratch, 0, value)
        row[k] = scratch[0, 0]


@inlined
def _write_back(tile: Array, records: Array, first: int, count: int) -> None:
    for j in range(len(records)):
        row = records[j, first:]
        for k in range(count):
            row[k] = tile[k, j]


_KERNELS = {
    "homodyne": _Kernels(exact_steps, _gains, _records),
    "heterodyne": _Kernels(exact_iq_steps, _iq_gains, _iq_records),
}
