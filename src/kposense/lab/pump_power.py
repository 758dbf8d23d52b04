"""A drive as the pump's power in dB. ε goes as the root of the power."""

import math

from kposense.lab.result import Estimate
from kposense.lab.settings import Settings


def power_change(epsilon: float, found: Estimate | None, last: Settings) -> float | None:
    """By how many dB to raise the last pump to get `epsilon`, if the last drive is known."""
    before = last.sensor.epsilon
    if "epsilon" in last.free:
        is_known = found and found.fit_ok and "epsilon" not in found.undetermined
        before = found.sensor.epsilon if found and is_known else 0.0
    return 20 * math.log10(epsilon / before) if epsilon and before else None
