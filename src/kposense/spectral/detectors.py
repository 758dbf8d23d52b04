"""The bands of all the traces that share one detector."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kposense._checks import InputError
from kposense.records import Array
from kposense.spectral.bands import Bands, in_bands
from kposense.spectral.layout import Layout, Range
from kposense.spectral.mixer import terms_of_vacuum, through_chain
from kposense.spectral.periodogram import Periodogram
from kposense.spectral.response import Response, polynomials, splines
from kposense.spectral.sources import Source
from kposense.spectral.stokes import Axes, vacuum
from kposense.spectral.tones import masked_bins

_STOP_BAND = 30  # the bands end where the detector passes this many times less power
_FEWEST_BINS, _FEWEST_BANDS = 32, 10


class BandedTrace(NamedTuple):
    """One trace, and the `rows` that its bands fill among those of its detector."""

    source: Source
    spectrum: Periodogram
    bands: Bands
    rows: slice


@dataclass(frozen=True, eq=False)
class Detector:
    """The traces of one detector, band after band. Powers are in units of `level`.

    The mean power is R × (the oscillator's spectrum, behind any mixer) + `rounding`.

    Attributes:
        band: the range of frequencies that the bands cover.
        stokes: shaped (1, bands) for one current, and (4, bands) for I and Q.
        at_nyquist: the power at Nyquist's frequency, without the rounding.
        responses: the families to try for R, from the fewest parameters on.
    """

    traces: list[BandedTrace]
    band: Range
    level: float
    frequency: Array
    stokes: Array
    count: Array
    rounding: Array
    at_nyquist: float
    responses: list[Response]

    @property
    def power(self) -> Array:
        """s₀ of each band."""
        return self.stokes[0]

    @property
    def is_iq(self) -> bool:
        """Whether it records I and Q."""
        return len(self.stokes) > 1

    @property
    def calibrated(self) -> bool:
        """Whether it has a pump-off trace."""
        return not self.traces[-1].source.pumped

    @property
    def measurements(self) -> set[int]:
        """The numbers of the measurements that it took."""
        return {trace.source.measurement for trace in self.traces}

    def aliased(self, response: Array) -> float:
        """The largest share of the vacuum's power, which is `response`, that may be aliased noise.

        A scope samples a filtered current, so the filter's tail folds into the band. Under one pole
        that adds a third of the power at Nyquist's frequency, and under a steeper filter less. A
        floor that hardly falls is taken for means over the step, whose aliases `Bands` has exactly.
        """
        share = self.at_nyquist / np.median(response)
        falls = share < 0.6 - 4 / math.sqrt(self.count.sum())
        return float(share) / (3 * self.traces[-1].spectrum.binned ** 2) if falls else 0.0

    def chain_terms(self, *, all_vacuum: bool = False) -> dict[str, float]:
        """The terms of `mixer` to fit, with first values from the bands that show the vacuum."""
        if not self.is_iq:
            return {}
        rows = slice(None) if all_vacuum else self.traces[-1].rows
        count = self.count[rows]
        always: tuple[str, ...] = (
            ("tilt", "bend") if self.traces[0].source.carrier else ("gain", "skew")
        )
        if not self.calibrated:
            always += ("tilt",)
        x = self.frequency[rows] / self.frequency.max()
        terms = terms_of_vacuum(self.stokes[:, rows], x, count, always)
        # With the pump on, the oscillator's own noise passes for the terms of higher order.
        return {k: v for k, v in terms.items() if k in always or self.calibrated}

    def of_vacuum(self) -> Array:
        """The shape that best suits all its bands if there is no oscillator, as a single trial."""
        flat = np.tile(vacuum(len(self.stokes)), (1, 1, len(self.power)))
        if not self.is_iq:
            return flat
        return through_chain(flat, self.frequency, self.chain_terms(all_vacuum=True))

    def conjugated(self) -> "Detector":
        """The same bands with the sign of Q turned."""
        return replace(
            self, stokes=self.stokes * np.array([[1], [1], [-1], [-1]])[: len(self.stokes)]
        )

    def farther(self, layout: Layout, factor: float) -> "Detector":
        """The same traces, in bands that go `factor` times as far where the detector allows."""
        layout = replace(layout, band=(layout.band[0], factor * layout.band[1]))
        return _banded([(trace.source, trace.spectrum) for trace in self.traces], layout)


def detector_of(sources: list[Source], layout: Layout, span: float) -> Detector:
    """Read the traces in segments that last `span` or more, and merge their bins."""
    return _banded([(each, each.periodogram(span, layout.highest)) for each in sources], layout)


def _banded(spectra: list[tuple[Source, Periodogram]], layout: Layout) -> Detector:
    last, reference = spectra[-1]
    level, passed = _floor(reference, layout.lines[-1][1], pumped=last.pumped)
    low, high = layout.band
    if not layout.chosen:
        spare = max(_FEWEST_BINS * reference.spacing - (high - low), 0)
        low, high = max(low - spare / 2, 0), high + spare
        high = high if layout.narrow_lines else min(high, passed)
    high = min(high, reference.passband or math.inf)
    traces, row = [], 0
    for source, spectrum in spectra:
        bands = in_bands(spectrum, masked_bins(spectrum, source.mask), layout, (low, high))
        if (size := len(bands.frequency)) < _FEWEST_BANDS:
            why = "or its band too narrow" if layout.chosen else "or masked out"
            raise InputError(f"{source.name} leaves {size} bands: it is too short, {why}")
        traces.append(BandedTrace(source, spectrum, bands, slice(row, row + size)))
        row += size
    frequency = np.concatenate([trace.bands.frequency for trace in traces])
    rounding = [np.full(len(each.bands.frequency), each.spectrum.rounding) for each in traces]
    stokes = np.hstack([trace.bands.stokes for trace in traces]) / level
    stokes[0] = np.maximum(stokes[0], 1e-30)
    if np.any(Axes(stokes).powers[-1] < 1e-13 * stokes[0]):
        raise InputError(f"I and Q of {last.name} are one signal: are they the right channels?")
    highest_bins = reference.power[-len(reference.power) // 8 :]
    return Detector(
        traces,
        (low, high),
        level,
        frequency,
        stokes,
        np.concatenate([trace.bands.count for trace in traces]),
        np.concatenate(rounding) / level,
        0.0 if reference.passband else max(highest_bins.mean() - reference.rounding, 0) / level,
        polynomials(frequency, reference.dt)
        if last.pumped
        else splines(frequency, traces[-1].bands.frequency, layout.kappa),
    )


def _floor(spectrum: Periodogram, features: float, *, pumped: bool) -> tuple[float, float]:
    """The vacuum's rough level, and the end of the pass band."""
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
    return level, passed * spectrum.spacing
