"""Narrow lines that the oscillator cannot have made: finding them, and masking them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtri

from kposense.records import Array
from kposense.spectral.periodogram import FLANK, Periodogram

Mask = Sequence[tuple[float, float]]

_FALSE_ALARM = 0.001  # for a whole spectrum
_GUARD = 2  # bins beside a line that hold its own power
_REACH = 256  # bins that a line's skirts may cover


def masked_bins(spectrum: Periodogram, mask: Mask) -> NDArray[np.bool_]:
    """The bins inside the mask's ranges, and under the skirts of the strongest line in each."""
    power = spectrum.power
    masked = np.zeros(len(power), dtype=bool)
    for low, high in mask:
        first = max(1, round(low * 0.999 / spectrum.spacing) - _GUARD)
        stop = min(len(power), round(high * 1.001 / spectrum.spacing) + _GUARD + 1)
        if first < stop:
            masked[first:stop] = True
            masked[_skirts(spectrum, power, first + int(power[first:stop].argmax()))] = True
    return masked


def find_tones(
    spectrum: Periodogram, masked: NDArray[np.bool_], band: tuple[float, float], kappa: float
) -> list[float]:
    """The frequencies in `band` that stand out from the bins on both sides, strongest first.

    Away from zero the oscillator has no peak narrower than κ, and a slope never stands out from
    both sides.
    """
    width = int(np.clip(0.15 * kappa / spectrum.spacing, 2, 32))
    power, reach = spectrum.power, width + _GUARD
    first, last = (int(end / spectrum.spacing) for end in band)
    bins = np.arange(max(first, _GUARD + 3), min(last + 1, len(power) - reach))
    if not bins.size or spectrum.spacing > 0.1 * kappa:
        return []
    sums = np.cumsum(np.append(0, power[1:]))  # of the bins from 1 to the index
    lowest = np.maximum(bins - reach, 1)
    counts = bins - _GUARD - lowest
    below = (sums[bins - _GUARD - 1] - sums[lowest - 1]) / counts
    above = (sums[bins + reach] - sums[bins + _GUARD]) / width
    freedom = 2 * spectrum.segments.sum()
    limits = fdtri(freedom, freedom * np.arange(1, width + 1), 1 - _FALSE_ALARM / len(bins))
    floor = np.maximum(below, above) * np.maximum(limits[counts - 1], 1.5)
    lines, taken, tones = bins[power[bins] > floor], masked.copy(), []
    for line in lines[np.argsort(-power[lines])]:
        if not taken[line]:
            taken[_skirts(spectrum, power, line)] = True
            near = np.arange(line - 1, line + 2)
            tones.append(float(np.average(near, weights=power[near])) * spectrum.spacing)
    return tones


def _skirts(spectrum: Periodogram, power: Array, line: int) -> slice:
    """The bins in which a line may leave more than a third of their noise."""
    around = np.median(power[max(1, line - _REACH) : line + _REACH])
    distance = np.arange(1, _REACH) - 0.5
    envelope = 2.5 / (np.pi * distance * np.maximum((2 * distance / FLANK) ** 2 - 1, 1)) ** 2
    noise = around / np.sqrt(spectrum.segments.sum())
    reach = max(_GUARD, int(np.count_nonzero(power[line] * envelope > noise / 3)))
    return slice(max(0, line - reach), line + reach + 1)
