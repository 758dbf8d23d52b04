"""Tones and other modes, which the oscillator cannot have made: finding them, and masking them.

Away from zero frequency the oscillator has no peak narrower than κ, and none outside the layout's
lines. The search does not use the fit, so it cannot cut away a misfit of the oscillator's own line.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtri

from kposense.spectral.bins import Bins
from kposense.spectral.layout import Layout, Range
from kposense.spectral.lines import Line, find_lines

Mask = Sequence[tuple[float, float]]

_FALSE_ALARM = 0.001  # for a whole spectrum
_REACH = 256  # bins that a tone's skirts may cover
_NARROW = 0.25  # in κ: a line under this width is not the oscillator's
_CURVED = 50  # over its width squared, the most height that the top of that line can seem to have
_SHARP, _HIGH = 8, 1.0  # a wider mode needs this Q and this height, which ripple does not have
_CORE = 2.5  # widths on either side of a mode that are left out; the fit has its wings


class Spurious(NamedTuple):
    """The bins that are left out, and what was found beyond the user's mask."""

    masked: NDArray[np.bool_]
    tones: list[float]
    modes: list[Line]


def find_spurious(
    spectrum: Bins, mask: Mask, known: Sequence[float], layout: Layout, band: Range
) -> Spurious:
    """Mask the user's ranges and the `known` tones, and then those and the modes in `band`."""
    masked = masked_bins(spectrum, mask)
    for peak in (round(spectrum.index(each)) for each in known):
        masked[max(peak - spectrum.guard + 1, 0) : peak + spectrum.guard] = True
    tones = [*known, *_mask_tones(spectrum, masked, band, layout.kappa)]
    lines = find_lines(spectrum, masked, band) if layout.without_modes else []
    modes = [line for line in lines if line.significant and _is_foreign(line, layout)]
    for mode in modes:
        first, last = (spectrum.index(mode.centre + sign * _CORE * mode.width) for sign in (-1, 1))
        masked[max(int(first) - spectrum.guard, 0) : int(last) + spectrum.guard + 2] = True
    tones += [mode.centre for mode in modes if not mode.resolved]
    return Spurious(masked, tones, [mode for mode in modes if mode.resolved])


def masked_bins(spectrum: Bins, mask: Mask) -> NDArray[np.bool_]:
    """The bins inside the mask's ranges, and under the skirts of the strongest line in each."""
    power = spectrum.power
    masked = np.zeros(len(power), dtype=bool)
    for low, high in mask:
        if high < spectrum.frequency[0] or low > spectrum.frequency[-1]:
            continue
        # A tone's frequency may be typed to three digits only.
        slack = min(1e-3 * high, 20 * spectrum.resolution) if low == high else 0.0
        first = max(1, round(spectrum.index(low - slack)) - spectrum.guard)
        stop = min(len(power), round(spectrum.index(high + slack)) + spectrum.guard + 1)
        if first < stop:
            masked[first:stop] = True
            masked[_skirts(spectrum, first + int(power[first:stop].argmax()))] = True
    return masked


def _is_foreign(line: Line, layout: Layout) -> bool:
    is_apart = not any(low <= line.centre <= high for low, high in layout.lines)
    is_distinct = line.height > _HIGH and line.centre > _SHARP * line.width
    # Where wide windows have no room, the top of the oscillator's line seems a low, narrow one.
    width = line.width / layout.kappa
    is_narrow = width < _NARROW and line.height > _CURVED * width**2
    return is_narrow or (is_apart and is_distinct)


def _mask_tones(
    spectrum: Bins, masked: NDArray[np.bool_], band: Range, kappa: float
) -> list[float]:
    """Mask the bins that stand out from both sides. Return their frequencies, strongest first."""
    power, guard = spectrum.power, spectrum.guard
    if spectrum.resolution > 0.1 * kappa:
        return []
    most = int(np.clip(64 / np.sqrt(spectrum.count), 2 * guard, 32 + guard))
    width = int(np.clip(0.15 * kappa / spectrum.resolution, 2, most))
    first, last = (int(spectrum.index(end)) for end in band)
    bins = np.arange(max(first, guard + 3), min(last + 1, len(power) - width - guard))
    if not bins.size:
        return []
    sums = np.cumsum(np.append(0, power[1:]))  # of the bins from 1 to the index
    lowest, highest = np.maximum(bins - guard - width, 1), bins + guard + width
    counts = bins - guard - lowest
    below = (sums[bins - guard - 1] - sums[lowest - 1]) / counts
    above = (sums[highest] - sums[bins + guard]) / width
    freedom = 2 * spectrum.count
    limits = fdtri(freedom, freedom * np.arange(1, width + 1), 1 - _FALSE_ALARM / len(bins))
    # The top of the oscillator's own line stands out by less than this.
    curved = 1 + 8 * ((spectrum.frequency[highest] - spectrum.frequency[bins]) / kappa) ** 2
    floor = np.maximum(below, above) * limits[counts - 1] * np.minimum(curved, 1.5)
    peaks, tones = bins[power[bins] > floor], []
    for peak in peaks[np.argsort(-power[peaks])]:
        if not masked[peak]:
            masked[_skirts(spectrum, peak)] = True
            near = slice(peak - 1, peak + 2)
            tones.append(float(np.average(spectrum.frequency[near], weights=power[near])))
    return tones


def _skirts(spectrum: Bins, peak: int) -> slice:
    """The bins in which a tone may leave more than a third of their noise."""
    power = spectrum.power
    noise = np.median(power[max(1, peak - _REACH) : peak + _REACH]) / np.sqrt(spectrum.count)
    leaked = power[peak] * spectrum.leaked(np.arange(1, _REACH) - 0.5)
    reach = max(spectrum.guard, int(np.count_nonzero(leaked > noise / 3)))
    return slice(max(0, peak - reach), peak + reach + 1)
