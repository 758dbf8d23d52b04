"""The squeezing of the fitted device: over the vacuum's power, and without the dark noise."""

import math
from typing import TypedDict

import numpy as np

from kposense.fit.marginal import Marginal
from kposense.fit.model import emitted
from kposense.fit.search import Fit
from kposense.records import Array
from kposense.spectral.measurement import DECIBELS
from kposense.spectral.stokes import Axes


class Extreme(TypedDict):
    """A power over the vacuum's in dB, its standard deviation, and its angular frequency."""

    value: float
    std: float
    frequency: float


def extremes(fit: Fit, valleys: Marginal) -> tuple[Extreme | None, Extreme | None]:
    """The lowest power if it is under the vacuum's, and the highest if it is over.

    They are of the measured quadratures at any frequency from zero on. The spectrum of
    a sideband is a mean over all quadratures, and gives neither.
    """
    space = fit.space

    def decibels(points: Array, trace: int, frequency: Array) -> Array:
        stokes = emitted(space.places[trace].trace, space.of_trace(points, trace), frequency)
        return DECIBELS * np.log(np.maximum(Axes(stokes).powers, 1e-30))

    places = []
    for k in space.pumped:
        trace = space.places[k].trace
        if space.sensor(fit.best, k).epsilon and not trace.source.sideband:
            frequency = np.append(0, trace.bands.frequency)
            levels = decibels(fit.best[np.newaxis], k, frequency)[0]
            places += [
                (level, k, axis, frequency[band]) for (axis, band), level in np.ndenumerate(levels)
            ]

    def level(value: float, trace: int, axis: int, frequency: float) -> Extreme:
        variance = valleys.covariance(
            lambda x: decibels(x, trace, np.array([frequency]))[:, axis], fit.best
        )[1, 1]
        return Extreme(value=float(value), std=math.sqrt(variance), frequency=float(frequency))

    lowest, highest = min(places, default=(0,)), max(places, default=(0,))
    return level(*lowest) if lowest[0] < 0 else None, level(*highest) if highest[0] > 0 else None


def against_drive(fit: Fit, shares: Array, frequency: Array) -> Array:
    """The mean power at these frequencies in a locked cavity, at `shares` of the threshold's ε.

    Returns:
        That of the anti-squeezed and of the squeezed quadrature, shaped (2, shares).
    """
    first = fit.space.pumped[0]
    values = {**fit.space.of_trace(np.tile(fit.best, (len(shares), 1)), first)}
    values |= {"epsilon": shares * values["kappa"] / 2, "ripple": 0 * shares}
    trace, powers = fit.space.places[first].trace, []
    for axis, phi in ((0, 3 * math.pi / 4), (-1, math.pi / 4)):
        stokes = emitted(trace, values | {"phi": np.full_like(shares, phi)}, frequency)
        powers.append(Axes(stokes).powers[:, axis].mean(axis=1))
    return np.array(powers)
