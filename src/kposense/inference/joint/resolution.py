"""Bands that resolve the oscillator's line, whose place and width may both be unknown at first.

A search of the periodogram gives the first layout. After each fit the layout and the segments are
checked against the fitted line, and the traces are read again if they do not suit it.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kposense._checks import InputError
from kposense.inference.joint.model import JointModel
from kposense.inference.joint.optimise import Optima
from kposense.inference.joint.parameters import Parameters
from kposense.inference.joint.response_order import deviance_of_noise, with_simplest_responses
from kposense.inference.joint.unknowns import unknowns_of
from kposense.likelihood.whittle import WhittleLikelihood
from kposense.spectral.detectors import detector_of
from kposense.spectral.down_conversion import folded
from kposense.spectral.layout import BASEBAND, NARROW, Layout, Range
from kposense.spectral.lines import Line, find_line
from kposense.spectral.measurement import Measurement, check_scales
from kposense.spectral.sources import SPAN, Source, sources_of
from kposense.spectral.tones import masked_bins
from kposense.theory.steady_spectrum import Devices, have_steady_state

DECISIVE = 10  # a lead in deviance that chance gives a wrong model under once in 1,000 times
_SHARP = 0.05  # the blur above which the traces are read again, in longer segments
_SEARCHED = 1 << 20  # samples in a segment, in the search for a line of unknown width
_ROUNDS = 6


class Resolved(NamedTuple):
    """A model whose bands suit its best fit, and its optima.

    Attributes:
        detected: whether it fits decisively better than noise alone, for all that was tried.
    """

    model: JointModel
    optima: Optima
    detected: bool


def resolved_fit(measurements: Sequence[Measurement], prior: Range, band: Range | None) -> Resolved:
    """Fit, until the bands and the segments suit the fitted line."""
    for measurement in measurements:
        check_scales(measurement, prior, band)
        _check_threshold(measurement, measurement.detunings(prior))
    band = _folded_band(measurements, band)
    farthest = max(_sizes(each.detunings(prior))[1] for each in measurements)
    known = min((m.sensor.kappa for m in measurements if "kappa" not in m.free), default=None)
    groups = sources_of(measurements, known or farthest)
    layout, is_survey = _first_layout(measurements, groups, prior, farthest, band, known)
    span = SPAN / layout.kappa
    for _ in range(_ROUNDS):
        fit = _fit(measurements, groups, layout, span, prior)
        if not fit.detected and (known is None or layout.narrow_lines):
            break
        fitted = _fitted_layout(fit, farthest, band)
        if is_survey or not _suits(layout, fitted):
            layout, span, is_survey = fitted, SPAN / fitted.kappa, False
        elif (longer := _longer_span(fit, span)) is not None:
            span = longer
        else:
            break
    return fit


def pole_range(measurement: Measurement, prior: Range, band: Range | None) -> Range:
    """Where a narrow line can lie: at √(ω² − ε²), for any ω of the prior and any likely ε."""
    least, farthest = _sizes(measurement.detunings(prior))
    error, epsilon = 4 * measurement.uncertainties.get("epsilon", 0), measurement.sensor.epsilon
    weakest, strongest = max(epsilon - error, 0), epsilon + error
    if "epsilon" in measurement.free:
        weakest, strongest = 0, least
    low, high = (
        math.sqrt(max(w**2 - e**2, 0)) for w, e in [(least, strongest), (farthest, weakest)]
    )
    return (max(low, band[0]), min(high, band[1])) if band else (low, high)


def _folded_band(measurements: Sequence[Measurement], band: Range | None) -> Range | None:
    """The user's band of the file, as distances from half the pump's frequency."""
    if band is None:
        return None
    lows, highs = zip(
        *(folded(band, each.centre, both_sides=True) for each in measurements), strict=True
    )
    return min(lows), max(highs)


def _sizes(prior: Range) -> Range:
    """The range of |ω|."""
    return abs(float(np.clip(0, *prior))), max(map(abs, prior))


def _check_threshold(measurement: Measurement, prior: Range) -> None:
    adjustable = {*measurement.free, *measurement.uncertainties} & {"epsilon", "kappa", "chi"}
    if not adjustable and not have_steady_state([Devices.at(measurement.sensor, prior)]).any():
        raise InputError(
            f"the drive of {measurement.name()} is past threshold at every frequency of the "
            "prior, where an oscillator without Kerr has no steady state"
        )


def _first_layout(
    measurements: Sequence[Measurement],
    groups: list[list[Source]],
    prior: Range,
    farthest: float,
    band: Range | None,
    kappa: float | None,
) -> tuple[Layout, bool]:
    """The layout before any fit, and whether it only serves to find κ."""
    if kappa and farthest <= NARROW * kappa:
        return Layout.around(kappa, [0.0], farthest, band), False
    lines = [
        _narrow_line(source, measurements[source.measurement], prior, band, kappa)
        for group in groups
        for source in group
        if source.pumped or measurements[source.measurement].may_be_hot
    ]
    if kappa := kappa or min((line.width for line in lines if line), default=None):
        centres = [line.centre if line else 0.0 for line in lines]
        return Layout.around(kappa, centres, farthest, band), False
    # Any line is broad, then. Without a pump-off trace, one far broader than the prior cannot be
    # told from the detector's low-pass.
    calibrated = not any(group[-1].pumped for group in groups)
    top = min(math.pi / group[0].dt for group in groups) if calibrated else 8 * farthest
    layout = Layout.around(farthest / 6, [0.0], farthest, band)
    return replace(layout, band=band or (0.0, top)), True


def _narrow_line(
    source: Source, measurement: Measurement, prior: Range, band: Range | None, kappa: float | None
) -> Line | None:
    """The narrow line of a trace, if it has one, or if the prior leaves room for no other kind."""
    sizes = _sizes(measurement.detunings(prior))
    low, high = pole_range(measurement, prior, band) if source.pumped else sizes
    span = SPAN / kappa if kappa else _SEARCHED * source.dt
    spectrum = source.periodogram(span, 2 * sizes[1])
    masked, dips = (
        masked_bins(spectrum, source.mask),
        source.pumped and measurement.sensor.epsilon > 0,
    )
    inside = find_line(spectrum, masked, (low, high), dips=dips)
    nearby = find_line(spectrum, masked, band or (2 * low - high, 2 * high - low), dips=dips)
    line = next((each for each in (inside, nearby) if each and each.significant), None)
    if line is None and (high > BASEBAND * kappa if kappa else high < 1.2 * low):
        line = inside or Line((low + high) / 2, spectrum.spacing, significant=False)
    return line if line and line.centre > NARROW * (kappa or line.width) else None


def _fit(
    measurements: Sequence[Measurement],
    groups: list[list[Source]],
    layout: Layout,
    span: float,
    prior: Range,
) -> Resolved:
    detectors = [detector_of(group, layout, span) for group in groups]
    sensors, simplest = [m.sensor for m in measurements], [d.responses[0] for d in detectors]
    bin_width = max(trace.spectrum.spacing for each in detectors for trace in each.traces)
    broadest = 8 * layout.kappa if layout.narrow_lines else max(d.band[1] for d in detectors)
    narrowest = max(layout.kappa, bin_width) / 8
    kappas = narrowest, max(broadest, 8 * narrowest)
    conditions, unknowns = unknowns_of(measurements, detectors)
    correlations = {pair: value for m in measurements for pair, value in m.correlations.items()}
    parameters = Parameters(
        sensors, conditions, unknowns, layout.kappa, prior, kappas, correlations
    )
    likelihood = WhittleLikelihood(layout, detectors, simplest, sensors, conditions)
    model, optima = with_simplest_responses(JointModel(likelihood, parameters))
    if not math.isfinite(optima.deviances[0]):
        raise InputError("no frequency in the prior has a steady state at all these drives")
    return Resolved(model, optima, _is_detected(model, optima))


def _is_detected(model: JointModel, optima: Optima) -> bool:
    """Noise imitates a line the more easily, the more places and shapes are tried."""
    parameters, needed = model.parameters, float(DECISIVE)
    if parameters.free or model.likelihood.layout.narrow_lines:
        places = 1 + np.ptp(parameters.omegas) / model.sensors(optima.points[0])[0].kappa
        needed += 2 * math.log(places) + 2 * len(parameters.free)
    return bool(deviance_of_noise(model) - optima.deviances[0] > needed)


def _fitted_layout(fit: Resolved, farthest: float, band: Range | None) -> Layout:
    layout, parameters = fit.model.likelihood.layout, fit.model.parameters
    if "kappa" not in parameters.free:
        return layout
    settings = parameters.settings(fit.optima.points[:1])
    kappa = min(float(each.devices.kappa[0]) for each in settings)
    poles = [math.sqrt(max(each.devices.squared_pole[0], 0)) for each in settings]
    hot = [unknown.last for unknown in parameters.unknowns if unknown.name == "off_omega"]
    poles += [abs(settings[k].conditions.off_omega[0]) for k in hot]
    return Layout.around(kappa, poles, farthest, band)


def _suits(layout: Layout, fitted: Layout) -> bool:
    return 0.5 < fitted.kappa / layout.kappa < 2


def _longer_span(fit: Resolved, span: float) -> float | None:
    """The next length of the segments, if they blur the line and the records allow longer ones."""
    point, detectors = fit.optima.points[0], fit.model.likelihood.detectors
    spectra = [t.spectrum for detector in detectors for t in detector.traces if t.source.pumped]
    had = min(spectrum.length * spectrum.dt for spectrum in spectra)
    several = any(each.segments.sum() >= 2 * len(each.survey.runs) for each in spectra)
    if had < 0.8 * span or not several:
        return None
    blur = fit.model.moved_to(point).likelihood.blur(point[0] * fit.model.parameters.scale)
    return had * min(16, max(4, blur / _SHARP)) if blur >= _SHARP else None
