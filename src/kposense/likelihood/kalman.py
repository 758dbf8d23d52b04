"""The exact likelihood of the frequency, for records of an oscillator without Kerr."""

from collections.abc import Iterator

import numpy as np

from kposense.likelihood.dataset import Dataset
from kposense.likelihood.innovations import Stretch
from kposense.likelihood.kalman_innovations import kalman_stretches
from kposense.likelihood.kalman_sum import group_by_gaps, kalman_sum
from kposense.likelihood.nodes import acquisition_of
from kposense.likelihood.of_records import RecordLikelihood
from kposense.records import Array
from kposense.sensor import require_linear
from kposense.theory.threshold import critical_frequency


class KalmanLikelihood(RecordLikelihood):
    """ln p = −½ Σ (e²/v + ln 2πv), over the innovations e of variance v of a Kalman filter.

    Each record's share is rounded to 2⁻¹⁸, so a sum does not depend on how the records were split
    up. A steady start rules out the frequencies that have no steady state.
    """

    def __init__(self, data: Dataset) -> None:
        require_linear(data.sensor, "the exact likelihood")
        super().__init__(data)
        self._groups, missing = group_by_gaps(np.asarray(data.records.dy))
        self.acquisition = acquisition_of(data, missing)

    def _stretches(self, omega: float, length: int) -> Iterator[Stretch]:
        return kalman_stretches(self.data, self._groups, omega, length)

    def _values(self, omegas: Array) -> Array:
        values = np.full((len(omegas), len(self.data.marks)), -np.inf)
        steady = self.data.records.start == "steady"
        allowed = np.abs(omegas) > (critical_frequency(self.data.sensor) if steady else -1)
        if allowed.any():
            values[allowed] = kalman_sum(self.data, self._groups, omegas[allowed])
        return values
