"""A set of records with the device that made it, which is what each of their likelihoods takes."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kposense._checks import InputError
from kposense._kernels.lanes import WIDTH
from kposense.records import Records, check_detection, steps_at
from kposense.sensor import Sensor, in_kappa_units, require_likelihood
from kposense.theory.kerr.effective import kerr_rates

SCAN = 1 << 18  # samples read at a time, so that a mapped file is never copied whole

_LONGEST_STEP = 1e3  # in 1/κ


@dataclass(frozen=True, eq=False)
class Dataset:
    """Records that share a step, a start and the device's settings.

    Attributes:
        marks: rising counts of samples. The likelihood is wanted of the first so many samples of
            each record, for each of them.
    """

    records: Records
    sensor: Sensor
    marks: NDArray[np.int64]

    def __post_init__(self) -> None:
        check_detection(self.records, self.sensor)
        require_likelihood(self.sensor)
        check_step(self.records.dt, self.sensor)

    @classmethod
    def of(cls, records: Records, sensor: Sensor, times: ArrayLike = ()) -> "Dataset":
        """With a mark at each of `times`, or at the end if that comes first, and one at the end."""
        ends = np.minimum(np.append(times, np.inf), records.duration)
        return cls(records, sensor, steps_at(ends, records))

    @property
    def total_time(self) -> float:
        """The duration of all the records together, gaps included."""
        return len(self.records.dy) * self.records.duration

    def share(self, share: float) -> "Dataset":
        """That share of the samples: the first records or, to fill all lanes, the start of each."""
        dy = self.records.dy
        rows = min(len(dy), WIDTH * math.ceil(share * len(dy) / WIDTH))
        steps = math.ceil(share * dy.size / rows)
        return Dataset.of(replace(self.records, dy=dy[:rows, :steps]), self.sensor)

    def sample_sums(self) -> tuple[int, float]:
        """The number N of samples that are not NaN, and Σ dy² over them. I and Q each count."""
        count, squares = 0, 0.0
        for piece in _pieces(self.records):
            present = piece[~np.isnan(piece)].astype(np.result_type(piece, float)).view(float)
            count, squares = count + len(present), squares + float(present @ present)
        return count, squares


def paired(
    records: Records | Sequence[Records], sensor: Sensor | Sequence[Sensor]
) -> list[tuple[Records, Sensor]]:
    """Each set of records with its sensor, from one of each or from lists."""
    sets = list(records) if isinstance(records, Sequence) else [records]
    sensors = list(sensor) if isinstance(sensor, Sequence) else [sensor] * len(sets)
    if not sets:
        raise InputError("the records are empty: the list holds no set")
    if not all(isinstance(each, Records) for each in sets):
        raise InputError("records must be a kp.Records(dy, dt), or a list of them")
    if not all(isinstance(each, Sensor) for each in sensors):
        raise InputError("sensor must be a kp.Sensor, or a list of them")
    if len(sensors) != len(sets):
        raise InputError(
            f"{len(sets)} sets of records need one sensor or {len(sets)}, not {len(sensors)}"
        )
    if all(np.isnan(piece).all() for each in sets for piece in _pieces(each)):
        raise InputError("the records are empty: every sample is NaN")
    return list(zip(sets, sensors, strict=True))


def expected_error(datasets: Iterable[Dataset], omega: float) -> float:
    """(Σ k_F T)^(−½): about the error bar that the records give, if `omega` is the truth."""
    information = 0.0
    for data in datasets:
        sensor, kappa = data.sensor, data.sensor.kappa
        with np.errstate(invalid="ignore", divide="ignore"):
            rate = kerr_rates(in_kappa_units(sensor), omega / kappa, sensor.phi) / kappa
        information += float(np.fmax(rate, 0)) * data.total_time
    return information**-0.5 if information else np.inf


def check_step(dt: float, sensor: Sensor) -> None:
    """Refuse a step so long that it must be in the wrong unit."""
    if dt * sensor.kappa > _LONGEST_STEP:
        raise InputError(
            f"dt = {dt:g} is over {_LONGEST_STEP:g}/kappa, at kappa = {sensor.kappa:g}; "
            "times must be in the reciprocal of the rates' unit"
        )


def _pieces(records: Records) -> Iterable[NDArray[np.floating]]:
    return (row[k : k + SCAN] for row in records.dy for k in range(0, len(row), SCAN))
