"""The unknowns of a joint fit, and the coordinates in which they are fitted.

A point is a row: ω over the scale κ₀, then one coordinate for each unknown. An uncertain value has
the number of standard deviations by which it differs from the stated one. A free value has

    ln(κ/κ₀),   ln η,   ln(1 + 2n̄),   φ,   100 χ/κ₀,   artanh(ε/ε_c),   ω_off/κ₀,   ln(1 + 100σ²),

with σ the jitter, and a term of the mixer is its own coordinate.
So a step of 1 is a large but sensible change of each, a free drive stays below threshold, and the
valleys of the deviance (η n̄ or ε_c² − ε² constant) are nearly straight.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from kposense.inference.joint.unknowns import Unknown
from kposense.likelihood.trials import Conditions, Trials
from kposense.records import Array
from kposense.sensor import Sensor
from kposense.spectral.layout import Range
from kposense.spectral.measurement import MOST_JITTER
from kposense.spectral.mixer import TERMS
from kposense.theory.threshold import critical_drive

_MOST_DEVIATIONS = 8.0
_PAST_THRESHOLD = 1.5  # with Kerr, a free drive can reach this many times ε_c
_JITTER = 0.1  # in radians. The spectrum is linear in σ², so that is the coordinate for a small one
_CHI = 0.01  # of κ₀
_FREE_BOUNDS = {
    "epsilon": (0.0, 8.0),
    "phi": (-math.inf, math.inf),
    "thermal": (0.0, 45.0),
    "chi": (-50.0, 50.0),
    "jitter": (0.0, math.log1p((MOST_JITTER / _JITTER) ** 2)),
    **dict.fromkeys(TERMS, (-7.0, 7.0)),
    "skew": (-1.5, 1.5),
}
_POSITIVE = ("epsilon", "thermal", "kappa", "eta")


@dataclass(frozen=True, eq=False)
class Parameters:
    """The stated sensors and their unknowns.

    Attributes:
        scale: κ₀.
        omegas, kappas: the ranges of ω, and of a free κ.
        correlations: between the priors of two uncertain values, by their names in sorted order.
    """

    sensors: Sequence[Sensor]
    conditions: Sequence[Conditions]
    unknowns: tuple[Unknown, ...]
    scale: float
    omegas: Range
    kappas: Range
    correlations: Mapping[tuple[str, str], float] = field(default_factory=dict)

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

    @cached_property
    def prior_root(self) -> Array:
        """W, such that WᵀW is the information of the priors. Its other rows are zero."""
        names = ["", *(None if each.free else each.name for each in self.unknowns)]
        matrix = np.eye(len(names))
        for (one, other), correlation in self.correlations.items():
            if one in names and other in names:
                i, j = names.index(one), names.index(other)
                matrix[i, j] = matrix[j, i] = correlation
        return self.prior_weights[:, np.newaxis] * np.linalg.inv(np.linalg.cholesky(matrix))

    def prior_residuals(self, points: Array) -> Array:
        """Independent residuals of the priors, in standard deviations."""
        return [0.0, *(each.centre for each in self.unknowns)] - points @ self.prior_root.T

    def settings(self, points: Array) -> list[Trials]:
        """The values of each measurement at `points`."""
        stated = self._stated_trials(points[:, 0] * self.scale)
        columns = list(zip(self.unknowns, points.T[1:], strict=True))
        # A free drive comes last, since it is measured against a threshold that depends on κ.
        for unknown, x in sorted(columns, key=lambda pair: pair[0].name == "epsilon"):
            value = self._free_value(unknown, x, stated) if unknown.free else None
            for k, (trials, size) in enumerate(zip(stated, unknown.sizes, strict=True)):
                if size:
                    values = trials.column(unknown.name)
                    values[:] = (
                        values + size * x if value is None else unknown.offset(k) + size * value
                    )
        return stated

    def values(self, points: Array) -> Array:
        """ω and each unknown in its own unit, in the first measurement that has it."""
        settings = self.settings(points)
        columns = [settings[each.first].column(each.name) for each in self.unknowns]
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

    def at_omega(self, point: Array, omega: float) -> Array:
        """The point of the same device at another ω, on which a free drive's coordinate depends."""
        moved = self.moved_to(point, self.unknowns).stated(np.array([omega]))[0]
        return np.where(self.prior_weights, point, moved)

    def with_line_at(self, points: Array, squared_pole: Array) -> Array:
        """`points`, with an unknown drive set so that κ²/4 + ω² − ε² is `squared_pole`."""
        points = points.copy()
        for column, unknown in enumerate(self.unknowns, 1):
            if unknown.name == "epsilon":
                settings = self.settings(points)
                devices = settings[unknown.last].devices
                wanted = np.sqrt(
                    np.maximum(devices.epsilon**2 + devices.squared_pole - squared_pole, 0)
                )
                if unknown.free:
                    share = (
                        wanted
                        / unknown.sizes[unknown.last]
                        / self._highest_drive(unknown, settings)
                    )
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
        sensors = [
            each.devices.sensor(0, stated.detection)
            for each, stated in zip(settings, self.sensors, strict=True)
        ]
        conditions = [each.rows(0).conditions for each in settings]
        return replace(
            self, sensors=sensors, conditions=conditions, unknowns=tuple(unknowns), correlations={}
        )

    def _stated_trials(self, omegas: Array) -> list[Trials]:
        return [
            Trials.at(*each, omegas) for each in zip(self.sensors, self.conditions, strict=True)
        ]

    def _range(self, unknown: Unknown) -> Range:
        if unknown.name == "off_omega":  # it may since have drifted into the prior
            offsets = [each.offset for each in self.conditions]
            low, high = np.add(self.omegas, [min(offsets), max(offsets)]) / self.scale
            margin = max((high - low) / 2, 1)
            return low - margin, high + margin
        if unknown.free and unknown.name == "eta":
            return -30.0, -math.log(max(sensor.currents for sensor in self.sensors))
        if unknown.free:
            kappas = math.log(self.kappas[0] / self.scale), math.log(self.kappas[1] / self.scale)
            return _FREE_BOUNDS.get(unknown.name, kappas)
        low, high = -_MOST_DEVIATIONS, _MOST_DEVIATIONS
        for sensor, conditions, size in zip(
            self.sensors, self.conditions, unknown.sizes, strict=True
        ):
            if size and unknown.name in _POSITIVE:
                low = max(low, -0.99 * getattr(sensor, unknown.name) / size)
            if size and unknown.name == "aliasing":
                low = max(low, -conditions.aliasing / size)
            if size and unknown.name == "eta":
                high = min(high, (1 / sensor.currents - sensor.eta) / size)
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
                return self._highest_drive(unknown, settings) * np.tanh(x)
            case "off_omega":
                return self.scale * x
            case "jitter":
                return _JITTER * np.sqrt(np.expm1(np.maximum(x, 0)))
        return x

    def _free_coordinate(self, unknown: Unknown, settings: list[Trials]) -> Array:
        k = unknown.last
        value = (settings[k].column(unknown.name) - unknown.offset(k)) / unknown.sizes[k]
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
                share = value / self._highest_drive(unknown, settings)
                return np.arctanh(np.minimum(share, 1 - 1e-6))
            case "off_omega":
                return value / self.scale
            case "jitter":
                return np.log1p((value / _JITTER) ** 2)
        return value

    def _highest_drive(self, unknown: Unknown, settings: list[Trials]) -> Array:
        """The common value of a free ε at which the first of its measurements meets threshold."""
        critical = [
            devices.kappa * critical_drive(devices.omega / devices.kappa) / size
            for (devices, _), size in zip(settings, unknown.sizes, strict=True)
            if size
        ]
        return np.min(critical, axis=0) * (_PAST_THRESHOLD if self.has_kerr else 1)
