"""The settings for the next stretch of a record that is still running.

`next_settings` plans a batch of long records, once. Here the choice is made again and again, so
the risk must hold over all the choices, and a phase is judged by a short stretch (see `phase`).
"""

import math

import numpy as np

from kposense._kernels.jit import kernel
from kposense.control.lower_bound import LowerBound
from kposense.control.next_settings import safe_drive
from kposense.control.phase import QUANTILES, discriminating_phase
from kposense.control.protection import Ceiling
from kposense.inference.density import Posterior
from kposense.records import Array
from kposense.sensor import Sensor, in_kappa_units, with_settings
from kposense.theory.kerr.validity import most_photons
from kposense.theory.threshold import drive_for_photons

_BIAS_SHARE = 0.5  # of the error bar now; a run's mean of that is twice its last value
_FEWEST_PHOTONS = 0.05


def steer(
    omega: Array,
    density: Array,
    sensor: Sensor,
    cap: float,
    bound: LowerBound,
    variance: float,
    ceiling: Ceiling,
    drive_at_zero: float,
) -> Sensor:
    """The drive that reaches `cap` at the most dangerous frequency not ruled out, and its phase.

    With I and Q all phases are equally good, and the sensor keeps its own.

    Args:
        density: that of the posterior at the rising `omega`, up to a factor.
        variance: what the variance of ω may gain before the next choice.
        ceiling: on the drive. While it awaits the pump, the phase is the one that shows that best.
        drive_at_zero: as in `protection.Doubts`.
    """
    nearest, risk = bound.omega, bound.risk
    omegas, margin = _representatives(omega, density, nearest)
    # `nearest` lies a margin under the bulk of the posterior. At this risk, ω may also diffuse by
    # √(2 ln(1/risk) variance), and the two add in quadrature.
    least = max(abs(nearest) + margin - math.sqrt(margin**2 - 2 * math.log(risk) * variance), 0)
    if sensor.chi:  # the filters' bias must stay under the error bar as that shrinks
        unbiased = most_photons(sensor, nearest, _BIAS_SHARE * Posterior(omega, density).std)
        cap = min(cap, max(unbiased, sensor.thermal + _FEWEST_PHOTONS))
        safe = safe_drive(sensor, least, omegas[:QUANTILES], cap)
    else:
        safe = drive_for_photons(sensor, least, cap) * (1.0 if nearest else drive_at_zero)
    epsilon, phi = min(safe, ceiling.epsilon), sensor.phi
    if sensor.currents == 1:
        held = ceiling.awaits_pump and epsilon == ceiling.epsilon
        driven = in_kappa_units(with_settings(sensor, epsilon, phi))
        phi = discriminating_phase(driven, omegas / sensor.kappa, from_vacuum=held)
    return with_settings(sensor, epsilon, phi)


@kernel
def _representatives(omega: Array, density: Array, nearest: float) -> tuple[Array, float]:
    """`next_settings.representatives`, compiled, and then `nearest` itself.

    Returns:
        Those frequencies, and by how much the least of the quantiles is larger than `nearest`.
    """
    below = np.zeros(len(omega))
    for i in range(len(omega) - 1):
        below[i + 1] = below[i] + (density[i] + density[i + 1]) * (omega[i + 1] - omega[i]) / 2
    omegas, least, i = np.full(QUANTILES + 1, nearest), np.inf, 0
    for k in range(QUANTILES):
        mass = (k + 0.5) / QUANTILES * below[-1]
        while below[i + 1] < mass:
            i += 1
        rest, width = mass - below[i], omega[i + 1] - omega[i]
        there = math.sqrt(
            max(density[i] ** 2 + 2 * (density[i + 1] - density[i]) / width * rest, 0)
        )
        quantile = omega[i] + min(2 * rest / (density[i] + there), width)
        size = max(abs(quantile), abs(nearest))
        omegas[k], least = math.copysign(size, quantile), min(least, size)
    return omegas, least - abs(nearest)
