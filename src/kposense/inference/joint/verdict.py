"""Whether the model fits the traces, and what else a user should know about them.

The limits add up to a false alarm on about one good data set in a hundred.
"""

from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np

from kposense.findings import Finding
from kposense.inference.density import Posterior
from kposense.inference.joint.causes import (
    PUMP_OFF,
    deviance_without_pump,
    hidden_scale_mistake,
    likely_cause,
    scale_mistakes,
    wiring_mistakes,
)
from kposense.inference.joint.line_search import other_lines
from kposense.inference.joint.model import JointModel
from kposense.inference.joint.optimise import minimise
from kposense.inference.joint.residuals import (
    MISFIT,
    drift_probabilities,
    misfit_probability,
    pump_off_probability,
)
from kposense.inference.joint.resolution import DECISIVE, Resolved
from kposense.inference.joint.response_order import deviance_of_noise
from kposense.inference.joint.starts import global_optima
from kposense.inference.joint.stated_values import doubts_on_stated_values
from kposense.records import Array
from kposense.spectral.measurement import Measurement
from kposense.spectral.trace_checks import trace_findings

_DRIFT = 0.0015  # the probability under which a drift is flagged


def judge(
    fit: Resolved, measurements: Sequence[Measurement], found: Posterior, *, drifting: bool = False
) -> list[Finding]:
    """Test the fit. Of the misfits that are no fault of one trace, the first explains the rest.

    Args:
        found: the posterior of ω.
        drifting: whether a drift was taken out of the bands. The periodogram still shows the line
            wherever it has been, so several lines count only as the cause of a misfit.
    """
    model, best = fit.model, fit.optima.points[0]
    traces = [trace for detector in model.likelihood.detectors for trace in detector.traces]
    findings = [finding for trace in traces for finding in trace_findings(trace)]
    if not any(finding.misfit for finding in findings):
        checks = [_drifts(model, best), _wrong_spectrum(fit, found.at_edge)]
        if fit.detected:
            if not drifting or not fit.fits:
                lines = other_lines(model, best, measurements)
                findings += sorted(lines, key=lambda finding: not finding.misfit)[:1]
            checks = [_unresolved_line(model, best), *checks, _kappa_at_a_limit(model, best)]
        checks.append(_slow_detector(model, best))
        if fit.detected and not drifting:  # what is left of a drift would pass for a wider line
            checks.append(doubts_on_stated_values(model, best, found.std))
        if not any(finding.misfit for finding in findings):
            findings += islice(chain(*checks), 1)
    findings += [
        Finding("rising noise", details={"trace": detector.traces[0].source.name})
        for detector, each in zip(model.likelihood.detectors, model.likelihood.chains, strict=True)
        if each.rise
    ]
    findings += [
        Finding("common range", details={"trace": detector.traces[0].source.name})
        for detector in model.likelihood.detectors
        if detector.is_cut
    ]
    if model.likelihood.layout.is_narrowed:
        findings.append(Finding("narrowed", details={"band": model.likelihood.layout.band}))
    if not fit.detected and (model.parameters.free or not any(f.misfit for f in findings)):
        # With a tone and nothing else, it is likely the wrong signal.
        findings.insert(0, Finding("noise", any(each.kind == "tones" for each in findings)))
    return findings


def _drifts(model: JointModel, best: Array) -> Iterator[Finding]:
    drift = drift_probabilities(model, best)
    if drift.frequency < _DRIFT and drift.frequency <= drift.level:
        yield Finding("frequency drifts", misfit=True)
    elif drift.level < _DRIFT:
        yield Finding("power drifts", misfit=True)


def _wrong_spectrum(fit: Resolved, at_edge: bool) -> Iterator[Finding]:
    """Residuals that are too large, or another account of the data that fits far better."""
    model, best, fits = fit.model, fit.optima.points[0], fit.fits
    if not fits and pump_off_probability(model) < MISFIT**2:
        yield Finding("rough detector", misfit=True)
    deviance = float(model.deviance(best[np.newaxis])[0])
    held = model.moved_to(best, [each for each in model.parameters.unknowns if each.free])
    if at_edge or not fits or not model.parameters.free:
        yield from _beyond_the_prior(held, deviance, fits)
    if hidden := hidden_scale_mistake(held.rough):
        yield hidden
    rivals = chain(scale_mistakes(held.rough, deviance), wiring_mistakes(held.rough, deviance))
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
    if fits or misfit_probability(wider, there) >= MISFIT / 10:
        yield Finding(
            "beyond the prior",
            True,
            {"omega": omega, "kappa": scale, "pumped": model.is_pumped(points[0])},
        )


def _slow_detector(model: JointModel, best: Array) -> Iterator[Finding]:
    """A fitted low-pass as narrow as the resonance may be standing in for it."""
    kappa = model.sensors(best)[0].kappa
    for fit in model.solve(best):
        detector, rows = fit.detector, fit.detector.reference.rows
        response = fit.response[0, rows]
        at_kappa = np.interp(kappa, detector.frequency[rows], response)
        if not detector.calibrated and at_kappa < 0.6 * response[0]:
            yield Finding("slow detector", True, {"trace": detector.traces[0].source.name})


def _unresolved_line(model: JointModel, best: Array) -> Iterator[Finding]:
    """A free κ lets the model take a spurious tone for the resonator."""
    devices = model.parameters.settings(best[np.newaxis])[0].devices
    traces = [trace for detector in model.likelihood.detectors for trace in detector.traces]
    finest = min(each.spectrum.narrowest for each in traces)
    if "kappa" in model.parameters.free and devices.kappa[0] < finest:
        centre = traces[0].in_file(float(np.sqrt(max(devices.squared_pole[0], 0))))
        yield Finding("unresolved", True, {"frequency": centre, "width": finest})


def _kappa_at_a_limit(model: JointModel, best: Array) -> Iterator[Finding]:
    """The range of a free κ is only that of the search, and must not set its error bar."""
    kappa = model.sensors(best)[0].kappa
    if "kappa" in model.parameters.free and np.isclose(kappa, model.parameters.kappas[1], atol=0):
        yield Finding("wider than the band", misfit=True)
