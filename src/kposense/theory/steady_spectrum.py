"""The one place where the lab's fit meets the oscillator's model, with or without Kerr."""

import math
from dataclasses import replace

import numpy as np

from kposense.records import Array
from kposense.sensor import Sensor, in_kappa_units
from kposense.theory.kerr.effective import effective
from kposense.theory.kerr.spectrum import kerr_spectrum, spectrum_is_exact
from kposense.theory.kerr.validity import closure_warnings
from kposense.theory.spectrum import spectrum
from kposense.theory.threshold import critical_frequency


def model_spectrum(sensor: Sensor, omegas: Array, frequency: Array, *, exact: bool) -> Array:
    """The steady spectrum over the vacuum's, shaped (omegas, frequencies).

    With Kerr, the `exact` one solves the master equation for each ω. The other is that of the
    effective linear device, which is a hundred times quicker and good enough to look around with.
    """
    if not sensor.chi:
        return spectrum(sensor, omegas[:, np.newaxis], frequency)
    if exact:
        return kerr_spectrum(sensor, omegas, frequency)
    reduced, scaled = in_kappa_units(sensor), frequency / sensor.kappa
    devices = zip(*effective(reduced, omegas / sensor.kappa)[:3], strict=True)
    return np.array(
        [
            spectrum(
                replace(reduced, epsilon=epsilon, phi=reduced.phi - turn, chi=0.0), omega, scaled
            )
            for omega, epsilon, turn in devices
        ]
    )


def has_steady_state(sensor: Sensor, omegas: Array) -> np.ndarray:
    """Where `model_spectrum` is defined, which with Kerr is everywhere."""
    return np.abs(omegas) > (-math.inf if sensor.chi else critical_frequency(sensor))


def model_warnings(sensor: Sensor, omega: float, std: float) -> list[str]:
    """Where Kerr strains the fit.

    An exact spectrum leaves no bias, but the error bar still takes the current for a Gaussian.
    """
    exact = not sensor.chi or spectrum_is_exact(sensor, omega)
    return closure_warnings(sensor, omega, math.inf if exact else std)
