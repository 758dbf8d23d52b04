"""How fast a homodyne record learns the frequency, and the phase at which it learns fastest."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from kposense.records import Array
from kposense.sensor import Sensor, in_kappa_units, require_linear
from kposense.theory.spectrum import Factors, Linear, factors
from kposense.theory.threshold import require_stable

COMPLEX_STEP = 1e-40  # an imaginary step gives a derivative with no loss of digits
_RIVALS, _ZOOMS = 8, 12  # peaks in φ that are followed to their tops, and in how many steps


def fisher_rate(sensor: Sensor, omega: float) -> float:
    """k_F = (1/4π) ∫ (∂ ln S/∂ω)² dν: the Fisher information that a long record gains per time."""
    require_linear(sensor, "fisher_rate")
    require_stable(sensor, omega)
    return float(rates(in_kappa_units(sensor), omega / sensor.kappa, sensor.phi)) / sensor.kappa


def optimal_phase(sensor: Sensor, omega: float) -> float:
    """The φ in [0, π) with the highest k_F. `sensor.phi` is ignored."""
    require_linear(sensor, "optimal_phase")
    require_stable(sensor, omega)
    reduced, omega = in_kappa_units(sensor), omega / sensor.kappa
    return highest_phase(partial(rates, reduced, omega), float(squeezed_phase(reduced, omega)))[0]


def rates(reduced: Linear, omega: ArrayLike, phi: ArrayLike) -> Array:
    """k_F at κ = 1, below threshold. `omega` and `phi` broadcast."""
    return rates_of(factors(reduced, np.asarray(omega) + 1j * COMPLEX_STEP, phi))


def rates_of(stepped: Factors) -> Array:
    """k_F, from factors whose imaginary parts are COMPLEX_STEP times their slopes in ω.

    Whittle's integral is the squared H₂ norm of ∂n/n − ∂d/d, which residues give in closed form.
    """
    d0, n0, n1 = (part.real for part in stepped)
    dd0, dn0, dn1 = (part.imag / COMPLEX_STEP for part in stepped)
    zeros = (dn1**2 + dn0**2 / n0) / (2 * n1)
    poles = dd0**2 / (2 * d0)
    overlap = dd0 * (dn0 * (1 + n1) + dn1 * (d0 - n0))
    return zeros + poles - 2 * overlap / ((n0 - d0) ** 2 + (1 + n1) * (n0 + n1 * d0))


def highest_phase(merit: Callable[[Array], Array], squeezed: float) -> tuple[float, float]:
    """The φ in [0, π) with the highest `merit`, and that value, from a `phase_grid`."""
    grid = phase_grid(squeezed)
    values = merit(grid)
    tops = np.flatnonzero((values[1:-1] >= values[:-2]) & (values[1:-1] >= values[2:]))
    tops = tops[np.argsort(-values[tops + 1])[:_RIVALS]]
    low, high = grid[tops], grid[tops + 2]
    for _ in range(_ZOOMS):
        phases = np.linspace(low, high, 17)
        values = merit(phases)
        best = phases[values.argmax(axis=0), np.arange(len(tops))]
        low, high = best - (high - low) / 16, best + (high - low) / 16
    phi = best[values.max(axis=0).argmax()] % np.pi % np.pi  # −1e-20 % π rounds to π
    return float(phi), float(values.max())


def phase_grid(squeezed: float) -> Array:
    """Rising phases over a period of k_F, which resolve it however near the threshold is.

    There two narrow peaks close in on the `squeezed` quadrature, so the grid does too.
    """
    near = np.geomspace(1e-13, 0.1, 400)
    return squeezed + np.unique([*near, *-near, *np.linspace(-1.6, 1.6, 641)])


def squeezed_phase(reduced: Linear, omega: ArrayLike) -> Array:
    """The phase with the least noise at zero frequency. S(0) is a sinusoid in 2φ."""
    at = [factors(reduced, omega, phi).n0 ** 2 for phi in np.arange(4) * np.pi / 4]
    return np.arctan2(at[3] - at[1], at[2] - at[0]) / 2
