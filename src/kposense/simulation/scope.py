"""What a scope would save of a simulated oscillator."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from kposense.records import Array
from kposense.sensor import Sensor
from kposense.simulation.seeds import Seed
from kposense.simulation.simulate import simulate


@dataclass(frozen=True)
class Scope:
    """An amplifier with one pole, and a digitiser that samples its output.

    Attributes:
        dt: the step.
        corner: the low-pass's angular frequency.
        noise: the deviation of the filtered vacuum, in volts.
        reach: the digitiser's range on either side of zero, in volts.
        finer: the filter runs at this many steps a sample, so that its tail is aliased.
    """

    dt: float
    corner: float
    noise: float = 0.01
    offset: float = 0.004
    reach: float = 0.128
    bits: int = 8
    finer: int = 4

    def record(
        self, sensor: Sensor, omega: float, duration: float, *, seed: Seed, n: int = 1
    ) -> Array:
        """Volts in the steady state, shaped (n, samples)."""
        step, settling = self.dt / self.finer, math.ceil(20 / (self.corner * self.dt))
        samples = round(duration / self.dt) + settling
        dy = simulate(sensor, omega, samples * self.dt, step, n, seed=seed, start="steady").dy
        kept = math.exp(-self.corner * step)
        gain = self.noise * math.sqrt((1 - kept**2) / step)
        volts = lfilter([gain], [1, -kept], dy)[:, settling * self.finer :: self.finer]
        return self.digitised(volts + self.offset)

    def digitised(self, volts: Array) -> Array:
        """Round to the nearest code, and clip at the rails."""
        half = 2 ** (self.bits - 1)
        return np.clip(np.rint(volts * (half / self.reach)), -half, half - 1) * (self.reach / half)
