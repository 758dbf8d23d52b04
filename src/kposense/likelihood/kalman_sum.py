"""Running the Kalman filters of `kalman_step` over a whole set of records, on all threads."""

import hashlib
import math
from itertools import product
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from kposense._kernels.jit import kernel
from kposense._kernels.lanes import WIDTH
from kposense._kernels.threads import in_threads, over_records, share_size, thread_count
from kposense._progress import progress
from kposense.likelihood.dataset import SCAN, Dataset
from kposense.likelihood.kalman_step import TOGETHER, summed_log_likelihood
from kposense.records import Array
from kposense.sensor import in_kappa_units
from kposense.theory.discrete import exact_steps, in_blocks
from kposense.theory.discrete_iq import exact_iq_steps
from kposense.theory.linear import steady_covariance

Rows: TypeAlias = NDArray[np.intp]


def kalman_sum(data: Dataset, groups: list[Rows], omegas: Array) -> Array:
    """−½ Σ (e²/v − 1 + ln(v/dt)), shaped (omegas, marks).

    Args:
        groups: the rows of the records, from `group_by_gaps`.
    """
    kappa, marks, dy = data.sensor.kappa, data.marks, np.asarray(data.records.dy)
    dt, scale = data.records.dt * kappa, math.sqrt(kappa)
    tables, starts = tables_and_starts(data, omegas)
    # The sums are exact, so it does not matter how the records are dealt to the threads.
    wanted = -(-len(dy) * len(tables) // (2 * thread_count()))
    size = share_size(len(dy), dy.shape[1], len(tables), least=min(max(wanted, 16), TOGETHER))
    shares = [rows[j : j + size] for rows in groups for j in range(0, len(rows), size)]

    def sum_share(task: tuple[int, Rows]) -> Array:
        block, rows = task
        sums = summed_log_likelihood(dy, rows, scale, dt, tables[block], starts[block], marks)
        advance(len(rows))
        return sums.T

    with progress("the likelihood", "records filtered", len(dy) * len(tables)) as advance:
        sums = in_threads(sum_share, product(range(len(tables)), shares))
    by_block = np.reshape(sums, (len(tables), len(shares), WIDTH, len(marks))).sum(axis=1)
    return by_block.reshape(-1, len(marks))[: len(omegas)]


def tables_and_starts(data: Dataset, omegas: Array) -> tuple[Array, Array]:
    """For each block of `omegas`, the table of a step and the first Q, with κ = 1."""
    reduced, kappa = in_kappa_units(data.sensor), data.sensor.kappa
    steps = exact_iq_steps if reduced.currents == 2 else exact_steps
    q: Array = np.zeros((3, 1))
    if data.records.start == "steady":
        with np.errstate(divide="ignore", invalid="ignore"):
            q = steady_covariance(reduced, omegas / kappa)
    starts = in_blocks(np.broadcast_to(q, (3, len(omegas))))
    return steps(reduced, omegas / kappa, data.records.dt * kappa), starts


def group_by_gaps(dy: Array) -> tuple[list[Rows], int]:
    """Groups of rows that have the same gaps, and the most samples that any row lacks."""
    counts = over_records(
        lambda rows: _gaps(dy[rows.start : rows.stop]), len(dy), dy.shape[1], "scanning"
    )
    missing = np.concatenate(counts)
    alike: dict[bytes, list[int]] = {}
    for j in np.flatnonzero((missing > 0) & (missing < dy.shape[1])).tolist():
        digest = hashlib.sha256()
        for first in range(0, dy.shape[1], SCAN):
            digest.update(np.packbits(np.isnan(dy[j, first : first + SCAN])).tobytes())
        alike.setdefault(digest.digest(), []).append(j)
    groups = [np.flatnonzero(missing == 0), *map(np.array, alike.values())]
    most = int(missing.max(where=missing < dy.shape[1], initial=0))
    return sorted(filter(len, groups), key=lambda rows: rows[0]), most


@kernel
def _gaps(dy: Array) -> Rows:
    counts = np.zeros(len(dy), np.intp)
    for j in range(len(dy)):
        row, count = dy[j], 0
        for k in range(len(row)):
            count += np.isnan(row[k])
        counts[j] = count
    return counts
