"""The usual mistakes. Each is undone, the bands are fitted again, and the evidence is compared."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from kposense.findings import Finding, Kind
from kposense.fit.resolution import likelihood_of
from kposense.fit.search import DECISIVE, Fit, best_fit
from kposense.sensor import with_values
from kposense.spectral.detectors import Detector
from kposense.spectral.layout import Range
from kposense.spectral.measurement import Measurement

_SAME_PHASE = 0.02  # in radians: at 45° and 135°, the opposite detuning is no other account


def better_rival(fit: Fit, measurements: Sequence[Measurement]) -> Iterator[Finding]:
    """The best of them, if it fits decisively better. One with an oscillator has to show it."""
    found = [
        (rival.evidence, finding)
        for rival, finding in _rivals(fit, measurements)
        if rival.evidence < fit.evidence
        if rival.evidence - rival.resolving < fit.evidence_alone - DECISIVE
    ]
    if any(each.is_driven for each in measurements) and "epsilon" not in fit.space.free:
        undriven = best_fit(fit.anew(fit.space.without("epsilon")), fit.layout, fit.evidence)
        evidence = min(undriven.evidence, fit.evidence_alone) + fit.resolving
        found.append((evidence, Finding(Kind.PUMP_OFF, True)))
    evidence, finding = min(found, key=lambda each: each[0], default=(math.inf, None))
    if finding and evidence < fit.evidence - DECISIVE:
        yield finding


def _rivals(fit: Fit, measurements: Sequence[Measurement]) -> Iterator[tuple[Fit, Finding]]:
    space, detectors = fit.space, [each.detector for each in fit.likelihood.chains]

    def refit(
        changed: Sequence[Measurement] = measurements,
        wired: list[Detector] = detectors,
        prior: Range = space.prior,
        factor: float = 1.0,
    ) -> Fit:
        layout = replace(fit.layout, kappa=factor * fit.layout.kappa)
        return best_fit(likelihood_of(changed, wired, layout, prior), layout, fit.evidence)

    if any(each.is_iq for each in detectors):
        conjugated = [each.conjugated() for each in detectors]
        yield refit(wired=conjugated), Finding(Kind.CONJUGATE, True)
    if "kappa" not in space.free and not fit.layout.narrow_lines:  # which show their own scale
        for factor in (2 * math.pi, 1 / (2 * math.pi)):
            scaled = [_scaled(each, factor) for each in measurements]
            rival = refit(
                scaled, prior=(factor * space.prior[0], factor * space.prior[1]), factor=factor
            )
            yield rival, Finding(Kind.TWO_PI, True, {"larger": factor > 1})
    if any(each.is_driven for each in measurements) and "phi" not in space.free:
        for name, zero in (("phi", 0.0), ("the detuning", math.pi / 2)):
            turned = [
                replace(m, sensor=replace(m.sensor, phi=zero - m.sensor.phi)) for m in measurements
            ]
            if any(abs(math.sin(2 * m.sensor.phi - zero)) > _SAME_PHASE for m in measurements):
                yield refit(turned), Finding(Kind.SIGN, True, {"of": name})
    wider = refit(prior=_wider(space.prior, space.scale))
    if not space.prior[0] <= wider.omega <= space.prior[1]:
        yield wider, Finding(Kind.EDGE, True, {"omega": wider.omega, "kappa": space.scale})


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


def _wider(prior: Range, kappa: float) -> Range:
    """As far again on both sides, without crossing zero, where the mirror image lies."""
    low, high = prior
    reach = max(high - low, kappa)
    below = max(low - reach, 0.0) if low >= 0 else low - reach
    return below, min(high + reach, 0.0) if high <= 0 else high + reach
