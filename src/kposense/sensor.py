"""The device and its settings: all that is known, which is all but the frequency."""

from dataclasses import dataclass, fields

from kposense._checks import InputError, finite, non_negative, positive


@dataclass(frozen=True)
class Sensor:
    """A parametric oscillator and its homodyne detector: all that is known, which is all but ω.

        H = ω a†a + (ε/2)(a†² + a²) + χ a†²a²
        dy = √(2κη) ⟨x cos φ + p sin φ⟩ dt + dw

    Every rate is angular and in one unit. Use `dataclasses.replace` to change a setting.

    Attributes:
        epsilon: amplitude ε of the parametric drive.
        phi: homodyne phase φ, in radians.
        eta: share η of the lost photons that the detector sees, in (0, 1].
        kappa: total decay rate κ of the energy.
        thermal: mean photon number of the undriven oscillator. The detector's floor stays vacuum.
        chi: Kerr coefficient χ.

    Example:
        >>> import kposense as kp
        >>> from dataclasses import replace
        >>> sensor = kp.Sensor(epsilon=1.0, phi=0.1, eta=0.2)
        >>> replace(sensor, epsilon=0.9).epsilon, sensor.kappa
        (0.9, 1.0)
    """

    epsilon: float
    phi: float
    eta: float
    kappa: float = 1.0
    thermal: float = 0.0
    chi: float = 0.0

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, finite(field.name, getattr(self, field.name)))
        non_negative("epsilon", self.epsilon)
        non_negative("thermal", self.thermal)
        positive("kappa", self.kappa)
        if not 0 < self.eta <= 1:
            raise InputError(f"eta must lie in (0, 1], not at {self.eta:g}")


def in_kappa_units(sensor: Sensor) -> Sensor:
    """The same device in reduced units, κ = 1. The code calls such a sensor `reduced`."""
    kappa = sensor.kappa
    return Sensor(
        sensor.epsilon / kappa, sensor.phi, sensor.eta, 1.0, sensor.thermal, sensor.chi / kappa
    )


def require_sensor(sensor: object) -> None:
    """Refuse anything but a `Sensor`, as when two arguments are swapped."""
    if not isinstance(sensor, Sensor):
        raise InputError(f"sensor must be a kp.Sensor, not {type(sensor).__name__}")


def require_linear(sensor: Sensor, what: str) -> None:
    """Refuse a Kerr device in a function that holds only without Kerr."""
    require_sensor(sensor)
    if sensor.chi != 0:
        raise InputError(
            f"{what} holds only at chi = 0, not at chi = {sensor.chi:g}; "
            "pass dataclasses.replace(sensor, chi=0) to get the linear device's value"
        )
