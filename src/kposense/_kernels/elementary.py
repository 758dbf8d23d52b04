"""exp and ln in plain arithmetic, so that a kernel's loop over them runs as SIMD.

Those of the C library take one number at a time. These are right to a few units in the last place.
"""

import math

import numpy as np

from kposense._kernels.jit import inlined

_LN2 = math.log(2)
_LN2_HIGH, _LN2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10  # the first has 32 bits
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
_ATANH_SERIES = tuple(1 / k for k in range(19, 0, -2))

# A double is 2^(e − 1023) × (1 + m/2⁵²), with e in the bits above the 52 of m. So the last bits of
# 2⁵² + n are the whole number n, which converts either way with no instruction that SIMD lacks.
_MANTISSA, _BIAS, _SHIFTED = 52, 1023, 2.0**52
_BITS_OF_SHIFTED, _BITS_OF_ONE, _BITS_OF_ROOT_HALF = (
    int(np.float64(each).view(np.int64)) for each in (_SHIFTED, 1.0, math.sqrt(0.5))
)


@inlined
def exp(x: float) -> float:
    """eˣ = 2ⁿ eʳ with |r| ≤ ½ ln 2, for x up to 700. Anything under −700 counts as −700."""
    x = x if x > -700.0 else -700.0
    n = np.rint(x * (1 / _LN2))
    r, series = x - n * _LN2_HIGH - n * _LN2_LOW, 0.0
    for coefficient in _EXP_SERIES:
        series = series * r + coefficient
    exponent = np.float64(n + (_SHIFTED + _BIAS)).view(np.int64)
    return series * np.int64(exponent << _MANTISSA).view(np.float64)


@inlined
def log(x: float) -> float:
    """ln x = n ln 2 + 2 artanh((u − 1)/(u + 1)) with √½ ≤ u < √2, for finite x from 1e-307 on."""
    bits = np.float64(x).view(np.int64)
    exponent = np.uint64(bits + (_BITS_OF_ONE - _BITS_OF_ROOT_HALF)) >> np.uint64(_MANTISSA)
    u = np.int64(bits + _BITS_OF_ONE - (np.int64(exponent) << _MANTISSA)).view(np.float64)
    n = np.int64(np.int64(exponent) | _BITS_OF_SHIFTED).view(np.float64) - (_SHIFTED + _BIAS)
    s, series = (u - 1) / (u + 1), 0.0
    for coefficient in _ATANH_SERIES:
        series = series * (s * s) + coefficient
    return n * _LN2 + 2 * s * series


@inlined
def log1p(x: float) -> float:
    """ln(1 + x) for x from 0 to 1e15, with the digits of a small x that the sum rounds away."""
    rounded = 1 + x
    return log(rounded) + (x - (rounded - 1))
