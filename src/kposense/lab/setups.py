"""From measurements to bands, grouped by the detector that they share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kposense._checks import InputError
from kposense.lab.measurement import Measurement, starts_in_vacuum
from kposense.records import Array
from kposense.spectral.bands import Bands, in_bands
from kposense.spectral.periodogram import Periodogram, periodogram
from kposense.spectral.response import Response, low_passes, splines
from kposense.spectral.survey import survey
from kposense.spectral.tones import Mask, find_tones, masked_bins

SPAN = 256  # the least duration of a segment, in 1/κ, where the records allow it
SETTLING = 30  # in 1/κ, for records that start from the vacuum
_STEP = 0.15  # finer samples are averaged up to this step, over the highest frequency of interest
_FLOOR = 4  # the bands go this many times past that frequency, to see the bare vacuum
_STOP_BAND = 30  # or end where the detector passes this many times less power
_FEWEST_BANDS = 10


class Trace(NamedTuple):
    """One trace's periodogram, and what it belongs to."""

    spectrum: Periodogram
    mask: Mask
    measurement: int
    pumped: bool
    name: str


class Part(NamedTuple):
    """One trace among the bands of a setup."""

    trace: Trace
    bands: Bands
    rows: slice
    tones: list[float]


@dataclass(frozen=True, eq=False)
class Setup:
    """The traces of one detector, band after band. Powers are in units of `level`.

    The mean power is R × (the oscillator's spectrum) + `rounding`.

    Attributes:
        features: the highest frequency at which the oscillator can shape the spectrum.
        aliased: the largest share of the vacuum's power that may be aliased noise.
        responses: the families to try for R, from the stiffest on.
    """

    parts: list[Part]
    kappa: float
    features: float
    level: float
    frequency: Array
    power: Array
    count: Array
    rounding: Array
    aliased: float
    responses: list[Response]

    @property
    def calibrated(self) -> bool:
        """Whether it has a pump-off trace."""
        return not self.parts[-1].trace.pumped

    def farther(self, factor: float) -> "Setup":
        """The same traces, in bands that go `factor` times as far where the detector allows."""
        traces = [part.trace for part in self.parts]
        return _banded(traces, self.kappa, self.features, factor * _FLOOR)


def setups_of(
    measurements: Sequence[Measurement], prior: tuple[float, float], span: float = SPAN
) -> list[Setup]:
    """One setup for each pump-off trace, so that none counts twice, and each trace without one."""
    groups: dict[object, list[int]] = {}
    for index, measurement in enumerate(measurements):
        groups.setdefault(measurement.off or measurement, []).append(index)
    return [_setup(measurements, group, max(map(abs, prior)), span) for group in groups.values()]


def _setup(
    measurements: Sequence[Measurement], group: list[int], farthest: float, span: float
) -> Setup:
    first = measurements[group[0]]
    kappa, dt = first.sensor.kappa, first.dt
    features = kappa + farthest
    binned = int(_STEP / (features * dt))
    binned = binned if binned >= 4 else 1
    stuck = max(64, math.ceil(4 / (kappa * dt)))
    sources = [(index, True, measurements[index].on) for index in group]
    sources += [(group[0], False, first.off)] if first.off else []
    traces = []
    for index, pumped, source in sources:
        name = measurements[index].name(pumped=pumped)
        found = survey(source.records, stuck, name)
        if pumped and starts_in_vacuum(source):
            skip = min(round(SETTLING / (kappa * dt)), len(source.records[0]) // 2)
            runs = [r._replace(start=max(r.start, skip)) for r in found.runs if r.stop > skip]
            found = replace(found, runs=runs)
        spectrum = periodogram(found, dt, binned, span / kappa, name)
        traces.append(Trace(spectrum, measurements[index].mask, index, pumped, name))
    return _banded(traces, kappa, features, _FLOOR)


def _banded(traces: list[Trace], kappa: float, features: float, reach: float) -> Setup:
    last = traces[-1]
    level, passed, aliased = _floor(last.spectrum, features, pumped=last.pumped)
    top = min(max(reach * features, 32 * last.spectrum.spacing), passed)
    parts, row = [], 0
    for trace in traces:
        masked = masked_bins(trace.spectrum, trace.mask)
        bands = in_bands(trace.spectrum, masked, kappa, features, top)
        if (size := len(bands.frequency)) < _FEWEST_BANDS:
            raise InputError(f"{trace.name} leaves {size} bands: it is too short, or masked out")
        tones = find_tones(trace.spectrum, masked, top, kappa)
        parts.append(Part(trace, bands, slice(row, row + size), tones))
        row += size
    frequency = np.concatenate([part.bands.frequency for part in parts])
    return Setup(
        parts,
        kappa,
        features,
        level,
        frequency,
        np.maximum(np.concatenate([part.bands.power for part in parts]) / level, 1e-30),
        np.concatenate([part.bands.count for part in parts]),
        np.concatenate([p.trace.spectrum.rounding / level + 0 * p.bands.count for p in parts]),
        aliased,
        low_passes(frequency, last.spectrum.dt)
        if last.pumped
        else splines(frequency, parts[-1].bands.frequency, kappa),
    )


def _floor(spectrum: Periodogram, features: float, *, pumped: bool) -> tuple[float, float, float]:
    """The vacuum's rough level, the end of the pass band, and the largest aliased share.

    A scope samples a filtered current, so the filter's tail folds into the band. Under one pole
    that adds a third of the power at Nyquist's frequency, and under a steeper filter less. A floor
    that hardly falls is taken for means over the step, whose aliases `Bands` has exactly.
    """
    power = spectrum.power
    edge = int(np.clip(features / spectrum.spacing, 8, len(power) // 2))
    level = float(np.median(power[edge * 2 // 3 : edge + 1]))
    if not pumped:
        level = max(level, float(np.median(power[1 : edge + 1])))
    count = spectrum.segments.sum()
    level = max(level, 1e-12 * power[1:].mean()) / (1 - 0.3 / count)  # a gamma law's median is low
    walls = np.unique(np.geomspace(edge, len(power) - 1, 25).astype(int))
    means = np.add.reduceat(power[: walls[-1]], walls[:-1]) / np.diff(walls)
    passed = walls[1:][means > level / _STOP_BAND].max(initial=edge)
    last = max(float(power[-len(power) // 8 :].mean()) - spectrum.rounding, 0)
    falls = last < level * (0.6 - 2 / math.sqrt(count * edge))
    return (
        level,
        passed * spectrum.spacing,
        last / (3 * level * spectrum.binned**2) if falls else 0.0,
    )
