"""The cheapest likelihood of a Kerr device whose bias stays under a wanted precision."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kposense.likelihood.kerr.closure import BRIGHT, DIM, closure_likelihood, closure_steps
from kposense.likelihood.kerr.density import density_likelihood
from kposense.records import Array, Records
from kposense.sensor import Sensor, in_kappa_units
from kposense.theory.kerr.effective import fastest_rate
from kposense.theory.kerr.master import gaussian_frame, gaussian_tail
from kposense.theory.kerr.validity import (
    bias_warnings,
    closure_bias,
    closure_warnings,
    holds,
    strain,
)

_SHARE = 1 / 3  # of the precision that the step may cost, and the cut-off too
_FAINT = 2e-4  # a strain under which the closure's error bar is right
_STEP_BIAS = 0.005  # measured, in units of the fastest rate times the step squared
_CUT_BIAS = 0.5  # measured, in units of κ times the top two levels' probability
_LONGEST_TURN, _COARSEST_TURN = 3.0, 0.7  # that rate times a step: of a sample, and of a bin
_FEWEST_LEVELS, _MOST_LEVELS = 6, 20
_FIXED_LEVELS, _FIXED_STEP = 14, 0.1  # the step in 1/κ
_WEAK = 0.002  # under this χ/κ, the controls allow more photons than those levels hold
_FULLEST, _SPOILT = 1e-3, 1e-2  # the top two levels' probability: at most, and past any use
_BINNING_LOSS = 0.02  # the share of samples that bins may waste, at gaps and at the end
_SCAN = 1 << 14  # bins searched for gaps at a time


@dataclass(frozen=True)
class Closure:
    """The second-order closure, with so many inner steps to a sample."""

    substeps: int

    def likelihood(
        self, records: Records, sensor: Sensor, marks: NDArray[np.int64], omegas: Array
    ) -> tuple[Array, Array]:
        """The log-likelihood, shaped (omegas, marks), and a bound on the bias at each frequency."""
        values = closure_likelihood(records, sensor, marks, omegas, self.substeps)
        return values, closure_bias(sensor, omegas)

    def warnings(self, sensor: Sensor, omega: float, bias: float, std: float) -> list[str]:
        """What to say of the estimate `omega` ± `std`."""
        return closure_warnings(sensor, omega, std)


@dataclass(frozen=True)
class Density:
    """The density matrix in so many levels, with so many samples added for each step."""

    levels: int
    binning: int

    def likelihood(
        self, records: Records, sensor: Sensor, marks: NDArray[np.int64], omegas: Array
    ) -> tuple[Array, Array]:
        """The log-likelihood, shaped (omegas, marks), and a bound on the bias at each frequency."""
        values, tails = density_likelihood(
            records, sensor, marks, omegas, self.levels, self.binning
        )
        return values, self.bias(sensor, records.dt, omegas, tails)

    def bias(self, sensor: Sensor, dt: float, omega: float | Array, tail: float | Array) -> Array:
        """A bound on the bias, given the probability of the top two levels."""
        return _CUT_BIAS * tail * sensor.kappa + _step_bias(sensor, omega, dt * self.binning)

    def warnings(self, sensor: Sensor, omega: float, bias: float, std: float) -> list[str]:
        """What to say of the estimate `omega` ± `std`."""
        return bias_warnings(bias, std, "a shorter dt or a weaker drive")


def rough_method(records: Records, sensor: Sensor, reach: float, turn: float = DIM) -> Closure:
    """The closure, for frequencies up to |ω| = `reach`."""
    return Closure(closure_steps(sensor, reach, records.dt, turn))


def fixed_method(sensor: Sensor, dt: float) -> Density:
    """A method that depends on no sample, for the drives that the controls allow."""
    levels = _FIXED_LEVELS if abs(sensor.chi) >= _WEAK * sensor.kappa else _MOST_LEVELS
    return Density(levels, max(1, int(_FIXED_STEP / (dt * sensor.kappa) + 1e-9)))


def fixed_method_warnings(sensor: Sensor, dt: float, omega: float, std: float) -> list[str]:
    """What to say of an estimate `omega` ± `std` that rests on `fixed_method`."""
    method = fixed_method(sensor, dt)
    tail = gaussian_tail(in_kappa_units(sensor), omega / sensor.kappa, method.levels - 2)
    bias = float(method.bias(sensor, dt, omega, tail))
    return closure_warnings(sensor, omega) or method.warnings(sensor, omega, bias, std)


def choose_method(
    records: Records, trial: Records, sensor: Sensor, omega: float, precision: float, reach: float
) -> Closure | Density:
    """The method for `records` near `omega`. The cut-off is found by filtering `trial`."""
    allowed, gaussian = _SHARE * precision, float(closure_bias(sensor, omega))
    if strain(sensor, omega) <= _FAINT and gaussian <= allowed:
        return rough_method(records, sensor, reach)
    reduced, fallback = in_kappa_units(sensor), rough_method(records, sensor, reach, BRIGHT)
    turn = fastest_rate(reduced, omega / sensor.kappa) * records.dt * sensor.kappa
    step_bias = float(_step_bias(sensor, omega, records.dt))
    # Where χω < 0, records can leave for a bright state. Too few levels then fit them badly and
    # yet look empty at the top, whereas the closure follows, and says that it is out of its range.
    towards = sensor.chi * omega < 0
    if towards and not holds(sensor, omega):
        return fallback
    if turn > _LONGEST_TURN or step_bias > max(gaussian, allowed):
        return fallback
    coarsest = _COARSEST_TURN / turn
    wanted = min(allowed / (_CUT_BIAS * sensor.kappa), _FULLEST)
    levels, tail = _cut_off(trial, sensor, omega, _binning(trial, coarsest), wanted)
    passable = 0 if towards else min(_SPOILT, gaussian / (_CUT_BIAS * sensor.kappa))
    if tail > max(wanted, passable):
        return fallback
    return Density(levels, _binning(records, min(coarsest, math.sqrt(allowed / step_bias))))


def _cut_off(
    trial: Records, sensor: Sensor, omega: float, binning: int, wanted: float
) -> tuple[int, float]:
    """The fewest levels whose top two are at most `wanted` full, or the most that help."""
    least = gaussian_frame(in_kappa_units(sensor), omega / sensor.kappa, wanted).size
    first = min(max(least + least % 2, _FEWEST_LEVELS), _MOST_LEVELS)
    steps, best = np.array([trial.dy.shape[1]]), (first, math.inf)
    for levels in range(first, _MOST_LEVELS + 1, 2):
        tail = density_likelihood(trial, sensor, steps, np.array([omega]), levels, binning)[1][0]
        if not tail < best[1]:
            break
        best = levels, tail
        if tail <= wanted:
            break
    return best


def _step_bias(sensor: Sensor, omega: float | Array, step: float) -> Array:
    rate = fastest_rate(in_kappa_units(sensor), omega / sensor.kappa)
    return np.asarray(_STEP_BIAS * rate * (step * sensor.kappa) ** 2 * sensor.kappa)


def _binning(records: Records, most: float) -> int:
    """The largest bin of at most `most` samples that wastes few of them."""
    present = _samples_in_whole_bins(records.dy, 1)
    size = int(min(most, records.dy.shape[1]))
    while size > 1 and _samples_in_whole_bins(records.dy, size) < (1 - _BINNING_LOSS) * present:
        size -= 1 + size // 8
    return max(size, 1)


def _samples_in_whole_bins(dy: Array, size: int) -> int:
    end, rows, count = dy.shape[1] // size * size, max(1, _SCAN * size // dy.shape[1]), 0
    for row in range(0, len(dy), rows):
        for first in range(0, end, _SCAN * size):
            gaps = np.isnan(dy[row : row + rows, first : min(first + _SCAN * size, end)])
            spoilt = np.count_nonzero(gaps.reshape(-1, size).any(axis=1)) if gaps.any() else 0
            count += gaps.size - size * int(spoilt)
    return count
