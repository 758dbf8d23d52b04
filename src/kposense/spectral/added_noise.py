"""The noise that a chain adds to the oscillator's: first guesses, and how they may change."""

import numpy as np
from scipy.special import chdtri

from kposense.records import Array
from kposense.spectral.chain import BROAD, AddedNoise
from kposense.spectral.lines import Line
from kposense.spectral.response import Smooth, spline_basis

_PIECES = (1, 2, 4, 8, 16, 32, 64)  # of the dark noise's spline
_EXPONENT, _SPREAD = -1.4, 0.3  # of the rise's power law, which so covers 1/f and 1/f²


def dark_noise(frequency: Array, rows: slice, power: Array, count: Array) -> AddedNoise:
    """A spline through the dark trace's bands `rows`, as fine as they need, and flat beyond them.

    Args:
        power: of all the bands, without the rounding.
    """
    measured, power, count = frequency[rows], power[rows], count[rows]
    clipped = np.clip(frequency, measured[0], measured[-1])
    rank = np.interp(clipped, measured, np.arange(len(measured)))  # as fine as the bands are
    # A power law is straight in ln ν, and the detector's roll-off takes many bands.
    coordinate = rank / rank.max() + np.log(clipped) / np.log(measured[-1] / measured[0])
    best, lowest = None, np.inf
    for pieces in (each for each in _PIECES if each + 3 < len(measured)):
        basis = spline_basis(coordinate, pieces)
        parameters = Smooth(basis[rows]).start(power[np.newaxis], count)
        guess = Smooth(basis).curve(parameters)[0]
        squares = count @ np.log(power / guess[rows]) ** 2
        if (cost := squares + 3 * pieces) < lowest:
            best, lowest = AddedNoise(guess, BROAD * basis), cost
        elif squares < chdtri(len(measured) - pieces - 3, 0.05):
            break
    assert best is not None
    return best


def rising_noise(frequency: Array, power: Array) -> AddedNoise:
    """A power law, which starts out as a third of the power in the lowest bands."""
    lowest = np.argsort(frequency)[:4]
    distance = np.log(frequency / frequency[lowest].mean())
    guess = np.median(power[lowest]) / 3 * np.exp(_EXPONENT * distance)
    return AddedNoise(guess, np.column_stack([np.full_like(guess, BROAD), _SPREAD * distance]))


def wings(mode: Line, frequency: Array, rows: slice, level: float) -> AddedNoise:
    """What another mode adds to the bands `rows`. Its strength is free, and so is its balance."""
    guess, offsets = np.zeros_like(frequency), (frequency - mode.centre) / mode.width
    guess[rows] = mode.excess(frequency[rows]) / level
    sideways = offsets / (1 + offsets**2)  # as for a shift of the centre
    return AddedNoise(guess, np.column_stack([np.ones_like(guess), sideways]))
