"""Where to compute a likelihood first: closely where it has detail, sparsely elsewhere.

The filter that whitens a record is d(s)/n(s). The likelihood has detail wherever n changes by its
own size, which near threshold takes very little change of ω. A record of length T cannot see a
line narrower than 1/T, so the change is taken at that distance from the imaginary axis.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from kposense._checks import InputError
from kposense._kernels.lanes import WIDTH
from kposense.likelihood.dataset import Dataset
from kposense.likelihood.interpolation import midpoints, subdivided
from kposense.records import Array
from kposense.sensor import Sensor, in_kappa_units
from kposense.theory.kerr.effective import complex_step_factors
from kposense.theory.spectrum import COMPLEX_STEP

_WIDEST = 1e4  # in κ


class Acquisition(NamedTuple):
    """How a set of records was taken: all that shapes its likelihood, the samples aside.

    Attributes:
        unobserved: the longest time for which the oscillator ran unobserved, in a step, in a gap or
            before a steady start. Only then does the likelihood have detail at the threshold.
    """

    sensor: Sensor
    dt: float
    duration: float
    unobserved: float


def acquisition_of(data: Dataset, missing: int = 0) -> Acquisition:
    """That of records which each lack at most `missing` samples."""
    dt, duration = data.records.dt, data.records.duration
    unobserved = 100 * duration if data.records.start == "steady" else (missing + 1) * dt
    return Acquisition(data.sensor, dt, duration, unobserved)


def starting_nodes(
    acquisitions: Iterable[Acquisition], prior: tuple[float, float], *, spacing: float = 0.7
) -> Array:
    """Nodes across the prior, from each of which to the next n changes by about `spacing`."""
    distinct = set(acquisitions)
    check_width(prior, min(each.sensor.kappa for each in distinct), _WIDEST)
    # A pilot grid, refined until the rate of change is known all along it.
    pilot: Array = np.linspace(*prior, 129)
    while True:
        rate = np.max([_sensitivity(each, pilot) for each in distinct], axis=0)
        parts = np.clip(np.ceil(2 * np.diff(pilot) * np.maximum(rate[:-1], rate[1:])), 1, 8)
        finer = subdivided(pilot, parts.astype(np.intp))
        if len(finer) == len(pilot):
            break
        pilot = finer
    # Equal steps in the integral of that rate, as many as fill whole batches of filters.
    path = np.concatenate([[0], np.cumsum(midpoints(rate) * np.diff(pilot))])
    count = WIDTH * math.ceil(max(path[-1], 8) / spacing / WIDTH)
    return np.unique(np.interp(np.linspace(0, path[-1], count), path, pilot))


def check_width(prior: tuple[float, float], kappa: float, widest: float) -> None:
    """Refuse a prior that reaches further than `widest` linewidths from zero."""
    if max(map(abs, prior)) > widest * kappa:
        raise InputError(
            f"the prior ({prior[0]:g}, {prior[1]:g}) reaches past {widest:g} times kappa = "
            f"{kappa:g}; omega is the detuning from half the pump's frequency, in kappa's unit"
        )


def _sensitivity(acquisition: Acquisition, omega: Array) -> Array:
    """The relative change of the filter per unit of ω."""
    sensor, kappa = acquisition.sensor, acquisition.sensor.kappa
    d0, n0, n1 = complex_step_factors(in_kappa_units(sensor), omega / kappa, sensor.phi)
    zeros = _relative_change(omega / kappa, n0, n1, acquisition.duration * kappa)
    poles = _relative_change(omega / kappa, d0, np.ones_like(d0), acquisition.unobserved * kappa)
    aliases = min(acquisition.dt * kappa, 20)  # after 20/κ the oscillator has forgotten its phase
    return np.sqrt(zeros**2 + poles**2 + (1 + aliases) ** 2) / kappa


def _relative_change(omega: Array, c0: Array, c1: Array, duration: float) -> Array:
    """|∂ ln(s² + c₁s + c₀)/∂ω| at zero frequency or at resonance, whichever is larger.

    The coefficients are those at ω + i COMPLEX_STEP, so their imaginary parts give their slopes.
    Where c₀ has an extremum, its slope is no guide, so its curvature counts too.
    """
    size = np.abs(c0.real)
    s = 1 / duration + 1j * np.sqrt([np.zeros_like(size), size])
    value, slope = np.abs(s**2 + c1.real * s + size), np.nan_to_num(c0.imag / COMPLEX_STEP)
    change = (np.abs(slope) + np.abs(c1.imag * s) / COMPLEX_STEP) / value
    curvature = 2 * np.abs(np.gradient(slope, omega)) / value
    return np.minimum(np.nan_to_num(np.sqrt(change**2 + curvature).max(axis=0)), 1e12)
