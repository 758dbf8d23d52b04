"""The measurement on the other side of the pump, at a detuning of −ω and the same power.

With ε unknown, one side measures its distance to threshold far better than ω. The difference of the
two sides' distances gives ω, whatever ε and κ are.
"""

from dataclasses import replace

from kposense.control.basis import basis_for_drive, with_moved_pump
from kposense.control.next_settings import NextSettings, next_settings
from kposense.inference.density import Posterior
from kposense.sensor import Sensor
from kposense.theory.threshold import critical_drive

_LEAST_DETUNING = 0.25  # in κ


def mirrored_settings(
    found: Posterior, sensor: Sensor, *, max_photons: float, risk: float, ripple: float
) -> tuple[NextSettings, float]:
    """Settings that are safe on both sides, and how far to raise the pump's frequency.

    Args:
        ripple: the uncertainty of the pump's amplitude at the new frequency, as a share.
    """
    basis = basis_for_drive(found, sensor)
    detuning = basis.posterior.mean
    critical = float(critical_drive(detuning, basis.sensor.kappa))
    other_side = with_moved_pump(found, -2 * detuning, ripple, critical)
    here, there = (
        next_settings(side, sensor, max_photons=max_photons, risk=risk / 2)
        for side in (found, other_side)
    )
    limiting = min(here, there, key=lambda side: side.sensor.epsilon)
    driven = replace(there.sensor, epsilon=limiting.sensor.epsilon)
    notes = [*here.warnings, *there.warnings]
    if abs(detuning) < _LEAST_DETUNING * driven.kappa:
        notes.append("the detuning is so small that its other side adds little; detune further")
    return NextSettings(
        driven,
        min(here.threshold_risk + there.threshold_risk, 1.0),
        limiting.fisher_rate,
        tuple(dict.fromkeys(notes)),
    ), 4 * detuning
