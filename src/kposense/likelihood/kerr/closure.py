"""The likelihood of the second-order closure: fast, at any brightness, and slightly biased."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from kposense._kernels.jit import in_threads
from kposense._kernels.lanes import WIDTH
from kposense.likelihood.kalman_step import LOG_LIKELIHOOD, QPP, QXP, QXX, ROWS
from kposense.likelihood.kerr.closure_step import advance_closure
from kposense.records import Array, Records
from kposense.sensor import Sensor, in_kappa_units
from kposense.theory.discrete import exact_steps, in_blocks
from kposense.theory.kerr.effective import fastest_rate, inner_steps, kerr_covariance

# The fastest rate of the device, times the inner step. In a bright state, the Kerr motion and
# the linear one nearly cancel, which takes finer steps.
DIM, BRIGHT = 0.5, 0.1

_TOGETHER = 256  # records whose states are held at a time


def closure_likelihood(
    records: Records, sensor: Sensor, marks: NDArray[np.int64], omegas: Array, substeps: int
) -> Array:
    """What `Likelihood` gives without Kerr, shaped (omegas, marks). Failed filters give −∞."""
    reduced, scaled, dt = in_kappa_units(sensor), omegas / sensor.kappa, records.dt * sensor.kappa
    dy, scale = np.asarray(records.dy), math.sqrt(sensor.kappa)
    first = np.zeros((ROWS, len(scaled)))
    if records.start == "steady":
        first[[QXX, QXP, QPP]] = kerr_covariance(reduced, scaled)
    tables, starts = exact_steps(reduced, scaled, dt / substeps), in_blocks(first)

    def sum_rows(task: tuple[int, int]) -> Array:
        block, row = task
        rows, sums, done = dy[row : row + _TOGETHER], [], 0
        states = np.tile(starts[block], (len(rows), 1, 1))
        for mark in marks:
            advance_closure(
                rows[:, done:mark], scale, tables[block], reduced.chi, dt, substeps, states
            )
            sums.append(states[:, LOG_LIKELIHOOD].sum(axis=0))
            done = mark
        return np.transpose(sums)

    tasks = [(block, row) for row in range(0, len(dy), _TOGETHER) for block in range(len(tables))]
    sums = np.reshape(in_threads(sum_rows, tasks), (-1, len(tables) * WIDTH, len(marks)))
    values = sums.sum(axis=0)[: len(omegas)]
    return np.where(np.isfinite(values), values, -np.inf)


def closure_steps(sensor: Sensor, reach: float, dt: float, turn: float = DIM) -> int:
    """The inner steps of a sample, for frequencies up to |ω| = `reach`."""
    rate = fastest_rate(in_kappa_units(sensor), reach / sensor.kappa)
    return inner_steps(dt * sensor.kappa, rate, turn)


def closure_filters(reduced: Sensor, nodes: Array, dt: float) -> Callable[[Array, Array], None]:
    """The `Filters` of a `Bank`, which take states shaped (ROWS, nodes) through a stretch."""
    substeps = closure_steps(reduced, float(np.abs(nodes).max()), dt)
    tables = exact_steps(reduced, nodes, dt / substeps)

    def advance(dy: Array, states: Array) -> None:
        blocks, record = in_blocks(states), dy[np.newaxis]
        for table, block in zip(tables, blocks[:, np.newaxis], strict=True):
            advance_closure(record, 1.0, table, reduced.chi, dt, substeps, block)
        states[:] = np.moveaxis(blocks, 0, 1).reshape(ROWS, -1)[:, : len(nodes)]

    return advance
