"""Whether the model fits the traces, and what else a user should know about them.

The limits add up to a false alarm on about one good data set in a hundred.
"""

from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np

from kposense.findings import Finding
from kposense.inference.joint.budget import aliasing_loss
from kposense.inference.joint.causes import (
    PUMP_OFF,
    deviance_without_pump,
    hidden_scale_mistake,
    likely_cause,
    scale_mistakes,
    wiring_mistakes,
)
from kposense.inference.joint.model import JointModel
from kposense.inference.joint.optimise import minimise
from kposense.inference.joint.residuals import drift_probabilities, misfit_probability
from kposense.inference.joint.resolution import DECISIVE, Resolved, pole_range
from kposense.inference.joint.response_order import deviance_of_noise
from kposense.inference.joint.starts import global_optima
from kposense.records import Array
from kposense.spectral.lines import find_line
from kposense.spectral.measurement import SHORTEST_RECORD, Measurement
from kposense.spectral.tones import masked_bins
from kposense.spectral.trace_checks import trace_findings

_MISFIT, _DRIFT = 0.005, 0.0015  # probabilities under which the data is flagged


def judge(fit: Resolved, measurements: Sequence[Measurement], *, at_edge: bool) -> list[Finding]:
    """Test the fit. Of the misfits that are no fault of one trace, the first explains the rest.

    Args:
        at_edge: whether the posterior reaches the prior's edge.
    """
    model, best = _with_aliasing(fit.model, fit.optima.points[0])
    kappa = model.sensors(best)[0].kappa if fit.detected else model.likelihood.layout.kappa
    findings = [
        finding
        for detector in model.likelihood.detectors
        for trace in detector.traces
        for finding in trace_findings(trace, detector.band, kappa)
    ]
    if not any(finding.misfit for finding in findings):
        of_line = [_unresolved_line(model, best), _other_lines(model, measurements)]
        checks = [_drifts(model, best), _wrong_spectrum(model, best, at_edge)]
        checks = [of_line[0], *checks, of_line[1]] if fit.detected else checks
        findings += islice(chain(*checks, _slow_detector(model, best)), 1)
    if not fit.detected and not any(finding.misfit for finding in findings):
        findings.insert(0, Finding("noise"))
    return findings


def _with_aliasing(model: JointModel, best: Array) -> tuple[JointModel, Array]:
    """The fit in which η may also err by as much as aliasing can lower it."""
    if (loss := aliasing_loss(model, best)) is None:
        return model, best
    model = model.with_parameters(unknowns=(*model.parameters.unknowns, loss))
    return model, minimise(model, np.append(best, 0)[np.newaxis]).points[0]


def _drifts(model: JointModel, best: Array) -> Iterator[Finding]:
    drift = drift_probabilities(model, best)
    if drift.frequency < _DRIFT and drift.frequency <= drift.level:
        yield Finding("frequency drifts", misfit=True)
    elif drift.level < _DRIFT:
        yield Finding("power drifts", misfit=True)


def _wrong_spectrum(model: JointModel, best: Array, at_edge: bool) -> Iterator[Finding]:
    """Residuals that are too large, or another account of the data that fits far better."""
    fits = misfit_probability(model, best) >= _MISFIT
    deviance = float(model.deviance(best[np.newaxis])[0])
    held = model.moved_to(best, [each for each in model.parameters.unknowns if each.free])
    if at_edge or not fits or not model.parameters.free:
        yield from _beyond_the_prior(held, deviance, fits)
    if hidden := hidden_scale_mistake(held.rough):
        yield hidden
    rivals = chain(scale_mistakes(held.rough), wiring_mistakes(held.rough))
    if not fits or any(each.deviance < deviance - DECISIVE for each in rivals):
        yield likely_cause(held.rough, deviance)
    if deviance_without_pump(held.rough) < deviance - DECISIVE:
        yield PUMP_OFF


def _beyond_the_prior(model: JointModel, deviance: float, fits: bool) -> Iterator[Finding]:
    """Look as far again on both sides, without crossing zero, where the mirror image lies."""
    (low, high), scale = model.parameters.omegas, model.parameters.scale
    reach = max(high - low, scale)
    below = max(low - reach, 0.0) if low >= 0 else low - reach
    above = min(high + reach, 0.0) if high <= 0 else high + reach
    wider = model.with_parameters(omegas=(below, above))
    points, deviances = global_optima(wider.rough, tolerance=0.1)
    omega = points[0, 0] * scale
    if low <= omega <= high or deviances[0] > min(deviance, deviance_of_noise(model)) - DECISIVE:
        return
    there = minimise(wider, points[:1]).points[0]
    if fits or misfit_probability(wider, there) >= _MISFIT / 10:
        yield Finding("beyond the prior", True, {"omega": omega, "kappa": scale})


def _slow_detector(model: JointModel, best: Array) -> Iterator[Finding]:
    """A fitted low-pass as narrow as the resonance may be standing in for it."""
    kappa = model.sensors(best)[0].kappa
    for fit in model.solve(best):
        detector, response = fit.detector, fit.response[0]
        if (
            not detector.calibrated
            and np.interp(kappa, detector.frequency, response) < 0.6 * response[0]
        ):
            yield Finding("slow detector", True, {"trace": detector.traces[0].source.name})


def _unresolved_line(model: JointModel, best: Array) -> Iterator[Finding]:
    """A free κ lets the model take a spurious tone for the resonator."""
    devices = model.parameters.settings(best[np.newaxis])[0].devices
    spectra = [t.spectrum for detector in model.likelihood.detectors for t in detector.traces]
    longest = max(each.length * each.dt for each in spectra)
    if "kappa" in model.parameters.free and devices.kappa[0] * longest < SHORTEST_RECORD / 2:
        carrier = model.likelihood.detectors[0].traces[0].source.carrier
        centre = float(np.sqrt(max(devices.squared_pole[0], 0))) + (
            carrier.frequency if carrier else 0
        )
        yield Finding("unresolved", True, {"frequency": centre, "width": 2 * np.pi / longest})


def _other_lines(model: JointModel, measurements: Sequence[Measurement]) -> Iterator[Finding]:
    """A narrow line is fitted in a band of its own, and the prior may hold a second outside it."""
    layout = model.likelihood.layout
    if layout.chosen or not layout.narrow_lines:
        return
    for detector in model.likelihood.detectors:
        for source, spectrum, _, _ in (each for each in detector.traces if each.source.pumped):
            centre = measurements[source.measurement].centre
            low, high = pole_range(measurements[source.measurement], model.parameters.omegas, None)
            masked = masked_bins(spectrum, source.mask)
            for side in ((low, detector.band[0]), (detector.band[1], high)):
                line = find_line(spectrum, masked, side, dips=False, apart=detector.band)
                if line and line.significant:
                    yield Finding(
                        "other line", True, {"frequency": centre + line.centre, "width": line.width}
                    )
