"""What a joint fit has to find beside ω, and which measurements share each of those values."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kposense.likelihood.trials import Conditions
from kposense.sensor import DEVICE
from kposense.spectral.detectors import Detector
from kposense.spectral.measurement import Measurement


class Unknown(NamedTuple):
    """One value that the fit may change, in several measurements at once.

    In a measurement it is the stated value + size × x, for a standard normal x. If it is `free`, it
    is offset + size × (a common value). A size of 0 leaves a measurement alone.

    Attributes:
        name: a field of the sensor, or of the `Conditions`.
        centre: where the prior of an uncertain value peaks, in standard deviations.
    """

    name: str
    sizes: tuple[float, ...]
    free: bool = False
    centre: float = 0.0
    offsets: tuple[float, ...] = ()

    @property
    def of_device(self) -> bool:
        """Whether it is a value of the sensor."""
        return self.name in DEVICE

    @property
    def first(self) -> int:
        """The first measurement to which it applies, in which it is reported."""
        return int(np.flatnonzero(self.sizes)[0])

    @property
    def last(self) -> int:
        """The last measurement to which it applies."""
        return int(np.flatnonzero(self.sizes)[-1])

    def offset(self, measurement: int) -> float:
        """Its entry of `offsets`, which may be left empty."""
        return self.offsets[measurement] if self.offsets else 0.0


def unknowns_of(
    measurements: Sequence[Measurement], detectors: Sequence[Detector]
) -> tuple[list[Conditions], tuple[Unknown, ...]]:
    """The conditions of each measurement, as stated or first guessed, and the unknowns."""
    unknowns = [
        Unknown(name, tuple(each.uncertainties.get(name, 0.0) for each in measurements))
        for name in DEVICE
    ]
    unknowns += ripples(measurements, lambda each: each.ripple or 0.0)
    unknowns += [unknown for name in DEVICE for unknown in _free_values(measurements, name)]
    conditions = [Conditions(offset=each.offset) for each in measurements]
    for detector in detectors:
        members = tuple(float(k in detector.measurements) for k in range(len(measurements)))
        terms = detector.chain_terms()
        if detector.calibrated and any(measurements[k].may_be_hot for k in detector.measurements):
            terms["off_omega"] = 0.0
        unknowns += [Unknown(name, members, free=True) for name in terms]
        for k in detector.measurements:
            conditions[k] = conditions[k]._replace(**terms)
    return conditions, tuple(unknown for unknown in unknowns if any(unknown.sizes))


def ripples(
    measurements: Sequence[Measurement], size: Callable[[Measurement], float]
) -> list[Unknown]:
    """The pump's level at each of its further frequencies, against that at the first."""
    return [
        Unknown("ripple", tuple(size(each) * (each.offset == offset) for each in measurements))
        for offset in dict.fromkeys(each.offset for each in measurements if each.offset)
    ]


def _free_values(measurements: Sequence[Measurement], name: str) -> Iterator[Unknown]:
    groups = [_group(each, name) if name in each.free else None for each in measurements]
    for group in dict.fromkeys(group for group in groups if group is not None):
        sizes = np.array([each == group for each in groups], dtype=float)
        offsets: tuple[float, ...] = ()
        if name == "epsilon":
            sizes *= [each.pump_level or 1.0 for each in measurements]
        elif name == "phi":
            offsets = tuple(each.lo_phase or 0.0 for each in measurements)
        yield Unknown(name, tuple((sizes / sizes.max()).tolist()), free=True, offsets=offsets)


def _group(measurement: Measurement, name: str) -> Hashable:
    """Measurements with the same group share a free value. The cables turn φ as the pump moves."""
    if name == "phi":
        return measurement.offset, measurement.lo_phase is None
    return name == "epsilon" and measurement.pump_level is None
