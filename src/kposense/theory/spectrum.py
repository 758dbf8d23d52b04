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
    def eta(self) -> Any: ...
    @property
    def thermal(self) -> Any: ...


class Factors(NamedTuple):
    """The coefficients of d and n."""

    d0: Array
    n0: Array
    n1: Array


def factors(reduced: Linear, omega: ArrayLike, phi: ArrayLike) -> Factors:
    """Factor the spectrum, at κ = 1. `omega` and `phi` broadcast, and `omega` may be complex."""
    epsilon, eta, thermal = reduced.epsilon, reduced.eta, reduced.thermal
    omega, cos, sin = np.asarray(omega), np.cos(phi), np.sin(phi)
    d0 = pole_product(omega, epsilon)
    p, q = cos / 2 - sin * (omega + epsilon), sin / 2 + cos * (omega - epsilon)
    # A sum of squares, which keeps its digits where squeezing takes S(0) to zero.
    reflected = (p - d0 * cos) ** 2 + (q - d0 * sin) ** 2
    n0 = np.sqrt((1 - eta) * d0**2 + eta * reflected + 2 * eta * thermal * (p**2 + q**2))
    n1 = np.sqrt(1 + 2 * (n0 - d0) + 2 * eta * (thermal - 2 * epsilon * cos * sin))
    return Factors(d0, n0, n1)


def spectrum(sensor: Sensor, omega: ArrayLike, frequency: ArrayLike) -> Array:
    """S at the angular `frequency`, below threshold. `omega` and `frequency` broadcast."""
    require_linear(sensor, "the spectrum")
    omega, frequency = np.divide(omega, sensor.kappa), np.divide(frequency, sensor.kappa)
    return reduced_spectrum(in_kappa_units(sensor), omega, sensor.phi, frequency)


def reduced_spectrum(reduced: Linear, omega: Array, phi: ArrayLike, frequency: Array) -> Array:
    """S = 1 + (a + b ν²)/|d(iν)|², at κ = 1. All the arguments and the device's values broadcast.

    Here a = n₀² − d₀² and b = n₁² − 1 − 2(n₀ − d₀). They are written out, since those differences
    lose their digits when the line lies many linewidths from zero.
    """
    epsilon, eta, thermal = reduced.epsilon, reduced.eta, reduced.thermal
    cos, sin = np.cos(np.multiply(2, phi)), np.sin(np.multiply(2, phi))
    d0, square = pole_product(omega, epsilon), frequency**2
    from_pump = epsilon * (2 * epsilon - 2 * omega * cos + (2 * d0 - 1) * sin)
    from_heat = 2 * thermal * (0.25 + omega**2 + epsilon**2 - epsilon * (2 * omega * cos + sin))
    a, b = eta * (from_pump + from_heat), 2 * eta * (thermal - epsilon * sin)
    return 1 + (a + b * square) / ((d0 - square) ** 2 + square)


def pole_product(omega: Any, epsilon: Any) -> Array:
    """d₀ = ¼ + ω² − ε², at κ = 1. It vanishes at threshold, and a narrow line lies at ν = √d₀."""
    return 0.25 + (omega - epsilon) * (omega + epsilon)
