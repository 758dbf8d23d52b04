"""The bins that a user's mask leaves out."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from kposense.spectral.bins import Bins

Mask = Sequence[tuple[float, float]]

_REACH = 256  # bins that a tone's skirts may cover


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


def _skirts(spectrum: Bins, peak: int) -> slice:
    """The bins in which a tone may leave more than a third of their noise."""
    power = spectrum.power
    noise = np.median(power[max(1, peak - _REACH) : peak + _REACH]) / np.sqrt(spectrum.count)
    leaked = power[peak] * spectrum.leaked(np.arange(1, _REACH) - 0.5)
    reach = max(spectrum.guard, int(np.count_nonzero(leaked > noise / 3)))
    return slice(max(0, peak - reach), peak + reach + 1)
