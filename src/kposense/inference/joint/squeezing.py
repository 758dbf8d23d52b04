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


def extremes(model: JointModel, best: Array) -> tuple[Level, Level]:
    """The lowest and the highest power in the fitted bands, with the dark noise left out."""
    quick = model.corrected_at(best) if model.parameters.has_kerr else model
    steps = np.where(best + _STEP > model.parameters.bounds[1], -_STEP, _STEP)
    settings = model.parameters.settings(np.vstack([best, best + np.diag(steps)]))
    powers = [
        Axes(quick.likelihood.emitted(detector, settings)).powers[..., trace.rows]
        for detector in model.likelihood.detectors
        for trace in detector.traces
        if trace.source.pumped
    ]
    flat = np.hstack([each.reshape(len(each), -1) for each in powers])
    decibels, covariance = 10 * np.log10(flat), coordinate_covariance(quick, best)

    def level(band: np.intp) -> Level:
        slopes = (decibels[1:, band] - decibels[0, band]) / steps
        return Level(float(decibels[0, band]), math.sqrt(max(slopes @ covariance @ slopes, 0)))

    return level(decibels[0].argmin()), level(decibels[0].argmax())
