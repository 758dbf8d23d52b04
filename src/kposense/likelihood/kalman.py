"""The exact likelihood of the frequency, for records of an oscillator without Kerr."""

import hashlib
import math
from dataclasses import replace
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np
from numba import get_num_threads
from numpy.typing import NDArray

from kposense._checks import InputError
from kposense._kernels.jit import in_threads
from kposense._kernels.lanes import WIDTH
from kposense.likelihood.kalman_step import summed_log_likelihood
from kposense.likelihood.nodes import Setting
from kposense.records import Array, Records
from kposense.sensor import Sensor, in_kappa_units, require_linear
from kposense.theory.discrete import exact_steps, in_blocks
from kposense.theory.linear import steady_covariance
from kposense.theory.threshold import critical_frequency

Rows: TypeAlias = NDArray[np.intp]

_SCAN = 1 << 18  # samples searched for gaps at a time
_TOGETHER = 16, 128  # the fewest and the most records for which a table of gains is made
_CHECKED_ROWS, _CHECKED_STEPS = 2, 1 << 14
_LONGEST_STEP = 1e3  # in 1/κ


class Part(NamedTuple):
    """A set of records, its device, and the rising counts of samples at which to report."""

    records: Records
    sensor: Sensor
    marks: NDArray[np.int64]


class Likelihood:
    """ln p(records | ω) + (N/2)(1 + ln 2π dt), for N samples, as a function of an array of ω.

    It is shaped (frequencies, marks), where `marks` are rising counts of samples. Each record's
    share is rounded to 2⁻¹⁸, so a sum does not depend on how the records were split up.
    """

    def __init__(self, records: Records, sensor: Sensor, marks: NDArray[np.int64]) -> None:
        require_linear(sensor, "the exact likelihood")
        check_step(records.dt, sensor)
        self._records, self._sensor, self._marks = records, sensor, marks
        self._groups, missing = _group_by_gaps(records.dy)
        self.setting = setting_of(records, sensor, missing)

    def __call__(self, omegas: Array) -> Array:
        values = np.full((len(omegas), len(self._marks)), -np.inf)
        steady = self._records.start == "steady"
        allowed = np.abs(omegas) > (critical_frequency(self._sensor) if steady else -1)
        if allowed.any():
            sums = self._scores(omegas[allowed])
            values[allowed] = np.where(np.isfinite(sums), sums, -np.inf)
        return values

    def _scores(self, omegas: Array, volume: float = 1) -> Array:
        groups, marks = self._groups, self._marks
        records, reduced, kappa = self._records, in_kappa_units(self._sensor), self._sensor.kappa
        scaled, dt, scale = omegas / kappa, records.dt * kappa, volume * math.sqrt(kappa)
        tables, dy = exact_steps(reduced, scaled, dt), np.asarray(records.dy)
        q: Array = np.zeros((3, 1))
        if records.start == "steady":
            with np.errstate(divide="ignore", invalid="ignore"):
                q = steady_covariance(reduced, scaled)
        starts = in_blocks(np.broadcast_to(q, (3, len(omegas))))
        shares = min(get_num_threads(), len(groups)) or 1

        def sum_share(task: tuple[int, int]) -> Array:
            block, share = task
            total = np.zeros((len(marks), WIDTH))
            for rows in groups[share::shares]:
                total += summed_log_likelihood(
                    dy, rows, scale, dt, tables[block], starts[block], marks
                )
            return total.T

        sums = in_threads(sum_share, product(range(len(tables)), range(shares)))
        sums_by_block = np.reshape(sums, (len(tables), shares, WIDTH, len(marks))).sum(axis=1)
        return sums_by_block.reshape(-1, len(marks))[: len(omegas)]


def misfit(records: Records, sensor: Sensor, omega: float) -> tuple[float, int]:
    """Σ e²/v over the innovations of the first samples, and their number, which is its mean."""
    head = replace(records, dy=records.dy[:_CHECKED_ROWS, :_CHECKED_STEPS])
    likelihood = Likelihood(head, sensor, np.array([head.dy.shape[1]]))
    silent, heard = (likelihood._scores(np.array([omega]), volume).item() for volume in (0, 1))
    return 2 * (silent - heard), int(np.count_nonzero(~np.isnan(head.dy)))


def is_blank(records: Records) -> bool:
    """Whether every sample is NaN."""
    pieces = (row[k : k + _SCAN] for row in records.dy for k in range(0, len(row), _SCAN))
    return all(np.isnan(piece).all() for piece in pieces)


def setting_of(records: Records, sensor: Sensor, missing: int = 0) -> Setting:
    """The `Setting` of records that each lack at most `missing` samples."""
    unwatched = 100 * records.duration if records.start == "steady" else (missing + 1) * records.dt
    return Setting(sensor, records.dt, records.duration, unwatched)


def check_step(dt: float, sensor: Sensor) -> None:
    """Refuse a step so long that it must be in the wrong unit."""
    if dt * sensor.kappa > _LONGEST_STEP:
        raise InputError(
            f"dt = {dt:g} is over {_LONGEST_STEP:g}/kappa, at kappa = {sensor.kappa:g}; "
            "times must be in the reciprocal of the rates' unit"
        )


def _group_by_gaps(dy: Array) -> tuple[list[Rows], int]:
    """Groups of rows that have the same gaps, and the most samples that any row lacks."""
    alike: dict[bytes, list[int]] = {}
    most = 0
    for j, row in enumerate(dy):
        digest, missing = hashlib.sha256(), 0
        for first in range(0, len(row), _SCAN):
            gaps = np.isnan(row[first : first + _SCAN])
            if gaps.any():
                digest.update(first.to_bytes(8) + np.packbits(gaps).tobytes())
                missing += int(np.count_nonzero(gaps))
        if missing < len(row):
            alike.setdefault(digest.digest(), []).append(j)
            most = max(most, missing)
    size = int(np.clip(math.ceil(len(dy) / get_num_threads()), *_TOGETHER))
    groups = [np.array(rows) for rows in alike.values()]
    return [rows[j : j + size] for rows in groups for j in range(0, len(rows), size)], most
