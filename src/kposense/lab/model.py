"""The one place where the lab's fit meets the oscillator's model."""

import numpy as np

from kposense.records import Array
from kposense.sensor import Sensor
from kposense.theory.spectrum import spectrum
from kposense.theory.threshold import critical_frequency


def model_spectrum(sensor: Sensor, omegas: Array, frequency: Array) -> Array:
    """The steady spectrum over the vacuum's, shaped (omegas, frequencies)."""
    return spectrum(sensor, omegas[:, np.newaxis], frequency)


def has_steady_state(sensor: Sensor, omegas: Array) -> np.ndarray:
    """Where `model_spectrum` is defined."""
    return np.abs(omegas) > critical_frequency(sensor)
