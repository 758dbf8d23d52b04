"""How an error in a value of the device moves the estimate of ω, for a long record. κ = 1.

With Whittle's Fisher matrix F_ab ∝ ∫ tr(S⁻¹ ∂_a S S⁻¹ ∂_b S) dν, a true value that lies δθ above
the one that the fit takes moves the estimate by δθ F_ωθ/F_ωω.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kposense.records import Array
from kposense.sensor import Sensor
from kposense.theory.spectrum import pole_product, reduced_spectral_matrix

# The errors that count. That of φ is in radians; the others are shares of the value or of n̄ + ½.
ERRORS = ("epsilon", "kappa", "phi", "eta", "thermal")
_NEAREST = 1e-4  # the least d₀, in units of ε_c², at which the slopes are taken


class _Device(NamedTuple):
    epsilon: float
    eta: float
    thermal: float


def shifts_of_estimate(reduced: Sensor, omega: float) -> Array:
    """F_ωθ/F_ωω for each of the `ERRORS`, of a device without Kerr. Zero if F_ωω is."""
    epsilon = min(reduced.epsilon, float(np.sqrt((1 - _NEAREST) * (0.25 + omega**2))))
    d0, kept = float(pole_product(omega, epsilon)), slice(reduced.currents)
    around = np.sqrt(d0) + np.sinh(np.linspace(-6, 6, 200)) / 2
    nu = np.unique([0, *np.geomspace(0.01 * min(d0, 1), around[-1], 200), *around[around > 0]])

    def spectra(errors: Array) -> NDArray[Any]:
        shift, drive, width, turn, eta, heat = errors
        kappa = 1 + width
        thermal = reduced.thermal + heat * (reduced.thermal + 0.5)
        device = _Device(epsilon * (1 + drive) / kappa, reduced.eta * (1 + eta), thermal)
        matrices = _matrices(device, (omega + shift) / kappa, reduced.phi + turn, nu / kappa)
        return matrices[:, kept, kept]

    steps = 1e-4 * min(d0, 1) / (1 + omega**2) * np.eye(1 + len(ERRORS))
    inverse = np.linalg.inv(spectra(0 * steps[0]))
    slopes = np.array([inverse @ (spectra(step) - spectra(-step)) for step in steps])
    fisher = np.trapezoid(np.einsum("vij,avji->av", slopes[0], slopes).real, nu)
    return fisher[1:] / fisher[0] if fisher[0] > 0 else np.zeros(len(ERRORS))


def _matrices(device: Any, omega: float, phi: ArrayLike, nu: Array) -> NDArray[Any]:
    ii, qq, real, imag = reduced_spectral_matrix(device, np.asarray(omega), phi, nu)
    return np.stack(
        [np.stack([ii, real + 1j * imag], -1), np.stack([real - 1j * imag, qq], -1)], -2
    )
