"""What the EKF can bear. Apart from it, so that checking a config loads no numba."""

import warnings

from kposense._checks import InputError
from kposense.sensor import Sensor, require_homodyne

_COARSEST = 0.2  # in 1/κ, however slowly the oscillator turns


def check_sensor(sensor: Sensor) -> None:
    """Refuse I and Q, and warn the caller's caller of Kerr or heat, which the model leaves out."""
    require_homodyne(sensor, "the paper's EKF")
    if sensor.chi or sensor.thermal:
        warnings.warn("the paper's EKF holds only at chi = 0 and thermal = 0", stacklevel=3)


def check_step(dt: float, sensor: Sensor, prior: tuple[float, float]) -> None:
    """Refuse a dt at which the filter's Euler step is unstable somewhere in the prior, or I and Q.

    σ relaxes with eigenvalues λ = −κ ± 2i√(ω² − ε²), and |1 + λ dt| < 1 needs dt < 2κ/|λ|².
    """
    require_homodyne(sensor, "the paper's EKF")
    turning = max(max(map(abs, prior)) ** 2 - sensor.epsilon**2, 0)
    limit = min(2 * sensor.kappa / (sensor.kappa**2 + 4 * turning), _COARSEST / sensor.kappa)
    if dt > limit:
        raise InputError(
            f"dt = {dt:g} is too coarse for the EKF, whose step is unstable above "
            f"dt = {limit:.3g} with this prior and drive"
        )
