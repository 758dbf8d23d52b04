"""Drives and the threshold as the pump's power in dBm. ε goes as the root of the power."""

import math

from kposense.fit.device import threshold_margin
from kposense.fit.result import is_locked
from kposense.lab.result import Estimate, Fitted
from kposense.lab.settings import Settings


def threshold_power(found: Estimate, first: Settings) -> Fitted | None:
    """The power at which ε = √(ω² + κ²/4), at the first traces' pump frequency, if it is known."""
    joint = found._fit
    needed = {"epsilon", "kappa"} if is_locked(joint.fit) else {"epsilon", "kappa", "omega"}
    is_known = found.fit_ok and ("epsilon" in first.free or first.sensor.epsilon)
    if first.pump_power is None or not is_known or needed & {*found.undetermined}:
        return None
    margin, std = threshold_margin(joint.fit, joint.marginal)
    return Fitted(value=first.pump_power + margin, std=std)


def power_change(epsilon: float, found: Estimate | None, last: Settings) -> float | None:
    """By how many dB to raise the last pump to get `epsilon`, if the last drive is known."""
    before = last.sensor.epsilon
    if "epsilon" in last.free:
        is_known = found and found.fit_ok and "epsilon" not in found.undetermined
        before = found.sensor.epsilon if found and is_known else 0.0
    return 20 * math.log10(epsilon / before) if epsilon and before else None
