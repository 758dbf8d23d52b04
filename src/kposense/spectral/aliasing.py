"""The noise that folds into the band when a digitiser samples a filtered current.

Behind a filter whose power falls as ν⁻²ⁿ, the sum over all the aliases is P_N/(4ⁿ − 1) at zero
frequency, where P_N is the sampled power at Nyquist's. That at half of Nyquist's is 4ⁿ P_N/2, which
gives n. The aliases are the vacuum's noise, so they act as a loss.
"""

import math

from kposense.spectral.bins import Bins
from kposense.spectral.periodogram import Periodogram

# As a share of it. A filter that acts after the sampling looks the same, and leaves no aliases.
UNCERTAINTY = 0.7


def aliased_share(spectrum: Periodogram, dark: Bins | None, level: float) -> float:
    """Over the vacuum's `level`.

    A floor that hardly falls is taken for means over the step, whose aliases `Bands` has exactly.
    The fall is taken from half of Nyquist's frequency on, past any thermal line.
    """
    top, middle = (_power(spectrum, at) - (_power(dark, at) if dark else 0) for at in (1.0, 0.5))
    falls = top < middle * (0.8 - 4 / math.sqrt(spectrum.count * len(spectrum.power) / 16))
    if not falls or top <= 0:
        return 0.0
    return top / (max(2 * middle / top, 4) - 1) / spectrum.binned**2 / level


def _power(spectrum: Bins, at: float) -> float:
    """Near this share of Nyquist's frequency, without the rounding."""
    size = len(spectrum.power)
    near = spectrum.power[int(size * (at - 1 / 16)) : int(size * (at + 1 / 16))]
    return float(near.mean() - spectrum.rounding)
