"""The unknowns of a joint fit, and the coordinates in which they are fitted.

A point is a row: ω over the scale κ₀, then one coordinate for each unknown. An uncertain value has
the number of standard deviations by which it differs from the stated one. A free value has

    ln(κ/κ₀),   ln η,   ln(1 + 2n̄),   φ,   100 χ/κ₀,   artanh(ε/ε_c),   ω_off/κ₀.

So a step of 1 is a large but sensible change of each, a free drive stays below threshold, and the
valleys of the deviance (η n̄ or ε_c² − ε² constant) are nearly straight.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kposense.likelihood.trials import Conditions, Trials
from kposense.records import Array
from kposense.sensor import Sensor
from kposense.spectral.layout import Range
from kposense.spectral.measurement import DEVICE, Measurement
from kposense.theory.steady_spectrum import Devices
from kposense.theory.threshold import critical_drive

_MOST_DEVIATIONS = 8.0
_PAST_THRESHOLD = 1.5  # with Kerr, a free drive can reach this many times ε_c
_CHI = 0.01  # of κ₀
_FREE_BOUNDS = {
    "epsilon": (0.0, 8.0),
    "phi": (-math.inf, math.inf),
    "eta": (-30.0, 0.0),
    "thermal": (0.0, 45.0),
    "chi": (-50.0, 50.0),
}
_VALID = {"epsilon": (0, math.inf), "thermal": (0, math.inf), "kappa": (0, math.inf), "eta": (0, 1)}


class Unknown(NamedTuple):
    """One value of the device that the fit may change, in all the measurements at once.

    Attributes:
        sizes: for each measurement, its standard deviation; or if it is `free`, 1 where it applies.
        centre: where the prior of an uncertain value peaks, in standard deviations.
    """

    name: str
    sizes: tuple[float, ...]
    free: bool = False
    centre: float = 0.0

    @property
    def of_device(self) -> bool:
        """Whether it is a value of the sensor, and not one of the `Conditions`."""
        return self.name in DEVICE

    @property
    def last(self) -> int:
        """The last measurement to which it applies."""
        return int(np.flatnonzero(self.sizes)[-1])


def unknowns_of(measurements: Sequence[Measurement]) -> tuple[Unknown, ...]:
    """The uncertain values and the free ones. Each is common to the measurements that have it."""
    uncertain = [
        Unknown(name, tuple(each.uncertainties.get(name, 0.0) for each in measurements))
        for name in DEVICE
    ]
    free = [
        Unknown(name, tuple(float(name in each.free) for each in measurements), free=True)
        for name in DEVICE
    ]
    heated = dict.fromkeys(each.off for each in measurements if each.off and each.may_be_hot)
    free += [
        Unknown("off_omega", tuple(float(each.off is off) for each in measurements), free=True)
        for off in heated
    ]
    return tuple(unknown for unknown in uncertain + free if any(unknown.sizes))


@dataclass(frozen=True, eq=False)
class Parameters:
    """The stated sensors and their unknowns.

    Attributes:
        scale: κ₀.
        omegas, kappas: the ranges of ω, and of a free κ.
    """

    sensors: Sequence[Sensor]
    conditions: Sequence[Conditions]
    unknowns: tuple[Unknown, ...]
    scale: float
    omegas: Range
    kappas: Range

    @property
    def free(self) -> list[str]:
        """The names of the sensor's free values."""
        return [unknown.name for unknown in self.unknowns if unknown.free and unknown.of_device]

    @property
    def has_kerr(self) -> bool:
        """Whether χ is, or may become, other than zero."""
        return any(s.chi for s in self.sensors) or any(u.name == "chi" for u in self.unknowns)

    @cached_property
    def bounds(self) -> Array:
        """The lowest point and the highest."""
        ranges = [np.divide(self.omegas, self.scale), *map(self._range, self.unknowns)]
        return np.array(ranges).T

    @cached_property
    def prior_weights(self) -> Array:
        """1 for each coordinate that has a normal prior, and 0 for the others."""
        return np.array([0.0, *(not unknown.free for unknown in self.unknowns)])

    def prior_residuals(self, points: Array) -> Array:
        """By how many standard deviations each coordinate lies under the peak of its prior."""
        return self.prior_weights * ([0.0, *(each.centre for each in self.unknowns)] - points)

    def settings(self, points: Array) -> list[Trials]:
        """The values of each measurement at `points`."""
        stated = self._stated_trials(points[:, 0] * self.scale)
        columns = list(zip(self.unknowns, points.T[1:], strict=True))
        # A free drive comes last, since it is measured against a threshold that depends on κ.
        for unknown, x in sorted(columns, key=lambda pair: pair[0].name == "epsilon"):
            value = self._free_value(unknown, x, stated) if unknown.free else None
            for trials, size in zip(stated, unknown.sizes, strict=True):
                if size:
                    values = trials.column(unknown.name)
                    values[:] = values + size * x if value is None else value
        return stated

    def values(self, points: Array) -> Array:
        """ω and each unknown in its own unit, in the last measurement that has it."""
        settings = self.settings(points)
        columns = [settings[each.last].column(each.name) for each in self.unknowns]
        return np.transpose([points[:, 0] * self.scale, *columns])

    def stated(self, omegas: Array) -> Array:
        """The points of the stated values and the guesses, at each of `omegas`."""
        points = np.zeros((len(omegas), 1 + len(self.unknowns)))
        points[:, 0] = omegas / self.scale
        guesses = self._stated_trials(omegas)
        for column, unknown in enumerate(self.unknowns, 1):
            if unknown.free:
                points[:, column] = self._free_coordinate(unknown, guesses)
        return np.clip(points, *self.bounds)

    def with_line_at(self, points: Array, squared_pole: Array) -> Array:
        """`points`, with an unknown drive set so that κ²/4 + ω² − ε² is `squared_pole`."""
        points = points.copy()
        for column, unknown in enumerate(self.unknowns, 1):
            if unknown.name == "epsilon":
                devices = self.settings(points)[unknown.last].devices
                wanted = np.sqrt(
                    np.maximum(devices.epsilon**2 + devices.squared_pole - squared_pole, 0)
                )
                if unknown.free:
                    share = wanted / self._highest_drive(devices)
                    points[:, column] = np.arctanh(np.minimum(share, 1 - 1e-9))
                else:
                    points[:, column] += (wanted - devices.epsilon) / unknown.sizes[unknown.last]
        return np.clip(points, *self.bounds)

    def squared_pole(self, points: Array) -> Array:
        """κ²/4 + ω² − ε², in the measurement by which `with_line_at` goes."""
        drives = [unknown.last for unknown in self.unknowns if unknown.name == "epsilon"]
        return self.settings(points)[drives[-1] if drives else -1].devices.squared_pole

    def differences(self, points: Array, origin: Array) -> Array:
        """`points` − `origin`, of coordinates or of values. A free φ has a period of π."""
        differences = points - origin
        for column, unknown in enumerate(self.unknowns, 1):
            if unknown.free and unknown.name == "phi":
                differences[..., column] -= np.pi * np.round(differences[..., column] / np.pi)
        return differences

    def moved_to(self, point: Array, unknowns: Sequence[Unknown]) -> "Parameters":
        """Other unknowns, of sensors that are stated to be those at `point`."""
        settings = self.settings(point[np.newaxis])
        sensors = [each.devices.sensor(0) for each in settings]
        conditions = [each.rows(0).conditions for each in settings]
        return replace(self, sensors=sensors, conditions=conditions, unknowns=tuple(unknowns))

    def _stated_trials(self, omegas: Array) -> list[Trials]:
        return [
            Trials.at(*each, omegas) for each in zip(self.sensors, self.conditions, strict=True)
        ]

    def _range(self, unknown: Unknown) -> Range:
        if unknown.name == "off_omega":  # it may since have drifted into the prior
            low, high = np.divide(self.omegas, self.scale)
            margin = max((high - low) / 2, 1)
            return low - margin, high + margin
        if unknown.free:
            kappas = math.log(self.kappas[0] / self.scale), math.log(self.kappas[1] / self.scale)
            return _FREE_BOUNDS.get(unknown.name, kappas)
        low, high = -_MOST_DEVIATIONS, _MOST_DEVIATIONS
        least, most = _VALID.get(unknown.name, (-math.inf, math.inf))
        for sensor, size in zip(self.sensors, unknown.sizes, strict=True):
            if size:
                stated = getattr(sensor, unknown.name)
                low, high = (
                    max(low, 0.99 * (least - stated) / size),
                    min(high, (most - stated) / size),
                )
        return low, high

    def _free_value(self, unknown: Unknown, x: Array, settings: list[Trials]) -> Array:
        match unknown.name:
            case "kappa":
                return self.scale * np.exp(x)
            case "eta":
                return np.exp(x)
            case "thermal":
                return np.expm1(x) / 2
            case "chi":
                return _CHI * self.scale * x
            case "epsilon":
                return self._highest_drive(settings[unknown.last].devices) * np.tanh(x)
            case "off_omega":
                return self.scale * x
        return x

    def _free_coordinate(self, unknown: Unknown, settings: list[Trials]) -> Array:
        value = settings[unknown.last].column(unknown.name)
        match unknown.name:
            case "kappa":
                return np.log(value / self.scale)
            case "eta":
                return np.log(value)
            case "thermal":
                return np.log1p(2 * value)
            case "chi":
                return value / (_CHI * self.scale)
            case "epsilon":
                share = value / self._highest_drive(settings[unknown.last].devices)
                return np.arctanh(np.minimum(share, 1 - 1e-6))
            case "off_omega":
                return value / self.scale
        return value

    def _highest_drive(self, devices: Devices) -> Array:
        critical = devices.kappa * critical_drive(devices.omega / devices.kappa)
        return critical * (_PAST_THRESHOLD if self.has_kerr else 1)
