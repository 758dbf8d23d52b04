"""How a detection chain distorts I against Q, beside the response that both share.

With x = ν over the highest fitted frequency, the power at ±ν is first multiplied by

    exp ±(`tilt` x + `bend` x³),

as behind a filter that is not centred on the carrier. Then the mixer's outputs are

    I    and    exp(`gain` + `gain_bend` x²) (Q cos `skew` + I sin `skew`).

and Q lags I by the phase `delay` x, as behind a longer cable or a slower filter.
So I is the reference for φ. Uncorrected, the mixer's imbalance would pass for squeezing.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from kposense.records import Array

TERMS = ("gain", "skew", "gain_bend", "tilt", "bend", "delay")
ODD_TERMS = ("skew", "tilt", "bend")  # which change their sign with that of Q

_SIGNIFICANT = 3.0  # standard deviations


def through_chain(stokes: Array, frequency: Array, terms: Mapping[str, ArrayLike]) -> Array:
    """`stokes`, shaped (trials, 4, bands), behind chains with one value of each term a trial."""
    x = frequency / frequency.max()
    gain, skew, gain_bend, tilt, bend, delay = (
        np.reshape(terms.get(name, 0.0), (-1, 1)) for name in TERMS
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


def terms_of_vacuum(
    stokes: Array, x: Array, count: Array, always: tuple[str, ...]
) -> dict[str, float]:
    """The chain that would make these bands of the vacuum.

    It has the terms that are `always` wanted, and those of higher order that the bands show.
    """
    s0, s1, s2, s3 = stokes
    ii, qq = s0 + s1, s0 - s1
    coherence = np.clip(s2 / np.sqrt(ii * qq), -0.999, 0.999)
    seen = {
        ("gain", "gain_bend"): (np.log(qq / ii) / 2, [x**0, x**2]),
        ("skew",): (np.arcsin(coherence), [x**0]),
        ("tilt", "bend"): (np.arctanh(s3 / s0), [x, x**3]),
    }
    terms: dict[str, float] = {}
    root = np.sqrt(2 * count)  # each of the three has a variance of 1/2n
    for names, (values, columns) in seen.items():
        basis, triangle = np.linalg.qr(np.transpose(columns) * root[:, np.newaxis])
        scores = basis.T @ (root * values)
        wanted = [
            k + 1 for k, n in enumerate(names) if n in always or abs(scores[k]) > _SIGNIFICANT
        ]
        size = max(wanted, default=0)
        terms |= zip(names, np.linalg.solve(triangle[:size, :size], scores[:size]), strict=False)
    return terms
