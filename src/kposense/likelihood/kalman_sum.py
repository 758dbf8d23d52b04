"""Running the Kalman filters of `kalman_step` over a whole set of records, on all threads."""

import hashlib
import math
from itertools import product
from typing import TypeAlias

import numpy as np
from numba import get_num_threads
from numpy.typing import NDArray

from kposense._kernels.jit import in_threads
from kposense._kernels.lanes import WIDTH
from kposense.likelihood.dataset import SCAN, Dataset
from kposense.likelihood.kalman_step import summed_log_likelihood
from kposense.records import Array
from kposense.sensor import in_kappa_units
from kposense.theory.discrete import exact_steps, in_blocks
from kposense.theory.discrete_iq import exact_iq_steps
from kposense.theory.linear import steady_covariance

Rows: TypeAlias = NDArray[np.intp]

_GROUP_SIZES = 16, 128  # the fewest and the most records for which a table of gains is made


def kalman_sum(data: Dataset, groups: list[Rows], omegas: Array) -> Array:
    """−½ Σ (e²/v − 1 + ln(v/dt)), shaped (omegas, marks).

    Args:
        groups: the rows of the records, from `group_by_gaps`.
    """
    kappa, marks, dy = data.sensor.kappa, data.marks, np.asarray(data.records.dy)
    dt, scale = data.records.dt * kappa, math.sqrt(kappa)
    tables, starts = tables_and_starts(data, omegas)
    shares = min(get_num_threads(), len(groups)) or 1

    def sum_share(task: tuple[int, int]) -> Array:
        block, share = task
        total = np.zeros((len(marks), WIDTH))
        for rows in groups[share::shares]:
            total += summed_log_likelihood(dy, rows, scale, dt, tables[block], starts[block], marks)
        return total.T

    sums = in_threads(sum_share, product(range(len(tables)), range(shares)))
    sums_by_block = np.reshape(sums, (len(tables), shares, WIDTH, len(marks))).sum(axis=1)
    return sums_by_block.reshape(-1, len(marks))[: len(omegas)]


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
    alike: dict[bytes, list[int]] = {}
    most = 0
    for j, row in enumerate(dy):
        digest, missing = hashlib.sha256(), 0
        for first in range(0, len(row), SCAN):
            gaps = np.isnan(row[first : first + SCAN])
            if gaps.any():
                digest.update(first.to_bytes(8) + np.packbits(gaps).tobytes())
                missing += int(np.count_nonzero(gaps))
        if missing < len(row):
            alike.setdefault(digest.digest(), []).append(j)
            most = max(most, missing)
    size = int(np.clip(math.ceil(len(dy) / get_num_threads()), *_GROUP_SIZES))
    groups = [np.array(rows) for rows in alike.values()]
    return [rows[j : j + size] for rows in groups for j in range(0, len(rows), size)], most
