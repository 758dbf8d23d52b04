"""The settings for the next stretch of a record that is still running.

`next_settings` plans a batch of long records, once. Here the choice is made again and again, so
the risk must hold over all the choices, and a phase is judged by a short stretch (see `phase`).
"""

import math
from dataclasses import replace

import numpy as np

from kposense.control.lower_bound import LowerBound
from kposense.control.next_settings import representatives, safe_drive
from kposense.control.phase import QUANTILES, discriminating_phase
from kposense.control.protection import Ceiling
from kposense.inference.density import Posterior
from kposense.sensor import Sensor, in_kappa_units
from kposense.theory.kerr.validity import most_photons

_BIAS_SHARE = 0.5  # of the error bar now; a run's mean of that is twice its last value
_FEWEST_PHOTONS = 0.05


def steer(
    found: Posterior,
    sensor: Sensor,
    cap: float,
    bound: LowerBound,
    variance: float,
    ceiling: Ceiling,
) -> Sensor:
    """The drive that reaches `cap` at the most dangerous frequency not ruled out, and its phase.

    Args:
        variance: what the variance of ω may gain before the next choice.
        ceiling: on the drive. While it awaits the pump, the phase is the one that shows that best.
    """
    nearest, risk = bound.omega, bound.risk
    omegas = representatives(found, abs(nearest), QUANTILES)
    # `nearest` lies a margin under the bulk of the posterior. At this risk, ω may also diffuse by
    # √(2 ln(1/risk) variance), and the two add in quadrature.
    margin = np.abs(omegas).min() - abs(nearest)
    least = max(abs(nearest) + margin - math.sqrt(margin**2 - 2 * math.log(risk) * variance), 0)
    if sensor.chi:  # the filters' bias must stay under the error bar as that shrinks
        unbiased = most_photons(sensor, nearest, _BIAS_SHARE * found.std)
        cap = min(cap, max(unbiased, sensor.thermal + _FEWEST_PHOTONS))
    epsilon = min(safe_drive(sensor, least, omegas, cap), ceiling.epsilon)
    driven, kappa = replace(sensor, epsilon=epsilon), sensor.kappa
    held = ceiling.awaits_pump and epsilon == ceiling.epsilon
    phi = discriminating_phase(
        in_kappa_units(driven), omegas / kappa, nearest / kappa, from_vacuum=held
    )
    return replace(driven, phi=phi)
