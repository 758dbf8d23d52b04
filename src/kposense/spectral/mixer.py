"""How a detection chain distorts I against Q, beside the response that both share.

With x = ν over the highest fitted frequency, the power at ±ν is first multiplied by

    exp ±(`tilt` x + `bend` x³),

as behind a filter that is not centred on the carrier. Then the mixer's outputs are

    I    and    exp(`imbalance` + `imbalance_bend` x²) (Q cos `skew` + I sin `skew`).

and Q lags I by the phase `delay` x, as behind a longer cable or a slower filter.
So I is the reference for φ. Uncorrected, the mixer's imbalance would pass for squeezing.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from kposense.records import Array

_TERMS = ("imbalance", "skew", "imbalance_bend", "tilt", "bend", "delay")


def through_chain(stokes: Array, x: Array, terms: Mapping[str, ArrayLike]) -> Array:
    """`stokes`, shaped (trials, 4, bands), behind chains with one value of each term a trial."""
    gain, skew, gain_bend, tilt, bend, delay = (
        np.reshape(terms.get(name, 0.0), (-1, 1)) for name in _TERMS
    )
    s0, s1, s2, s3 = np.moveaxis(stokes, -2, 0)
    if tilt.any() or bend.any():
        odd = tilt * x + bend * x**3
        s0, s3 = s0 * np.cosh(odd) + s3 * np.sinh(odd), s3 * np.cosh(odd) + s0 * np.sinh(odd)
    factor = np.exp(gain + gain_bend * x**2 if gain_bend.any() else gain)
    of_q, of_i = factor * np.cos(skew), factor * np.sin(skew)
    ii = s0 + s1
    qq = of_q**2 * (s0 - s1) + of_i**2 * ii + 2 * of_q * of_i * s2
    real, imag = of_q * s2 + of_i * ii, of_q * s3
    if delay.any():
        cos, sin = np.cos(delay * x), np.sin(delay * x)
        real, imag = real * cos - imag * sin, real * sin + imag * cos
    return np.stack([(ii + qq) / 2, (ii - qq) / 2, real, imag], axis=-2)


def mismatch_of_vacuum(stokes: Array, count: Array) -> tuple[float, float]:
    """The `imbalance` and the `skew` that would make these bands of the vacuum."""
    s1, s2 = np.average(stokes[1:3] / stokes[0], axis=1, weights=count)
    return float(np.arctanh(-s1)), float(np.arcsin(s2 / np.sqrt(1 - s1**2)))
