"""The device and the chain from a whole trace whose frequency drifts.

A first fit of the mean spectrum gives a start. Then the blocks are tracked, the drift is taken out,
and the device is fitted again, until it settles. The drift may have misled the choice of the
chain's family and of the optimum, so both are chosen once more, from the steady spectrum.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from kposense.inference.joint.model import JointModel
from kposense.inference.joint.optimise import minimise
from kposense.inference.joint.residuals import hidden_tone
from kposense.inference.joint.resolution import Resolved, fit_in_bands
from kposense.inference.joint.trimming import HIDDEN_TONES, where_the_floor_fits
from kposense.inference.tracking.checks import are_typical
from kposense.inference.tracking.estimates import Estimates, estimates
from kposense.inference.tracking.steady import SteadyStretch, steady_spectrum
from kposense.likelihood.whittle_windows import WindowLikelihood, WindowModel, tabulated
from kposense.records import Array
from kposense.spectral.analyser import Swept
from kposense.spectral.banding import banded
from kposense.spectral.detectors import Detector
from kposense.spectral.layout import Layout, Range
from kposense.spectral.measurement import Measurement
from kposense.spectral.periodogram import Periodogram
from kposense.spectral.sources import Source
from kposense.spectral.spectrogram import Spectrogram, Stretches

Spectra = list[tuple[Source, Periodogram | Swept]]

_ROUNDS = 20
_ROUGHLY, _SETTLED = 3.0, 0.2  # the squared step between two rounds, in standard deviations
_UNSETTLED = 9.0  # the same, past which the last round is not to be trusted
_BURST = 10  # a block with so many times the median power stays out of the first fit
_FEWEST = 0.05  # the share of the blocks that must show the line, since noise selects a few
_FEWEST_SEGMENTS = 4
_GAIN_VARIES = 1e-4  # the probability under which the gain is taken to change


class TrackCalibration(NamedTuple):
    """A fit of the steady spectrum.

    Attributes:
        quantiles: of ω over the trace, at 10%, 50% and 90%.
        is_settled: whether a further round would leave the device as it is.
    """

    fit: Resolved
    quantiles: Array
    is_settled: bool


@dataclass(frozen=True, eq=False)
class Blocks:
    """The stretches of a trace that calibrate it.

    Attributes:
        merged: how many of the spectrogram's stretches make a block.
        is_clipped: for each of those stretches.
        prior: the range of ω that is searched.
    """

    measurement: Measurement
    spectrogram: Spectrogram
    merged: int
    is_clipped: np.ndarray
    prior: Range

    def in_bands_of(self, detector: Detector) -> Stretches:
        """Those that are neither in a gap nor clipped."""
        stretches = self.spectrogram.in_bands_of(detector)
        segments = np.where(self.is_clipped, 0, stretches.segments)
        blocks = stretches._replace(segments=segments).merged(self.merged)
        return blocks if blocks.segments.all() else blocks.rows(blocks.segments > 0)


def calibrated(blocks: Blocks, spectra: Spectra, layout: Layout) -> TrackCalibration:
    """Fit the blocks with the `spectra` of their trace, of any pump-off trace and of a dark one."""
    found = _in_bands(blocks, spectra, layout)
    for _ in range(HIDDEN_TONES):
        fit = found.fit
        if not fit.detected or not (hidden := hidden_tone(fit.model, fit.optima.points[0])):
            break
        spectra = [
            (with_tones(source, [hidden[1]]) if source is hidden[0].source else source, spectrum)
            for source, spectrum in spectra
        ]
        found = _in_bands(blocks, spectra, layout)
    tried = [found]

    def refit(narrowed: Layout) -> Resolved:
        tried.append(_in_bands(blocks, spectra, narrowed))
        return tried[-1].fit

    return found if where_the_floor_fits(found.fit, refit) is found.fit else tried[-1]


def with_tones(source: Source, tones: Sequence[float]) -> Source:
    """The source with these tones named, and left out with their skirts."""
    mask = [*source.mask, *((tone, tone) for tone in tones)]
    return source._replace(tones=(*source.tones, *tones), mask=mask)


def table_at(
    model: JointModel, point: Array, quantiles: Array, stretches: Stretches, prior: Range
) -> WindowLikelihood:
    """The likelihood of `stretches` across the prior, at the device and the chain of a `point`."""
    likelihood = model.moved_to(point).likelihood
    least = likelihood.sensors[0].kappa / 100
    anchors = quantiles[1] + np.array([-1, 0, 1]) * np.maximum(abs(quantiles - quantiles[1]), least)
    of_windows = WindowModel(likelihood, model.solve(point)[0], stretches.count, anchors)
    return tabulated(of_windows, prior, stretches.segments.max())


def gain_scatter(table: WindowLikelihood, found: Estimates, segments: Array) -> float:
    """The rms change of the gain's logarithm beyond its noise, or 0 if none shows."""
    gain = table.model.gain_slope
    through_omega = (table.slope[found.node] @ gain / (gain @ gain)) ** 2
    noise = (1 / (gain @ gain) + through_omega * table.variance[found.node]) / segments
    levels = np.log(found.gain)
    squares = (levels - np.average(levels, weights=1 / noise)) ** 2
    excess = np.mean(squares - noise)
    is_real = chdtrc(max(1, len(noise) - 1), np.sum(squares / noise) / 1.1) < _GAIN_VARIES
    return math.sqrt(excess) if is_real and excess > 0 else 0.0


def _in_bands(of: Blocks, spectra: Spectra, layout: Layout) -> TrackCalibration:
    detector = banded(spectra, layout, of.spectrogram.edges)
    blocks = of.in_bands_of(detector)
    power = blocks.stokes[:, 0] @ blocks.count
    is_quiet = power < _BURST * np.median(power)
    quiet = blocks.rows(is_quiet) if _are_enough(is_quiet, blocks) else blocks
    mean = np.tensordot(quiet.segments, quiet.stokes, 1) / quiet.segments.sum()
    detector = _with_spectrum(detector, mean, quiet)

    fit = fit_in_bands([of.measurement], [detector], layout, of.prior)
    found, scatter = _settled(fit, blocks, of.prior, _ROUGHLY)
    if found.fit is fit:
        return found
    (detector,) = found.fit.model.likelihood.detectors
    if scatter and detector.chain.gains.size:  # which of its gains the pump-off trace had is open
        gains, most = detector.chain.gains, detector.chain.gains.max()
        chain = replace(detector.chain, gains=gains * math.hypot(1, 2 * scatter / most))
        detector = replace(detector, chain=chain)
    fit = fit_in_bands([of.measurement], [detector], layout, of.prior)
    return _settled(fit, blocks, of.prior, _SETTLED)[0]


def _settled(
    fit: Resolved, blocks: Stretches, prior: Range, tolerance: float
) -> tuple[TrackCalibration, float]:
    """The calibration, which is `fit` if the blocks show no line, and the `gain_scatter`."""
    model, point = fit.model, fit.optima.points[0]
    quantiles, names = np.full(3, point[0] * model.parameters.scale), _suspects(model)
    last: SteadyStretch | None = None
    moved = math.inf
    for _ in range(_ROUNDS):
        table = table_at(model, point, quantiles, blocks, prior)
        is_typical = are_typical(table, blocks, prior)
        if not _are_enough(is_typical, blocks):
            return TrackCalibration(fit, np.full(3, point[0] * model.parameters.scale), True), 0.0
        typical = blocks if is_typical.all() else blocks.rows(is_typical)
        steady = steady_spectrum(table, typical, names)
        detector = _with_spectrum(model.likelihood.detectors[0], steady.stokes, typical)
        model, quantiles = model.with_likelihood(detectors=[detector]), steady.quantiles
        start = model.parameters.at_omega(point, quantiles[1])
        point = minimise(model, start[np.newaxis], tolerance=1e-3).points[0]
        if last is not None:
            moved = float(
                (steady.step - last.step) @ steady.information @ (steady.step - last.step)
            )
        if moved < tolerance:
            break
        last = steady
    optima = minimise(model, np.vstack([point, fit.optima.points[1:]]), tolerance=1e-5).ranked()
    found = TrackCalibration(Resolved(model, optima, fit.detected), quantiles, moved < _UNSETTLED)
    return found, gain_scatter(table, estimates(table, typical), typical.segments)


def _are_enough(is_kept: np.ndarray, blocks: Stretches) -> bool:
    total = blocks.segments.sum()
    return bool(
        blocks.segments[is_kept].sum() >= max(_FEWEST * total, min(_FEWEST_SEGMENTS, total))
    )


def _suspects(model: JointModel) -> list[str]:
    """The values that are fitted, and those of the device that may have been stated wrongly."""
    fitted = [each.name for each in model.parameters.unknowns if each.name != "off_omega"]
    return list(dict.fromkeys(["kappa", "epsilon", "phi", "eta", "thermal", *fitted]))


def _with_spectrum(detector: Detector, stokes: Array, blocks: Stretches) -> Detector:
    """The detector with `stokes` as the mean of these blocks, in the place of its trace's."""
    trace, count = detector.traces[0], blocks.count * blocks.segments.sum()
    bands = replace(
        trace.bands, stretches=detector.level * stokes[np.newaxis], counts=count[np.newaxis]
    )
    rest = slice(trace.rows.stop, None)
    return replace(
        detector,
        traces=[trace._replace(bands=bands), *detector.traces[1:]],
        stokes=np.hstack([stokes, detector.stokes[:, rest]]),
        count=np.append(count, detector.count[rest]),
    )
