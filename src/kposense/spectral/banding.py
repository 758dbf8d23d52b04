"""From the traces or spectra that share a detector to its bands, and its simplest chain."""

import math

import numpy as np

from kposense._checks import InputError
from kposense.records import Array
from kposense.spectral.added_noise import dark_noise, wings
from kposense.spectral.aliasing import aliased_share
from kposense.spectral.analyser import Swept
from kposense.spectral.bands import Edges, in_bands
from kposense.spectral.bins import Bins
from kposense.spectral.chain import Chain
from kposense.spectral.detectors import BandedTrace, Detector, reference_of
from kposense.spectral.layout import Layout, Range
from kposense.spectral.periodogram import Periodogram
from kposense.spectral.response import Response, polynomials, splines
from kposense.spectral.sources import Source
from kposense.spectral.spurious import find_spurious
from kposense.spectral.stokes import Axes
from kposense.spectral.swept_bands import in_swept_bands

_STOP_BAND = 30  # the bands end where the detector passes this many times less power
_FEWEST_BINS, _FEWEST_BANDS = 32, 10
_FARTHER = 4  # an analyser's spectrum has no aliases, so with a pump-off one more of it is fitted


class TooFewBands(InputError):
    """A trace or a sideband has too little in the band to be fitted."""


def detectors_of(groups: list[list[Source]], layout: Layout, span: float) -> list[Detector]:
    """Read the traces in segments that last `span` or more, and merge their bins.

    A sideband with too few bands is left out, as long as each measurement keeps one.
    """
    detectors, refusals = [], dict[int, TooFewBands]()
    for group in groups:
        try:
            spectra = [(each, each.spectrum(span, layout.highest)) for each in group]
            detectors.append(banded(spectra, layout))
        except TooFewBands as refusal:
            refusals |= {each.measurement: refusal for each in group}
    if lost := refusals.keys() - {k for detector in detectors for k in detector.measurements}:
        raise refusals[min(lost)]
    return detectors


def laid_out(detector: Detector, layout: Layout) -> Detector:
    """The same spectra in other bands."""
    return banded([(trace.source, trace.spectrum) for trace in detector.traces], layout)


def without_tone(
    detector: Detector, trace: BandedTrace, frequency: float, layout: Layout
) -> Detector:
    """The same spectra, with one more tone left out of `trace` if it is one of them."""
    source = trace.source._replace(tones=(*trace.source.tones, frequency))
    spectra = [(source if t is trace else t.source, t.spectrum) for t in detector.traces]
    return banded(spectra, layout)


def banded(
    spectra: list[tuple[Source, Periodogram | Swept]], layout: Layout, edges: Edges | None = None
) -> Detector:
    """The detector of these spectra. `edges` fixes the bands of a trace with the pump on."""
    last, seen = [each for each in spectra if each[0].role != "dark"][-1]
    level, passed = _floor(seen, layout.lines[-1][1], pumped=last.pumped)
    wanted = _band(layout, seen, passed, calibrated=not last.pumped)
    band, is_cut = _in_common(spectra, wanted)
    traces: list[BandedTrace] = []
    for source, spectrum in spectra:
        row = traces[-1].rows.stop if traces else 0
        traces.append(_in_bands(source, spectrum, layout, band, row, edges))
    frequency = np.concatenate([trace.bands.frequency for trace in traces])
    count = np.concatenate([trace.bands.count for trace in traces])
    stokes = np.hstack([trace.bands.stokes for trace in traces]) / level
    stokes[0] = np.maximum(stokes[0], 1e-30)
    reference = reference_of(traces)
    lit = frequency[: reference.rows.stop]
    if np.any(Axes(stokes).powers[-1] < 1e-13 * stokes[0]):
        raise InputError(f"I and Q of {last.name} are one signal: are they the right channels?")
    responses = (
        polynomials(lit, seen.dt if isinstance(seen, Periodogram) else 0.0)
        if last.pumped
        else splines(lit, reference.bands.frequency, layout.kappa)
    )
    chain = _chain(traces, responses[0], frequency, stokes[0], count, level)
    if traces[-1].source.role == "dark":
        _check_dark(traces[-1], reference)
        stokes = _with_even_dark_noise(stokes, chain.noises[0].guess, count, traces[-1].rows)
    return Detector(
        traces,
        band,
        level,
        frequency,
        stokes,
        count,
        chain,
        responses,
        is_cut,
        _aliased(traces, layout, level),
    )


def _aliased(traces: list[BandedTrace], layout: Layout, level: float) -> float:
    source, spectrum, _, bands, _ = reference_of(traces)
    if isinstance(spectrum, Swept) or spectrum.passband:
        return 0.0
    near = bands.frequency < max(2 * layout.kappa, *(high for _, high in layout.narrow_lines), 0)
    if not source.pumped and near.any():
        level = float(np.average(bands.stokes[0, near], weights=bands.count[near]))
    dark = traces[-1].spectrum if traces[-1].source.role == "dark" else None
    return aliased_share(spectrum, dark, level)


def _band(layout: Layout, seen: Bins, passed: float, *, calibrated: bool) -> Range:
    """The user's, or else the layout's as far as the detector has `passed` the vacuum."""
    low, high = layout.band
    if not layout.chosen:
        spare = max(_FEWEST_BINS * seen.resolution - (high - low), 0)
        low, high = max(low - spare / 2, 0), high + spare
        if not layout.narrow_lines:
            has_more = isinstance(seen, Swept) and calibrated and not layout.is_narrowed
            high = min(high * (_FARTHER if has_more else 1), passed)
    return low, min(high, seen.passband or math.inf)


def _in_common(
    spectra: list[tuple[Source, Periodogram | Swept]], band: Range
) -> tuple[Range, bool]:
    """The part of `band` in which the response and the dark noise are known, and if much is lost.

    A short pump-off trace only lacks the lowest bins, where a response is flat.
    """
    first, (low, high) = spectra[0][1], band
    for source, spectrum in spectra:
        if source.role == "dark" or (source.role == "off" and isinstance(spectrum, Swept)):
            low, high = max(low, spectrum.at(0.5)), min(high, spectrum.frequency[-1])
    lost = first.index(low) - first.index(band[0]) + first.index(band[1]) - first.index(high)
    return (low, high), isinstance(first, Swept) and lost > 4 * first.guard


def _in_bands(
    source: Source,
    spectrum: Periodogram | Swept,
    layout: Layout,
    band: Range,
    row: int,
    edges: Edges | None,
) -> BandedTrace:
    spurious = find_spurious(spectrum, source.mask, source.tones, layout, band)
    if isinstance(spectrum, Swept):
        bands = in_swept_bands(spectrum, spurious.masked, layout, band)
        why = (
            "too few points lie where the oscillator shows; check the prior, the band and the spans"
        )
    else:
        bands = in_bands(spectrum, spurious.masked, layout, band, edges if source.pumped else None)
        why = "it is too short, " + ("or its band too narrow" if layout.chosen else "or masked out")
    if (size := len(bands.frequency)) < _FEWEST_BANDS:
        raise TooFewBands(f"{source.name} leaves {size} bands: {why}")
    return BandedTrace(source, spectrum, spurious, bands, slice(row, row + size))


def _chain(
    traces: list[BandedTrace],
    response: Response,
    frequency: Array,
    power: Array,
    count: Array,
    level: float,
) -> Chain:
    """With a gain for each trace against the pump-off one, the dark noise, and the other modes."""
    sizes = [len(trace.bands.frequency) for trace in traces]
    rounding = np.repeat([trace.spectrum.rounding for trace in traces], sizes) / level
    drifts = [trace.source.pumped * trace.source.gain_std for trace in traces]
    gains = np.repeat(np.diag(drifts), sizes, axis=0)
    gains = gains[:, gains.any(axis=0) & (not reference_of(traces).source.pumped)]
    noises = [wings(m, frequency, each.rows, level) for each in traces for m in each.spurious.modes]
    if traces[-1].source.role == "dark":
        unrounded = np.maximum(power - rounding, 0.05 * power)
        noises.insert(0, dark_noise(frequency, traces[-1].rows, unrounded, count))
    return Chain(response, gains, rounding, tuple(noises))


def _check_dark(dark: BandedTrace, reference: BandedTrace) -> None:
    lit = np.interp(dark.bands.frequency, reference.bands.frequency, reference.bands.stokes[0])
    if np.median(dark.bands.stokes[0] / lit) > (0.98 if reference.source.role == "off" else 1.5):
        raise InputError(
            f"{dark.source.name} is no quieter than {reference.source.name}: are the files mixed "
            "up, or were they taken on different ranges?"
        )


def _with_even_dark_noise(stokes: Array, dark: Array, count: Array, rows: slice) -> Array:
    """Take from all the bands what the `dark` noise has more of in one quadrature.

    The likelihood adds the same noise to I and to Q. Their difference is one share of it at all
    frequencies, which the dark trace's `rows` give well.
    """
    uneven = np.average(stokes[1:, rows] / stokes[0, rows], axis=1, weights=count[rows])
    rest = stokes[1:] - uneven[:, np.newaxis] * dark
    # The noise of a band with few values could take its smaller power below zero.
    is_positive = np.linalg.norm(rest, axis=0) < stokes[0]
    return np.vstack([stokes[:1], np.where(is_positive, rest, stokes[1:])])


def _floor(spectrum: Bins, features: float, *, pumped: bool) -> tuple[float, float]:
    """The vacuum's rough level, and the end of the pass band."""
    power = spectrum.power
    edge = int(np.clip(spectrum.index(features), 8, len(power) // 2))
    level = float(np.median(power[edge * 2 // 3 : edge + 1]))
    if not pumped:
        level = max(level, float(np.median(power[1 : edge + 1])))
    low_median = 1 - 0.3 / max(spectrum.count, 1)  # of a gamma law
    level = max(level, 1e-12 * power[1:].mean()) / low_median
    walls = np.unique(np.geomspace(edge, len(power) - 1, 25).astype(int))
    means = np.add.reduceat(power[: walls[-1]], walls[:-1]) / np.diff(walls)
    return level, spectrum.at(walls[1:][means > level / _STOP_BAND].max(initial=edge))
