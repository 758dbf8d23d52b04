"""Bands that resolve the oscillator's line, whose place and width may both be unknown at first.

A search of the periodogram gives the first layout. After each fit the layout and the segments are
checked against the fitted line, and the traces are read again if they do not suit it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kposense._checks import InputError
from kposense.inference.joint.extension import with_further_terms
from kposense.inference.joint.line_search import is_like_pickup, narrow_line, sizes
from kposense.inference.joint.model import JointModel
from kposense.inference.joint.optimise import Optima
from kposense.inference.joint.parameters import Parameters
from kposense.inference.joint.residuals import MISFIT, misfit_probability
from kposense.inference.joint.response_order import deviance_of_noise, with_simplest_chains
from kposense.inference.joint.unknowns import unknowns_of
from kposense.likelihood.whittle import WhittleLikelihood
from kposense.spectral.banding import detectors_of, laid_out
from kposense.spectral.detectors import Detector
from kposense.spectral.down_conversion import folded
from kposense.spectral.layout import NARROW, Layout, Range
from kposense.spectral.measurement import Measurement, check_scales
from kposense.spectral.periodogram import Periodogram
from kposense.spectral.sources import SPAN, Source, sources_of
from kposense.theory.steady_spectrum import Devices, have_steady_state

DECISIVE = 10  # a lead in deviance that chance gives a wrong model under once in 1,000 times
_SHARP = 0.05  # the blur above which the traces are read again, in longer segments
_LOCKED = 1e-3  # a prior that ends under this share of the spectrum says nothing of κ's size
_PAST_THE_BAND = 4  # a free κ may be this many times the highest frequency that is fitted
_HOPELESS = 3.0  # the model's `excess`, past which a second layout is the last
_ROUNDS = 6


@dataclass(frozen=True, eq=False)
class Resolved:
    """A model whose bands suit its best fit, and its optima.

    Attributes:
        detected: whether it fits decisively better than noise alone, for all that was tried.
    """

    model: JointModel
    optima: Optima
    detected: bool

    @cached_property
    def fits(self) -> bool:
        """Whether the residuals at the best point pass their tests."""
        return misfit_probability(self.model, self.optima.points[0]) >= MISFIT


def resolved_fit(measurements: Sequence[Measurement], prior: Range, band: Range | None) -> Resolved:
    """Fit, until the bands and the segments suit the fitted line."""
    for measurement in measurements:
        check_scales(measurement, prior, band)
        _check_threshold(measurement, measurement.detunings(prior))
    measurements = [_masked_outside(each, band) for each in measurements]
    band = folded_band(measurements, band)
    farthest = max(sizes(each.detunings(prior))[1] for each in measurements)
    known = min((m.sensor.kappa for m in measurements if "kappa" not in m.free), default=None)
    groups = sources_of(measurements, known or farthest)
    layout = _first_layout(measurements, groups, prior, farthest, band, known)
    span = SPAN / layout.kappa
    for done in range(_ROUNDS):
        fit = fit_of_bands(measurements, detectors_of(groups, layout, span), layout, prior)
        if not fit.detected and (known is None or layout.narrow_lines):
            break
        is_hopeless = done and fit.model.excess(fit.optima.deviances[0]) > _HOPELESS
        if is_hopeless and _longer_span(fit, span) is None:
            break
        fitted = _fitted_layout(fit, farthest, band)
        if layout.is_survey or not layout.suits(fitted.kappa):
            layout, span = fitted, SPAN / fitted.kappa
        elif (longer := _longer_span(fit, span)) is not None:
            span = longer
        else:
            break
    return fit


def _masked_outside(measurement: Measurement, band: Range | None) -> Measurement:
    """A band need not reach equally far into both sidebands of a spectrum."""
    if band is None or measurement.dt or not measurement.carrier:
        return measurement
    return replace(measurement, mask=(*measurement.mask, (-math.inf, band[0]), (band[1], math.inf)))


def folded_band(measurements: Sequence[Measurement], band: Range | None) -> Range | None:
    """The user's band of the file, as distances from half the pump's frequency."""
    if band is None:
        return None
    # I and Q need both sidebands of each frequency, but a spectrum's are fitted apart.
    paired = [each.sensor.currents == 2 and each.dt > 0 for each in measurements]
    lows, highs = zip(
        *(folded(band, m.centre, both_sides=p) for m, p in zip(measurements, paired, strict=True)),
        strict=True,
    )
    return min(lows), max(highs)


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
) -> Layout:
    """The layout before any fit."""
    if kappa and farthest <= NARROW * kappa:
        return Layout.around(kappa, [0.0], farthest, band)
    found = [
        narrow_line(source, measurements[source.measurement], prior, band, kappa)
        for group in groups
        for source in group
        if source.pumped or (source.role == "off" and measurements[source.measurement].may_be_hot)
    ]
    lines = [line for line in found if line and line.significant] or list(filter(None, found))
    if kappa := kappa or min((line.width for line in lines), default=None):
        # A hot resonator shows in one sideband only.
        has_baseband = None in found and not (lines and groups[0][0].sideband)
        centres = [line.centre for line in lines] + [0.0] * has_baseband
        return Layout.around(kappa, centres, farthest, band)
    # Any line is broad, then. Without a pump-off trace, one far broader than the prior cannot be
    # told from the detector's low-pass.
    calibrated = all(any(source.role == "off" for source in group) for group in groups)
    top = min(group[0].top for group in groups)
    is_locked = farthest < _LOCKED * top
    layout = Layout.around((_LOCKED * top if is_locked else farthest) / 6, [0.0], farthest, band)
    top = top if calibrated or is_locked else 8 * farthest
    return replace(layout, band=band or (0.0, top), without_modes=False, is_survey=True)


def fit_of_bands(
    measurements: Sequence[Measurement], detectors: list[Detector], layout: Layout, prior: Range
) -> Resolved:
    """The fit of these bands, with the other modes put back if nothing is left without them."""
    fit = fit_in_bands(measurements, detectors, layout, prior)
    if fit.detected or not any(t.spurious.modes for each in detectors for t in each.traces):
        return fit
    layout = replace(layout, without_modes=False)
    return fit_in_bands(measurements, [laid_out(each, layout) for each in detectors], layout, prior)


def fit_in_bands(
    measurements: Sequence[Measurement], detectors: list[Detector], layout: Layout, prior: Range
) -> Resolved:
    """The fit of just these bands."""
    sensors, simplest = [m.sensor for m in measurements], [each.chain for each in detectors]
    bin_width = max(trace.spectrum.resolution for each in detectors for trace in each.traces)
    top = max(each.frequency.max() for each in detectors)
    broadest = (
        8 * layout.kappa if layout.narrow_lines else max(_PAST_THE_BAND * top, 8 * layout.kappa)
    )
    narrowest = max(layout.kappa, bin_width) / 8
    kappas = narrowest, max(broadest, 8 * narrowest)
    conditions, unknowns = unknowns_of(measurements, detectors)
    correlations = {pair: value for m in measurements for pair, value in m.correlations.items()}
    parameters = Parameters(
        sensors, conditions, unknowns, layout.kappa, prior, kappas, correlations
    )
    likelihood = WhittleLikelihood(layout, detectors, simplest, sensors, conditions)
    model, optima = with_simplest_chains(JointModel(likelihood, parameters))
    if not math.isfinite(optima.deviances[0]):
        raise InputError("no frequency in the prior has a steady state at all these drives")
    model, optima = with_further_terms(model, optima)
    return Resolved(model, optima, _is_detected(model, optima))


def _is_detected(model: JointModel, optima: Optima) -> bool:
    """Noise imitates a line the more easily, the more places and shapes are tried."""
    parameters, needed = model.parameters, float(DECISIVE)
    if parameters.free or model.likelihood.layout.narrow_lines:
        places = 1 + np.ptp(parameters.omegas) / model.sensors(optima.points[0])[0].kappa
        needed += 2 * math.log(places) + 2 * len(parameters.free)
    is_decisive = deviance_of_noise(model) - optima.deviances[0] > needed
    return bool(is_decisive) and not is_like_pickup(model, optima.points[0])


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


def _longer_span(fit: Resolved, span: float) -> float | None:
    """The next length of the segments, if they blur the line and the records allow longer ones."""
    point, detectors = fit.optima.points[0], fit.model.likelihood.detectors
    spectra = [t.spectrum for detector in detectors for t in detector.traces if t.source.pumped]
    periodograms = [each for each in spectra if isinstance(each, Periodogram)]
    had = min((each.length * each.dt for each in periodograms), default=0.0)
    several = any(each.count >= 2 * len(each.survey.runs) for each in periodograms)
    if had < 0.8 * span or not several:
        return None
    blur = fit.model.moved_to(point).likelihood.blur(point[0] * fit.model.parameters.scale)
    return had * min(16, max(4, blur / _SHARP)) if blur >= _SHARP else None
