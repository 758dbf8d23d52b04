"""The exact likelihood of the frequency, for records of an oscillator without Kerr."""

import hashlib
import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kposense._checks import InputError, interval
from kposense._jit import in_threads
from kposense.estimation.kalman import summed_scores
from kposense.estimation.nodes import Setting, starting_nodes
from kposense.estimation.search import Curve
from kposense.records import Array, Records, steps_at
from kposense.sensor import Sensor, in_kappa_units, require_linear
from kposense.theory.discrete import exact_steps, in_blocks
from kposense.theory.linear import steady_covariance
from kposense.theory.threshold import critical_frequency

_SCAN = 1 << 18  # samples searched for gaps at a time
_TOGETHER = 100  # records that share one table of gains
_LONGEST_STEP = 1e3  # in 1/κ
_FIXED_SPACING = 0.125


class Likelihood:
    """ln p(records | ω) + (N/2)(1 + ln 2π dt), for N samples, as a function of an array of ω.

    It is shaped (frequencies, marks), where `marks` are rising counts of samples. Each record's
    share is rounded to 2⁻¹⁸, so a sum does not depend on how the records were split up.
    """

    def __init__(self, records: Records, sensor: Sensor, marks: NDArray[np.int64]) -> None:
        require_linear(sensor, "the exact likelihood")
        check_step(records.dt, sensor)
        self._records, self._sensor, self._marks = records, sensor, marks
        self._groups, self.missing = _group_by_gaps(records.dy)

    @property
    def setting(self) -> Setting:
        """What `starting_nodes` needs to know."""
        return setting_of(self._records, self._sensor, self.missing)

    def __call__(self, omegas: Array) -> Array:
        records, sensor, kappa = self._records, self._sensor, self._sensor.kappa
        values = np.full((len(omegas), len(self._marks)), -np.inf)
        steady = records.start == "steady"
        allowed = np.abs(omegas) > (critical_frequency(sensor) if steady else -1)
        if not allowed.any():
            return values
        unit, scaled, dt = in_kappa_units(sensor), omegas[allowed] / kappa, records.dt * kappa
        tables = exact_steps(unit, scaled, dt)
        with np.errstate(divide="ignore", invalid="ignore"):
            q = in_blocks(steady_covariance(unit, scaled) if steady else np.zeros((3, len(scaled))))
        dy, scale = np.asarray(records.dy), math.sqrt(kappa)

        def sum_block(block: int) -> Array:
            total = np.zeros((len(self._marks), tables.shape[2]))
            for rows in self._groups:
                total += summed_scores(dy, rows, scale, dt, tables[block], q[block], self._marks)
            return total.T

        sums = np.concatenate(in_threads(sum_block, range(len(tables))))[: len(scaled)]
        values[allowed] = np.where(np.isfinite(sums), sums, -np.inf)
        return values


def fixed_curve(
    records: Records, sensor: Sensor, prior: tuple[float, float], times: ArrayLike
) -> Curve:
    """The log-likelihood, shaped (nodes, times), on nodes that do not depend on the samples.

    The values of the shards of a set add up, to the last bit, to those of the whole set. The nodes
    are close enough for `from_curves`, with no further search.
    """
    likelihood = Likelihood(records, sensor, steps_at(times, records))
    nodes = starting_nodes([setting_of(records, sensor)], interval(prior), spacing=_FIXED_SPACING)
    return Curve(nodes, likelihood(nodes))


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


def _group_by_gaps(dy: Array) -> tuple[list[NDArray[np.intp]], int]:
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
    groups = [
        np.array(rows[first : first + _TOGETHER])
        for rows in alike.values()
        for first in range(0, len(rows), _TOGETHER)
    ]
    return groups, most if groups else dy.shape[1]
