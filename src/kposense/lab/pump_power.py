"""Drives and the threshold as the pump's power in dBm. ε goes as the root of the power."""

import math

import numpy as np

from kposense.lab.result import Estimate, Fitted
from kposense.lab.settings import Settings
from kposense.theory.threshold import critical_drive


def threshold_power(found: Estimate, first: Settings) -> Fitted | None:
    """The power at which ε = √(ω² + κ²/4), at the first traces' pump frequency, if it is known."""
    if first.pump_power is None or not found.fit_ok or {"epsilon", "kappa"} & {*found.undetermined}:
        return None
    epsilon, kappa = (
        found.device[name]["value"] if first.is_fitted(name) else first.stated(name)
        for name in ("epsilon", "kappa")
    )
    if not epsilon or "omega" in found.undetermined:
        return None
    omega = found.posterior.mode  # which goes with the device's best values
    critical = float(critical_drive(omega, kappa))
    of_device = {"epsilon": -1 / epsilon, "kappa": kappa / (4 * critical**2)}
    of_device = {name: slope for name, slope in of_device.items() if first.is_fitted(name)}
    slopes = np.array([omega / critical**2, *(of_device.get(name, 0.0) for name in found.device)])
    std = 20 / math.log(10) * math.sqrt(max(slopes @ found.covariance @ slopes, 0))
    return Fitted(value=first.pump_power + 20 * math.log10(critical / epsilon), std=std)


def power_change(epsilon: float, found: Estimate | None, last: Settings) -> float | None:
    """By how many dB to raise the last pump to get `epsilon`, if the last drive is known."""
    before = last.sensor.epsilon
    if "epsilon" in last.free:
        is_known = found and found.fit_ok and "epsilon" not in found.undetermined
        before = found.sensor.epsilon if found and is_known else 0.0
    return 20 * math.log10(epsilon / before) if epsilon and before else None
