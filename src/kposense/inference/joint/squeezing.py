"""The squeezing and the anti-squeezing that reach the detector, by the fitted model."""

import math
from typing import NamedTuple

import numpy as np

from kposense.inference.joint.device import coordinate_covariance
from kposense.inference.joint.model import JointModel
from kposense.records import Array
from kposense.spectral.stokes import Axes

_STEP = 1e-5  # of a finite difference, in the coordinates


class Level(NamedTuple):
    """A power over the vacuum's in dB, and its standard deviation."""

    value: float
    std: float


def extremes(model: JointModel, best: Array) -> tuple[Level | None, Level | None]:
    """The lowest power if it is under the vacuum's, and the highest if it is over.

    They are of the measured quadratures at any frequency from zero on, without the dark noise. The
    spectrum of a sideband is a mean over all quadratures, and gives neither.
    """
    steps = np.where(best + _STEP > model.parameters.bounds[1], -_STEP, _STEP)
    settings = model.parameters.settings(np.vstack([best, best + np.diag(steps)]))
    powers = [
        Axes(spectra(np.append(0, trace.bands.frequency))).powers.reshape(len(best) + 1, -1)
        for detector in model.likelihood.detectors
        for trace in detector.traces
        if trace.source.pumped and not trace.source.sideband
        if (spectra := model.likelihood.model_of(trace.source, detector, settings))
    ]
    if not powers or not model.is_pumped(best):
        return None, None
    decibels = 10 * np.log10(np.maximum(np.hstack(powers), 1e-30))
    covariance = coordinate_covariance(model, best)

    def level(band: np.intp) -> Level:
        slopes = (decibels[1:, band] - decibels[0, band]) / steps
        return Level(float(decibels[0, band]), math.sqrt(max(slopes @ covariance @ slopes, 0)))

    lowest, highest = level(decibels[0].argmin()), level(decibels[0].argmax())
    return lowest if lowest.value < 0 else None, highest if highest.value > 0 else None
