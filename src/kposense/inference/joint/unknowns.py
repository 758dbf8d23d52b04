"""What a joint fit has to find beside ω, and which measurements share each of those values."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kposense.likelihood.trials import Conditions
from kposense.sensor import INPUTS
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
        """Whether it is one of the values that a user can state."""
        return self.name in INPUTS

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
        for name in INPUTS
    ]
    unknowns += ripples(measurements, lambda each: each.ripple or 0.0)
    unknowns += [unknown for name in INPUTS for unknown in _free_values(measurements, name)]
    conditions = [Conditions(each.offset, jitter=each.stated("jitter")) for each in measurements]
    for detector in detectors:
        terms = detector.mixer_terms()
        unknowns += [_of_detector(name, detector, len(measurements)) for name in terms]
        for k in detector.measurements:
            aliasing = detector.aliased if measurements[k].has_bare_eta else 0.0
            conditions[k] = conditions[k]._replace(aliasing=aliasing, **terms)
    hot = [d for d in detectors if any(measurements[k].may_be_hot for k in d.measurements)]
    unknowns += pump_off_frequencies(hot, len(measurements))
    return conditions, tuple(unknown for unknown in unknowns if any(unknown.sizes))


def pump_off_frequencies(detectors: Sequence[Detector], count: int) -> list[Unknown]:
    """That of each pump-off trace, among `count` measurements. Its sidebands share one."""
    each = (_of_detector("off_omega", d, count) for d in detectors if d.calibrated)
    return list(dict.fromkeys(each))


def delays(detectors: Sequence[Detector], count: int) -> list[Unknown]:
    """That of Q against I, in each detector that has a cable for either."""
    mixers = [each for each in detectors if each.is_iq and not each.traces[0].source.carrier]
    return [_of_detector("delay", each, count) for each in mixers]


def _of_detector(name: str, detector: Detector, count: int) -> Unknown:
    return Unknown(name, tuple(float(k in detector.measurements) for k in range(count)), free=True)


def ripples(
    measurements: Sequence[Measurement], size: Callable[[Measurement], float]
) -> list[Unknown]:
    """The pump's level at each frequency but the one at which ε is stated or fitted."""
    return [
        Unknown("ripple", tuple(size(each) * (each.offset == offset) for each in measurements))
        for offset in dict.fromkeys(
            each.offset for each in measurements if each.offset or each.is_moved
        )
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
