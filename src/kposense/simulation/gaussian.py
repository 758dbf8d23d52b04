"""Exact records of the oscillator without Kerr, from one normal draw a sample."""

import math
from collections.abc import Callable

import numpy as np

from kposense._kernels.jit import in_threads, kernel
from kposense._kernels.lanes import WIDTH, column, load, spread, sqrt, store
from kposense.records import SIMULATED_DTYPE, Array, Start
from kposense.sensor import Sensor, in_kappa_units
from kposense.simulation.normals import fill_normal
from kposense.theory.discrete import dot, exact_steps, load_step, move, observe
from kposense.theory.linear import steady_covariance

_TILE = 64  # samples of each record that are written back at a time
_STRETCH = 1 << 15  # steps between two looks at whether the gains have settled


def gaussian_records(
    sensor: Sensor,
    omega: float,
    dt: float,
    shape: tuple[int, int],
    start: Start,
    stream: Callable[[int], np.random.Generator],
) -> Array:
    """Run the Kalman filter backwards: draw each innovation, and add the filter's forecast."""
    reduced, omega = in_kappa_units(sensor), omega / sensor.kappa
    table = exact_steps(reduced, np.array([omega]), dt * sensor.kappa)[0]
    q = steady_covariance(reduced, omega) if start == "steady" else np.zeros(3)
    gains = _gains_until_steady(table, q, shape[1])
    dy = np.empty(shape, SIMULATED_DTYPE)

    def make_block(first: int) -> None:
        block = dy[first : first + WIDTH]
        for j, row in enumerate(block, first):
            fill_normal(stream(j), row)
        draws_to_records(block, table, gains, np.zeros((2, WIDTH)), 1 / math.sqrt(sensor.kappa))

    in_threads(make_block, range(0, len(dy), WIDTH))
    return dy


def _gains_until_steady(table: Array, q: Array, steps: int) -> Array:
    parts = []
    for first in range(0, steps, _STRETCH):
        before = q.copy()
        parts.append(innovation_gains(table, q, min(_STRETCH, steps - first)))
        if np.allclose(q, before, rtol=1e-13, atol=0):
            break
    return np.concatenate(parts)


@kernel
def innovation_gains(table: Array, q: Array, steps: int) -> Array:
    """Each step's gain on x and p and the deviation of its innovation. Q is advanced in place."""
    step, now = load_step(table), (spread(q[0]), spread(q[1]), spread(q[2]))
    gains, lanes = np.empty((steps, 3)), np.empty((3, WIDTH))
    for k in range(steps):
        now, gain, variance = observe(now, step)
        for row, value in enumerate((gain[0], gain[1], sqrt(variance))):
            store(lanes, row, value)
            gains[k, row] = lanes[row, 0]
    for row in range(3):
        store(lanes, row, now[row])
        q[row] = lanes[row, 0]
    return gains


@kernel
def draws_to_records(draws: Array, table: Array, gains: Array, means: Array, scale: float) -> None:
    """Turn up to WIDTH rows of normal draws into records, and advance their `means`, in place.

    The last row of `gains` serves for all later steps.
    """
    step, r = load_step(table), (load(means, 0), load(means, 1))
    tile = np.empty((_TILE, WIDTH))
    for first in range(0, draws.shape[1], _TILE):
        count = min(_TILE, draws.shape[1] - first)
        for k in range(first, first + count):
            at = min(k, len(gains) - 1)
            innovation = gains[at, 2] * column(draws, k)
            store(tile, k - first, scale * (dot(step.h, r) + innovation))
            r = move(r, step, (gains[at, 0], gains[at, 1]), innovation)
        for j in range(len(draws)):
            row = draws[j, first:]
            for k in range(count):
                row[k] = tile[k, j]
    store(means, 0, r[0])
    store(means, 1, r[1])
