"""The values at which Whittle's likelihood is evaluated, for many trials at once."""

from typing import Any, NamedTuple

import numpy as np

from kposense.records import Array
from kposense.sensor import Sensor
from kposense.theory.steady_spectrum import Devices


class Conditions(NamedTuple):
    """What shapes a measurement's traces, beside its sensor. Each is a number, or one a trial.

    Attributes:
        offset: its detuning less ω.
        ripple: the share by which its pump is stronger than ε says.
        aliasing: the aliased noise over the vacuum's, which acts as a loss.
        jitter: the rms jitter of the local oscillator's phase.
        off_omega: the detuning while the pump-off trace was taken, which shows if there is heat.
        gain, skew, gain_bend, tilt, bend, delay: of an I/Q chain, as in `spectral.mixer`.
    """

    offset: Any = 0.0
    ripple: Any = 0.0
    aliasing: Any = 0.0
    jitter: Any = 0.0
    off_omega: Any = 0.0
    gain: Any = 0.0
    skew: Any = 0.0
    gain_bend: Any = 0.0
    tilt: Any = 0.0
    bend: Any = 0.0
    delay: Any = 0.0


class Trials(NamedTuple):
    """One measurement's device and conditions, with an entry for each trial."""

    devices: Devices
    conditions: Conditions

    @classmethod
    def at(cls, sensor: Sensor, conditions: Conditions, omegas: Array) -> "Trials":
        """One sensor at each of `omegas`."""
        columns = (np.full(len(omegas), value) for value in conditions)
        return cls(Devices.at(sensor, omegas + conditions.offset), Conditions(*columns))

    @property
    def pump_on(self) -> Devices:
        """The devices of the trace itself."""
        return self._devices(epsilon=self.devices.epsilon * (1 + self.conditions.ripple))

    @property
    def pump_off(self) -> Devices:
        """The devices of the pump-off trace."""
        omega = self.conditions.off_omega
        return self._devices(omega=omega, epsilon=np.zeros_like(omega))

    def _devices(self, **values: Array) -> Devices:
        return self.devices._replace(
            eta=self.devices.eta / (1 + self.conditions.aliasing), **values
        )

    def column(self, name: str) -> Array:
        """The values of one field, which may be changed in place."""
        return getattr(self.conditions if name in Conditions._fields else self.devices, name)

    def rows(self, index: Any) -> "Trials":
        """Some of the trials."""
        return Trials(self.devices.rows(index), Conditions(*(c[index] for c in self.conditions)))
