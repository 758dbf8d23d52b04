"""Whether records have the scale that the EKF assumes, which it cannot tell by itself."""

import math

import numpy as np

from kposense.records import Records
from kposense.sensor import Sensor

_RECORDS, _STEPS = 256, 4096  # the most that are read, spread over the set
_SIGNIFICANT, _HARMLESS = 6, 0.02  # deviations, and a share of the variance


def scale_warning(records: Records, sensor: Sensor, prior: tuple[float, float]) -> str | None:
    """What to say if the white floor of the noise is not the vacuum's.

    The floor is half the mean square of the step from one sample to the next, over dt. A signal of
    power P at rates up to r changes that by under (r dt)² + P r dt, so no ω needs to be known.
    """
    dy = np.asarray(records.dy)[:: math.ceil(len(records.dy) / _RECORDS), :_STEPS].real
    if dy.shape[1] < 2:
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        power = float(np.mean(np.square(dy), dtype=float)) / records.dt
        floor = float(np.mean(np.square(np.diff(dy)), dtype=float)) / (2 * records.dt)
    turn = records.dt * (sensor.kappa + sensor.epsilon + max(map(abs, prior)))
    allowed = _HARMLESS + turn**2 + _SIGNIFICANT * math.sqrt(3 / (dy.size - len(dy)))
    if math.isnan(floor) or math.exp(-allowed) < floor < 1 + allowed + turn * abs(power - floor):
        return None
    is_rate = 0.5 < floor * records.dt**2 < 2 and not 0.5 < records.dt < 2
    hint = "; this looks like the current dy/dt, so multiply it by dt" if is_rate else ""
    return (
        f"the records' noise floor has {floor:.3g} times the vacuum's variance, so the EKF's "
        f"estimates cannot be trusted; dy must be scaled so that the vacuum's has variance dt{hint}"
    )
