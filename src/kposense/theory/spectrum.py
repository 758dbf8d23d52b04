"""The steady photocurrent's spectrum, S(ν) = |n(iν)|² / |d(iν)|², with the vacuum at 1.

With κ = 1, d(s) = s² + s + d₀ has the oscillator's poles, and n(s) = s² + n₁ s + n₀ has those of
the filter that whitens the record.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from kposense.records import Array
from kposense.sensor import Sensor, in_kappa_units, require_linear


class Linear(Protocol):
    """A `Sensor` with κ = 1, or the device that stands in for one with Kerr."""

    @property
    def epsilon(self) -> Any: ...
    @property
    def eta(self) -> float: ...
    @property
    def thermal(self) -> float: ...


class Factors(NamedTuple):
    """The coefficients of d and n."""

    d0: Array
    n0: Array
    n1: Array


def factors(reduced: Linear, omega: ArrayLike, phi: ArrayLike) -> Factors:
    """Factor the spectrum, at κ = 1. `omega` and `phi` broadcast, and `omega` may be complex."""
    epsilon, eta, thermal = reduced.epsilon, reduced.eta, reduced.thermal
    omega, cos, sin = np.asarray(omega), np.cos(phi), np.sin(phi)
    d0 = 0.25 + (omega - epsilon) * (omega + epsilon)
    p, q = cos / 2 - sin * (omega + epsilon), sin / 2 + cos * (omega - epsilon)
    # A sum of squares, which keeps its digits where squeezing takes S(0) to zero.
    reflected = (p - d0 * cos) ** 2 + (q - d0 * sin) ** 2
    n0 = np.sqrt((1 - eta) * d0**2 + eta * reflected + 2 * eta * thermal * (p**2 + q**2))
    n1 = np.sqrt(1 + 2 * (n0 - d0) + 2 * eta * (thermal - 2 * epsilon * cos * sin))
    return Factors(d0, n0, n1)


def spectrum(sensor: Sensor, omega: ArrayLike, frequency: ArrayLike) -> Array:
    """S at the angular `frequency`, below threshold. `omega` and `frequency` broadcast."""
    require_linear(sensor, "the spectrum")
    d0, n0, n1 = factors(in_kappa_units(sensor), np.divide(omega, sensor.kappa), sensor.phi)
    square = np.divide(frequency, sensor.kappa) ** 2
    return ((n0 - square) ** 2 + n1**2 * square) / ((d0 - square) ** 2 + square)
