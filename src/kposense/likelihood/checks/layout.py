"""Where the checks look: the bins in time, the bands in frequency, and the shapes across those.

A fault that changes the spectrum by δ ln S(ν) shifts ω by the overlap of that with ∂ ln S/∂ω. So
only the oscillator's own band matters, and above all the few shapes that its poles and zeros make.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.fft import next_fast_len

from kposense.likelihood.innovations import HELD, Innovations
from kposense.records import Array
from kposense.theory.fisher import COMPLEX_STEP
from kposense.theory.kerr.effective import complex_step_factors

_FEWEST_BINS, _MOST_BINS = 16, 1024  # in a stretch
_REACH = 2.5  # the bins' Nyquist frequency, over that of the resonance plus κ
_LOW_EDGES = np.rint(1.6 ** np.arange(16))  # of the bands, in coefficients
_NEAR_EDGES = np.array([-4, -2, -1, -0.5, 0, 0.5, 1, 2, 4])  # and in κ from the resonance


class Partition(NamedTuple):
    """How the innovations of one set are cut up.

    Attributes:
        binning: the steps that are added to a bin.
        bins: in a stretch. Its cosine transform has as many coefficients.
        spacing: the frequency from one coefficient to the next, in κ.
        edges: the first coefficient of each band.
        widths: the number of coefficients in each band.
        shapes: orthonormal columns over the bands. The first is what a change of ω does to the
            bands' `normal_scores`; the others span what any other change of the device does.
        slopes: ∂ ln S/∂ω at each coefficient, up to a factor.
        noise_shift: about how many error bars of one stretch ω moves by, for each unit of white
            noise that is added to the vacuum's. It is large where the squeezing is deep.
    """

    binning: int
    bins: int
    spacing: float
    edges: NDArray[np.intp]
    widths: NDArray[np.intp]
    shapes: Array
    slopes: Array
    noise_shift: float


def layout_of(source: Innovations) -> Partition:
    """The layout that suits a set's device, step and length."""
    factors = np.array(complex_step_factors(source.reduced, source.omega, source.reduced.phi))
    (d0, n0, n1), slopes = np.abs(factors.real), factors.imag / COMPLEX_STEP
    slopes[0] *= np.sign(factors[0].real)
    resonance = math.sqrt(d0)

    longest = math.pi / (_REACH * (resonance + 1)) / source.dt
    binning = max(int(min(longest, min(source.steps, HELD) / _FEWEST_BINS)), 1)
    in_record = math.ceil(source.steps / binning)
    stretches = math.ceil(in_record / min(_MOST_BINS, HELD // binning))
    bins = next_fast_len(math.ceil(in_record / stretches), real=True)
    spacing = math.pi / (bins * binning * source.dt)

    near = np.rint((resonance + _NEAR_EDGES) / spacing)
    ends = np.unique(np.clip(np.concatenate([[0, bins], _LOW_EDGES, near]), 0, bins))
    edges, widths = ends[:-1].astype(np.intp), np.diff(ends).astype(np.intp)

    # ln S = 2 Re (ln n − ln d), at s = iν. A stretch resolves no line narrower than its spacing.
    s = spacing * (1 / math.pi + 1j * np.arange(bins))
    d, n = s * (s + 1) + d0, s * (s + n1) + n0
    by_factor = np.real([-1 / d, 1 / n, s / n, -s / d])
    of_omega = np.nan_to_num(slopes) @ by_factor[:3]
    # With ω's shape first, one of the three that make it up would be redundant.
    redundant = np.argmax(np.abs(slopes) * np.abs(by_factor[:3]).max(axis=1))
    fine = np.vstack([of_omega, by_factor[np.arange(4) != redundant]])
    shapes, triangle = np.linalg.qr((np.add.reduceat(fine, edges, axis=1) / np.sqrt(widths)).T)
    shapes *= np.copysign(1, triangle.diagonal())
    of_noise = np.add.reduceat(np.abs(d / n) ** 2, edges) / np.sqrt(widths)
    noise_shift = abs(of_noise @ shapes[:, 0]) / math.sqrt(2)
    return Partition(binning, bins, spacing, edges, widths, shapes, of_omega, noise_shift)
