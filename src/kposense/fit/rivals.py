"""The usual mistakes. Each is undone, the bands are fitted again, and the evidence is compared."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from kposense.findings import Finding, Kind
from kposense.fit.resolution import likelihood_of
from kposense.fit.search import DECISIVE, Fit, best_fit
from kposense.inference.widening import wider_prior
from kposense.sensor import with_values
from kposense.spectral.detectors import Detector
from kposense.spectral.layout import Range
from kposense.spectral.measurement import Measurement

_SAME_PHASE = 0.02  # in radians: at 45° and 135°, the opposite detuning is no other account


def better_rival(
    fit: Fit, measurements: Sequence[Measurement], *, is_doubted: bool, at_edge: bool
) -> Iterator[Finding]:
    """The best of them, if it fits decisively better. One with an oscillator has to show it.

    Args:
        is_doubted: whether all are tried.
        at_edge: whether the posterior reaches the prior's edge, so that a wider one is tried.
    """
    rivals = [*_mistakes(fit, measurements)] if is_doubted else []
    rivals += _beyond_the_prior(fit, measurements) if is_doubted or at_edge else []
    found = [
        (rival.evidence, finding)
        for rival, finding in rivals
        if rival.evidence < fit.evidence
        if rival.evidence - rival.resolving < fit.evidence_alone - DECISIVE
    ]
    is_driven = any(each.is_driven for each in measurements)
    if is_doubted and is_driven and "epsilon" not in fit.space.free:
        undriven = best_fit(fit.anew(fit.space.without("epsilon")), fit.layout, fit.evidence)
        evidence = min(undriven.evidence, fit.evidence_alone) + fit.resolving
        found.append((evidence, Finding(Kind.PUMP_OFF, True)))
    evidence, finding = min(found, key=lambda each: each[0], default=(math.inf, None))
    if finding and evidence < fit.evidence - DECISIVE:
        yield finding


def _mistakes(fit: Fit, measurements: Sequence[Measurement]) -> Iterator[tuple[Fit, Finding]]:
    space, detectors = fit.space, fit.likelihood.detectors
    if any(each.is_iq for each in detectors):
        conjugated = [each.conjugated() for each in detectors]
        yield _refit(fit, measurements, space.prior, conjugated), Finding(Kind.CONJUGATE, True)
    if "kappa" not in space.free and not fit.layout.narrow_lines:  # which show their own scale
        for factor in (2 * math.pi, 1 / (2 * math.pi)):
            scaled = [_scaled(each, factor) for each in measurements]
            prior = factor * space.prior[0], factor * space.prior[1]
            rival = _refit(fit, scaled, prior, detectors, factor)
            yield rival, Finding(Kind.TWO_PI, True, {"larger": factor > 1})
    if any(each.is_driven for each in measurements) and "phi" not in space.free:
        for name, zero in (("phi", 0.0), ("the detuning", math.pi / 2)):
            if any(abs(math.sin(2 * m.sensor.phi - zero)) > _SAME_PHASE for m in measurements):
                turned = [
                    replace(m, sensor=replace(m.sensor, phi=zero - m.sensor.phi))
                    for m in measurements
                ]
                rival = _refit(fit, turned, space.prior, detectors)
                yield rival, Finding(Kind.SIGN, True, {"of": name})


def _beyond_the_prior(fit: Fit, measurements: Sequence[Measurement]) -> list[tuple[Fit, Finding]]:
    (low, high), kappa = fit.space.prior, fit.space.scale
    wider = _refit(fit, measurements, wider_prior((low, high), kappa), fit.likelihood.detectors)
    finding = Finding(Kind.EDGE, True, {"omega": wider.omega, "kappa": kappa})
    return [] if low <= wider.omega <= high else [(wider, finding)]


def _refit(
    fit: Fit,
    measurements: Sequence[Measurement],
    prior: Range,
    detectors: list[Detector],
    factor: float = 1.0,
) -> Fit:
    """Of the same bands. `factor` is that on κ."""
    layout = replace(fit.layout, kappa=factor * fit.layout.kappa)
    return best_fit(likelihood_of(measurements, detectors, layout, prior), layout, fit.evidence)


def _scaled(measurement: Measurement, factor: float) -> Measurement:
    """With every rate that much larger."""
    rates = {name: factor * measurement.stated(name) for name in ("kappa", "epsilon", "chi")}
    errors = {
        name: error * factor if name in rates else error
        for name, error in measurement.uncertainties.items()
    }
    sensor = with_values(measurement.sensor, rates)
    return replace(
        measurement, sensor=sensor, uncertainties=errors, offset=factor * measurement.offset
    )
