"""The rate at which a record gains Fisher information, and the phase that maximises it."""

from collections.abc import Callable
from functools import partial
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from kposense.records import Array
from kposense.sensor import Sensor, in_kappa_units, require_linear
from kposense.theory.elementwise import Numbers, each, float_or_array
from kposense.theory.fisher_iq import iq_rates_of
from kposense.theory.spectrum import COMPLEX_STEP, Factors, Linear, factors
from kposense.theory.threshold import stable_frequencies

_CANDIDATES = 8  # local maxima in φ that are refined
_REFINEMENTS = 12  # each makes the bracket of a maximum eight times narrower


@overload
def fisher_rate(sensor: Sensor, omega: float) -> float: ...
@overload
def fisher_rate(sensor: Sensor, omega: Numbers) -> Array: ...
def fisher_rate(sensor: Sensor, omega: float | Numbers) -> float | Array:
    """The Fisher information on ω that a long record gains in unit time.

        k_F = (1/4π) ∫ (∂ ln S/∂ω)² dν

    S(ν) is the photocurrent's steady spectrum, and ν runs over both signs. After a long time T, the
    variance of an unbiased estimate is at least 1/(k_F T). With heterodyne detection S is the 2 × 2
    matrix of I and Q, the integrand is tr[(S⁻¹ ∂S/∂ω)²], and k_F does not depend on φ.

    Args:
        sensor: the device, without Kerr.
        omega: the true detuning ω, below threshold: a number, or an array of any shape.

    Returns:
        k_F, in the reciprocal of the rates' unit: a float for a number, and else an array shaped
        like `omega`.

    Example:
        >>> import kposense as kp
        >>> sensor = kp.Sensor(epsilon=1.0, phi=0.1072, eta=1.0)
        >>> round(kp.fisher_rate(sensor, omega=1.0), 1)
        178.8
        >>> kp.fisher_rate(sensor, omega=[1.0, 1.5, 2.0]).round(1).tolist()
        [178.8, 1.8, 0.6]
        >>> round(kp.fisher_rate(kp.Sensor(1.009, 0, eta=0.5, detection="heterodyne"), 1.0), 2)
        16.46
    """
    require_linear(sensor, "fisher_rate")
    omegas = stable_frequencies(sensor, omega) / sensor.kappa
    return float_or_array(rates(in_kappa_units(sensor), omegas, sensor.phi) / sensor.kappa)


@overload
def optimal_phase(sensor: Sensor, omega: float) -> float: ...
@overload
def optimal_phase(sensor: Sensor, omega: Numbers) -> Array: ...
def optimal_phase(sensor: Sensor, omega: float | Numbers) -> float | Array:
    """The homodyne phase at which a record says most about ω: φ_opt = argmax k_F(φ).

    With heterodyne detection all phases are equally good, and the sensor keeps its own.

    Args:
        sensor: the device, without Kerr. With homodyne detection its `phi` is ignored.
        omega: the true detuning ω, below threshold: a number, or an array of any shape.

    Returns:
        φ_opt in radians, in [0, π): a float for a number, and else an array shaped like `omega`.

    Example:
        >>> import kposense as kp
        >>> round(kp.optimal_phase(kp.Sensor(epsilon=1.0, phi=0, eta=1.0), omega=1.0), 4)
        0.1072
    """
    require_linear(sensor, "optimal_phase")
    reduced, omegas = in_kappa_units(sensor), stable_frequencies(sensor, omega) / sensor.kappa

    def best(w: float) -> float:
        if sensor.currents == 2:
            return sensor.phi % np.pi % np.pi
        return highest_phase(partial(rates, reduced, w), float(squeezed_phase(reduced, w)))[0]

    return float_or_array(each(best, omegas))


def rates(reduced: Sensor, omega: ArrayLike, phi: ArrayLike) -> Array:
    """k_F at κ = 1, below threshold. `omega` and `phi` broadcast."""
    stepped = np.asarray(omega) + 1j * COMPLEX_STEP
    return stepped_rates(reduced, stepped, phi, 0.0, reduced.currents)


def stepped_rates(linear: Linear, omega: Any, phi: ArrayLike, turn: Any, currents: int) -> Array:
    """k_F of a device whose axes have a `turn`, and whose values carry a complex step in ω."""
    if currents == 2:
        return iq_rates_of(linear, omega, turn) * np.ones(np.shape(phi))
    return rates_of(factors(linear, omega, phi - turn))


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


def highest_phase(objective: Callable[[Array], Array], squeezed: float) -> tuple[float, float]:
    """The φ in [0, π) with the highest `objective`, and that value, from a `phase_grid`."""
    grid = phase_grid(squeezed)
    values = objective(grid)
    maxima = np.flatnonzero((values[1:-1] >= values[:-2]) & (values[1:-1] >= values[2:]))
    maxima = maxima[np.argsort(-values[maxima + 1])[:_CANDIDATES]]
    low, high = grid[maxima], grid[maxima + 2]
    for _ in range(_REFINEMENTS):
        phases = np.linspace(low, high, 17)
        values = objective(phases)
        best = phases[values.argmax(axis=0), np.arange(len(maxima))]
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
    phases = (np.arange(4) * np.pi / 4).reshape(4, *[1] * np.ndim(omega))
    at = factors(reduced, omega, phases).n0 ** 2
    return np.arctan2(at[3] - at[1], at[2] - at[0]) / 2
