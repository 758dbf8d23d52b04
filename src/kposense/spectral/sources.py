"""The traces of some measurements after a first reading, grouped by their detector."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from kposense.spectral.down_conversion import Carrier, converted, folded
from kposense.spectral.layout import FLOOR
from kposense.spectral.measurement import Measurement, starts_in_vacuum
from kposense.spectral.periodogram import Periodogram, periodogram
from kposense.spectral.survey import Survey, survey
from kposense.spectral.tones import Mask

SPAN = 256  # the least duration of a segment, in 1/κ, where the records allow it
SETTLING = 30  # in 1/κ, for records that start from the vacuum
_STEP = 0.15  # finer samples are averaged up to this step, over the highest frequency of interest


class Source(NamedTuple):
    """One trace, and the number of the measurement that it belongs to.

    Attributes:
        mask: as distances from the `carrier`, where there is one.
    """

    survey: Survey
    dt: float
    mask: Mask
    measurement: int
    pumped: bool
    name: str
    carrier: Carrier | None

    def periodogram(self, span: float, highest: float) -> Periodogram:
        """In segments that last `span` or more, and good up to the frequency `highest`."""
        if self.carrier:
            passband = min(FLOOR * highest, self.carrier.room(self.dt))
            found, factor = converted(self.survey, self.dt, self.carrier, passband)
            spectrum = periodogram(found, factor * self.dt, 1, span, self.name)
            return replace(spectrum, binned=factor, passband=passband)
        binned = int(_STEP / (highest * self.dt))
        return periodogram(self.survey, self.dt, binned if binned >= 4 else 1, span, self.name)


def sources_of(measurements: Sequence[Measurement], rate: float) -> list[list[Source]]:
    """A group for each pump-off trace, which ends with that trace, and for each trace without one.

    Args:
        rate: κ, or what stands in for it while it is unknown.
    """
    groups: dict[object, list[int]] = {}
    for index, measurement in enumerate(measurements):
        detector = measurement.off or measurement, measurement.carrier
        groups.setdefault(detector, []).append(index)
    return [
        [_source(measurements[index], index, rate, pumped=True) for index in group]
        + [
            _source(measurements[k], k, rate, pumped=False)
            for k in group[:1]
            if measurements[k].off
        ]
        for group in groups.values()
    ]


def _source(measurement: Measurement, index: int, rate: float, *, pumped: bool) -> Source:
    traces, dt = measurement.on if pumped else measurement.off, measurement.dt
    assert traces is not None
    name, samples_a_lifetime = measurement.name(pumped=pumped), 1 / (rate * dt)
    found = survey(traces.records, max(64, math.ceil(4 * samples_a_lifetime)), name)
    if pumped and starts_in_vacuum(traces):
        skip = min(round(SETTLING * samples_a_lifetime), len(traces.records[0]) // 2)
        runs = [run._replace(start=max(run.start, skip)) for run in found.runs if run.stop > skip]
        found = replace(found, runs=runs)
    mask = [folded(ends, measurement.centre, both_sides=False) for ends in measurement.mask]
    return Source(found, dt, mask, index, pumped, name, measurement.carrier)
