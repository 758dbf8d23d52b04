"""The likelihood from the whole conditional density matrix, with no closure.

`density_operators` has the equations. Two things bias it, and both are bounded here: the length of
a step, and the cut-off of the levels.
"""

import math
from collections.abc import Iterator

import numpy as np

from kposense._kernels.jit import in_threads
from kposense.findings import Finding
from kposense.likelihood.dataset import Dataset
from kposense.likelihood.innovations import Stretch
from kposense.likelihood.kerr.density_operators import step_operators
from kposense.likelihood.kerr.density_step import advance_densities
from kposense.likelihood.kerr.innovations import density_stretches
from kposense.likelihood.of_records import RecordLikelihood
from kposense.records import Array
from kposense.sensor import Sensor, in_kappa_units
from kposense.theory.kerr.effective import fastest_rate
from kposense.theory.kerr.validity import as_bias_findings, bias_warnings

_STEP_BIAS = 0.005  # measured, in units of the fastest rate times the step squared
_CUT_BIAS = 0.5  # measured, in units of κ times the top two levels' probability
_OUTGROWN = 0.1  # a record whose top two levels hold this much on average has outgrown them


class DensityLikelihood(RecordLikelihood):
    """ln [p(records | ω) / p(records | vacuum)], from the stochastic master equation.

    Args:
        levels: an even number.
        binning: how many samples are added for each step. A step with a gap in it is a gap.
    """

    batch = 1

    def __init__(self, data: Dataset, levels: int, binning: int) -> None:
        super().__init__(data)
        self.levels, self.binning = levels, binning
        self._tails: dict[float, float] = {}

    @property
    def method(self) -> tuple[object, ...]:
        return *super().method, self.levels, self.binning

    def constant(self) -> float:
        """ln p(records | vacuum) = −½ Σ (dy²/dt + ln 2π dt)."""
        (count, squares), dt = self.data.sample_sums(), self.data.records.dt
        return -(squares / dt + count * math.log(2 * math.pi * dt)) / 2

    def tail(self, omega: float) -> float:
        """The probability of the top two levels, as a mean over time and over the records.

        A single record that has outgrown the levels counts for itself, if that gives more.
        """
        if omega not in self._tails:
            self(np.array([omega]))
        return self._tails[omega]

    def bias(self, omega: float) -> float:
        """The bound at the nearest frequency that has been filtered, since another is dear."""
        nearest = min(self._tails, key=lambda known: abs(known - omega), default=omega)
        step = self.data.records.dt * self.binning
        return density_bias(self.data.sensor, nearest, step, self.tail(nearest))

    def bias_findings(self, omega: float, std: float) -> list[Finding]:
        bias = self.bias(omega)
        return as_bias_findings(density_warnings(bias, std), bias)

    def _stretches(self, omega: float, length: int) -> Iterator[Stretch]:
        return density_stretches(self.data, self.levels, self.binning, omega, length)

    def _values(self, omegas: Array) -> Array:
        records, kappa, binning = self.data.records, self.data.sensor.kappa, self.binning
        reduced, dy = in_kappa_units(self.data.sensor), np.asarray(records.dy)
        h, steps = records.dt * kappa * binning, self.data.marks // binning

        def at(omega: float) -> tuple[Array, Array]:
            operators = step_operators(reduced, omega / kappa, h, self.levels, records.start)
            return advance_densities(dy, math.sqrt(kappa), binning, operators, steps)

        values, by_record = zip(*in_threads(at, omegas.tolist()), strict=True)
        tails = np.maximum(np.mean(by_record, axis=1), np.max(by_record, axis=1) - _OUTGROWN)
        self._tails.update(zip(omegas.tolist(), tails.tolist(), strict=True))
        return np.array(values)


def density_bias(sensor: Sensor, omega: float, step: float, tail: float) -> float:
    """A bound on the bias, given the step and the probability `tail` of the top two levels."""
    return _CUT_BIAS * tail * sensor.kappa + step_bias(sensor, omega, step)


def density_warnings(bias: float, std: float) -> list[str]:
    """What to say if that bound is more than the error bar."""
    return bias_warnings(bias, std, "a shorter dt or a weaker drive")


def step_bias(sensor: Sensor, omega: float, step: float) -> float:
    """The part of the bound that comes from the step. It goes as the step's square."""
    rate = fastest_rate(in_kappa_units(sensor), omega / sensor.kappa)
    return float(_STEP_BIAS * rate * (step * sensor.kappa) ** 2 * sensor.kappa)


def tail_for(sensor: Sensor, bias: float) -> float:
    """The probability of the top two levels at which the cut-off's part of the bound is `bias`."""
    return bias / (_CUT_BIAS * sensor.kappa)


def turn_in(sensor: Sensor, omega: float, step: float) -> float:
    """The device's fastest rate, times the step."""
    return float(fastest_rate(in_kappa_units(sensor), omega / sensor.kappa) * step * sensor.kappa)
