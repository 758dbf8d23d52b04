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
from kposense.likelihood.interpolation import midpoints, subdivided
from kposense.records import Array
from kposense.sensor import Sensor, in_kappa_units
from kposense.theory.fisher import COMPLEX_STEP
from kposense.theory.kerr.effective import complex_step_factors

_WIDEST = 1e4  # in κ


class Setting(NamedTuple):
    """What shapes the likelihood of a set of records, their samples aside.

    Attributes:
        unwatched: the longest time for which the oscillator ran unseen, in a step, in a gap or
            before a steady start. Only then does the likelihood have detail at the threshold.
    """

    sensor: Sensor
    dt: float
    duration: float
    unwatched: float


def starting_nodes(
    settings: Iterable[Setting], prior: tuple[float, float], *, spacing: float = 0.7
) -> Array:
    """Nodes across the prior, from each of which to the next n changes by about `spacing`."""
    settings = set(settings)
    check_width(prior, min(setting.sensor.kappa for setting in settings), _WIDEST)
    pilot: Array = np.linspace(*prior, 129)
    while True:
        pace = np.max([_pace(setting, pilot) for setting in settings], axis=0)
        parts = np.clip(np.ceil(2 * np.diff(pilot) * np.maximum(pace[:-1], pace[1:])), 1, 8)
        finer = subdivided(pilot, parts.astype(np.intp))
        if len(finer) == len(pilot):
            break
        pilot = finer
    path = np.concatenate([[0], np.cumsum(midpoints(pace) * np.diff(pilot))])
    count = WIDTH * math.ceil(max(path[-1], 8) / spacing / WIDTH)
    return np.unique(np.interp(np.linspace(0, path[-1], count), path, pilot))


def check_width(prior: tuple[float, float], kappa: float, widest: float) -> None:
    """Refuse a prior that reaches further than `widest` linewidths from zero."""
    if max(map(abs, prior)) > widest * kappa:
        raise InputError(
            f"the prior ({prior[0]:g}, {prior[1]:g}) reaches past {widest:g} times kappa = "
            f"{kappa:g}; omega is the detuning from half the pump's frequency, in kappa's unit"
        )


def _pace(setting: Setting, omega: Array) -> Array:
    """The relative change of the filter per unit of ω."""
    sensor, kappa = setting.sensor, setting.sensor.kappa
    d0, n0, n1 = complex_step_factors(in_kappa_units(sensor), omega / kappa, sensor.phi)
    zeros = _relative_change(omega / kappa, n0, n1, setting.duration * kappa)
    poles = _relative_change(omega / kappa, d0, np.ones_like(d0), setting.unwatched * kappa)
    aliases = min(setting.dt * kappa, 20)  # after 20/κ the oscillator has forgotten its phase
    return np.sqrt(zeros**2 + poles**2 + (1 + aliases) ** 2) / kappa


def _relative_change(omega: Array, c0: Array, c1: Array, duration: float) -> Array:
    """|∂ ln(s² + c₁s + c₀)/∂ω| at zero frequency or at resonance, from nudged coefficients.

    Where c₀ turns round, its slope is no guide, so its curvature counts too.
    """
    size = np.abs(c0.real)
    s = 1 / duration + 1j * np.sqrt([np.zeros_like(size), size])
    value, slope = np.abs(s**2 + c1.real * s + size), np.nan_to_num(c0.imag / COMPLEX_STEP)
    change = (np.abs(slope) + np.abs(c1.imag * s) / COMPLEX_STEP) / value
    bend = 2 * np.abs(np.gradient(slope, omega)) / value
    return np.minimum(np.nan_to_num(np.sqrt(change**2 + bend).max(axis=0)), 1e12)
