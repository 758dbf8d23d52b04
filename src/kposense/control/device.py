"""A calibrated device, and the loop's model of it: the chain, and what its errors call for."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from kposense._checks import InputError, time_span, whole
from kposense.control.protection import Doubts
from kposense.control.stretches import as_currents
from kposense.inference.noise_floor import NoiseFloor, noise_floor
from kposense.likelihood.lock_in import LockInChain
from kposense.records import Array
from kposense.sensor import Detection, Sensor, in_kappa_units, require_sensor
from kposense.theory.lock_in import MOST_STAGES, LockIn, signal_share
from kposense.theory.sensitivity import ERRORS, shifts_of_estimate
from kposense.theory.threshold import critical_drive, critical_frequency
from kposense.traces import Traces

_MOST_SAMPLES = 1 << 22  # of a pump-off trace
_DEVIATIONS = 3.0  # of the calibration, for which the drive allows
_WORST_THRESHOLD = 0.1  # the largest error of ε/ε_c that is taken


@dataclass(frozen=True, eq=False)
class Device:
    """What a calibration knows.

    Attributes:
        sensor: the best values.
        covariance: of the `ERRORS`.
        floor: the pump-off trace, if there was one.
        is_eta_fitted: whether η counts the aliased noise as a loss.
    """

    sensor: Sensor
    covariance: Array = field(default_factory=lambda: np.zeros((len(ERRORS),) * 2), repr=False)
    floor: NoiseFloor | None = field(default=None, repr=False)
    is_eta_fitted: bool = field(default=False, repr=False)

    @classmethod
    def with_errors(
        cls,
        sensor: Sensor,
        values: Mapping[str, float],
        covariances: Mapping[tuple[str, str], float],
        floor: NoiseFloor | None,
        is_eta_fitted: bool,
    ) -> "Device":
        """From the covariances of `values`, by pairs of names. A jitter counts as an error of φ."""
        scales = [1.0 if name == "phi" else values.get(name) or math.inf for name in ERRORS]
        matrix = np.array([[covariances.get((a, b), 0.0) for b in ERRORS] for a in ERRORS])
        matrix /= np.outer(scales, scales)
        matrix[(ERRORS.index("phi"),) * 2] += values.get("jitter", 0.0) ** 2
        device = cls(sensor, matrix, None, is_eta_fitted)
        return device.with_floor(floor) if floor else device

    def with_floor(self, floor: NoiseFloor) -> "Device":
        """With that pump-off trace, whose currents are those of the record."""
        detection: Detection = "heterodyne" if len(floor.offsets) == 2 else "homodyne"
        return replace(self, sensor=replace(self.sensor, detection=detection), floor=floor)


class Calibrating(Protocol):
    """The result of `kp.estimate`."""

    @property
    def _calibrated(self) -> Device: ...


class Apparatus(NamedTuple):
    """The device as the loop takes it.

    Attributes:
        covariance: of the `ERRORS`.
        chain: None if the record is dy.
    """

    sensor: Sensor
    covariance: Array
    chain: LockInChain | None

    @classmethod
    def of(
        cls, given: Sensor | Device | Calibrating, dt: float, pump_off: Any, lock_in: Any
    ) -> "Apparatus":
        """From the arguments of `FeedbackLoop`."""
        device: Any = getattr(given, "_calibrated", given)
        if not isinstance(device, Device):
            if isinstance(device, str | os.PathLike):
                raise InputError(
                    f"read a saved device first, as in kp.read_device({str(device)!r})"
                )
            require_sensor(device)
            floor = None if pump_off is None else _floor_of(pump_off, dt, device.currents)
            device = Device(device, floor=floor)
        elif pump_off is not None:
            device = device.with_floor(_floor_of(pump_off, dt, None))
        elif device.floor is None:
            raise InputError(
                "this calibration holds no pump-off trace, and so no gain: pass pump_off, or its "
                "sensor alone if the record is dy"
            )
        if device.floor:
            return cls._in_volts(device, device.floor, lock_in)
        if lock_in is not None:
            raise InputError("a lock-in's gain and offset are needed too: pass a pump_off trace")
        return cls(device.sensor, device.covariance, None)

    @classmethod
    def _in_volts(cls, device: Device, floor: NoiseFloor, lock_in: Any) -> "Apparatus":
        from kposense.fit.lock_in import fitted_chain  # slow to import

        sensor, kappa = device.sensor, device.sensor.kappa
        order, tau = (0, 0.0) if lock_in is None else _filter(lock_in)
        if device.is_eta_fitted and order:  # the filters count the aliased noise themselves
            kept = signal_share(LockIn(order, tau, floor.dt), 0.0)
            sensor = replace(sensor, eta=min(sensor.eta / kept, 1 / sensor.currents))
        chain = fitted_chain(floor, in_kappa_units(sensor), kappa, order, tau * kappa)
        return cls(sensor, device.covariance, chain)

    def widened_prior(self, prior: tuple[float, float]) -> tuple[float, float]:
        """The ω at which an exact device is as near to threshold as this one can be."""
        if not self.covariance.any():
            return prior
        sensor, (low, high) = self.sensor, prior

        def moved(omega: float, outwards: bool) -> float:
            error = _DEVIATIONS * self._threshold_error(omega) * (1 if outwards else -1)
            drive = float(critical_drive(omega, sensor.kappa)) * (1 + error)
            return math.copysign(max(critical_frequency(replace(sensor, epsilon=drive)), 0), omega)

        return moved(low, low < 0), moved(high, high > 0)

    def doubts(self, prior: tuple[float, float], dt: float) -> Doubts:
        """For a loop with that prior and step."""
        if not self.chain:
            return Doubts()
        kappa = self.sensor.kappa
        highest = max(map(abs, prior)) / kappa + 0.5
        at_zero = 1.0
        if prior[0] <= 0 <= prior[1]:
            at_zero -= _DEVIATIONS * self._threshold_error(0.0)
        return Doubts(at_zero, max(signal_share(self.chain.lock_in(dt * kappa), highest), 1e-9))

    def deviation(self, applied: Sensor, omega: float) -> float:
        """What the errors of the device add to that of an estimate `omega`, at these settings."""
        if not self.covariance.any():
            return 0.0
        shifts = shifts_of_estimate(in_kappa_units(applied), omega / applied.kappa)
        return applied.kappa * math.sqrt(max(float(shifts @ self.covariance @ shifts), 0))

    def _threshold_error(self, omega: float) -> float:
        """The deviation of ln(ε/ε_c) at that frequency."""
        kappa = self.sensor.kappa
        slopes = np.array([1, -((kappa / 2 / critical_drive(omega, kappa)) ** 2)])
        error = math.sqrt(max(slopes @ self.covariance[:2, :2] @ slopes, 0))
        if error > _WORST_THRESHOLD:
            raise InputError(
                f"this calibration knows the threshold to {error:.0%} only, and the loop needs "
                f"{_WORST_THRESHOLD:.0%}; calibrate for longer, or on both sides of the pump"
            )
        return error


def _floor_of(pump_off: Any, dt: float, currents: int | None) -> NoiseFloor:
    name = "the pump-off trace"
    if isinstance(pump_off, Traces):
        dt = pump_off.dt or dt
        records = [as_currents(each[:_MOST_SAMPLES], currents, name) for each in pump_off.records]
    else:
        records = [as_currents(pump_off, currents, name)]
    if (floor := noise_floor(records, dt, _MOST_SAMPLES)) is None:
        raise InputError(
            f"{name} is too short, or has too many gaps: it needs thousands of samples"
        )
    return floor


def _filter(lock_in: Any) -> tuple[int, float]:
    try:
        order, time_constant = lock_in
    except (TypeError, ValueError):
        raise InputError(
            f"lock_in must be a pair (order, time constant), not {lock_in!r}"
        ) from None
    if whole("the lock-in's order", order) > MOST_STAGES:
        raise InputError(
            f"the lock-in's order is at most {MOST_STAGES}, not {order}; "
            "each stage gives 6 dB an octave"
        )
    return int(order), time_span("the lock-in's time constant", time_constant)
