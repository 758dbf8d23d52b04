"""From one or more measurements to the posterior of ω, the device, the budget and the verdict."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from kposense._checks import InputError
from kposense.findings import Finding
from kposense.inference.density import Posterior
from kposense.inference.joint import budget, device
from kposense.inference.joint.drive_errors import calibration_of
from kposense.inference.joint.model import JointModel
from kposense.inference.joint.optimise import Optima, minimise
from kposense.inference.joint.profile import Profile, profile
from kposense.inference.joint.resolution import Resolved, resolved_fit
from kposense.inference.joint.unknowns import ripples
from kposense.inference.joint.verdict import judge
from kposense.inference.search import search
from kposense.inference.widening import widened
from kposense.records import Array
from kposense.spectral.layout import Range
from kposense.spectral.measurement import Measurement, amplitude_ratio, starts_in_vacuum
from kposense.spectral.sources import SETTLING

_RIPPLE = 0.01  # in dB, to show what an unstated one would do


@dataclass(frozen=True, eq=False)
class JointFit:
    """What the traces say of the frequency and of the device.

    Attributes:
        posterior: of ω, with every uncertainty counted. It carries the verdict.
        values, covariance: of ω, and then of the unknowns of `model`.
        best: the best point of `model`.
    """

    posterior: Posterior
    interval: Range
    std_statistical: float
    budget: dict[str, float]
    values: Array
    covariance: Array
    undetermined: tuple[str, ...]
    findings: tuple[Finding, ...]
    model: JointModel
    best: Array


def joint_fit(measurements: Sequence[Measurement], prior: Range, band: Range | None) -> JointFit:
    """Fit one frequency, and whatever else is unknown, to all the measurements."""
    fit, found, valleys, degenerate = _posterior(resolved_fit(measurements, prior, band))
    model, best = fit.model, fit.optima.points[0]
    findings = judge(fit, measurements, at_edge=found.at_edge)
    if not fit.detected and (model.parameters.free or model.likelihood.layout.narrow_lines):
        found = Posterior(np.array(prior), np.ones(2))  # its peaks are those of the noise
    covariance = device.covariance(model, best, valleys) if valleys else np.ones((1, 1))
    undetermined = ["omega"] if degenerate or device.fills_the_prior(found) else []
    deviations = np.sqrt(np.diag(covariance))
    undetermined += (
        device.undetermined_values(model, best, deviations)
        if fit.detected
        else dict.fromkeys(model.parameters.free)
    )
    fit_ok = not any(finding.misfit for finding in findings)

    shifts = budget.shifts(model, best)
    statistical = budget.statistical_std(model, best, found.std, shifts)
    aliased = budget.aliasing_shift(model, best)
    if shifts and abs(aliased) > 0.1 * statistical:
        shifts["aliasing"] = aliased / math.sqrt(3)  # the root mean square, from none to all
    std = math.hypot(statistical, *shifts.values())

    values = model.parameters.values(best[np.newaxis])[0]
    if fit.detected:
        findings += model.moved_to(best).likelihood.findings(values[0], statistical)
    if undetermined and fit_ok and fit.detected:
        findings.append(_undetermined(model, best, undetermined))
    if "omega" not in undetermined:
        findings += [Finding("posterior", text=text) for text in found.warnings]
    if fit_ok and abs(aliased) > 0.3 * std:
        share = max(each.detector.aliased(each.response[0]) for each in model.solve(best))
        findings.append(Finding("aliasing", details={"share": share, "shift": aliased}))
    if fit_ok and "omega" not in undetermined:
        findings += _unstated_ripple(model, best, measurements)
    findings += _caveats(measurements)

    rescaled = np.append(found.std / deviations[0], np.ones(len(best) - 1))
    covariance = covariance * np.outer(rescaled, rescaled)
    covariance[0, 0], values[0] = std**2, found.mean
    total = widened(found, math.sqrt(max(std**2 - found.std**2, 0)))
    calibration = calibration_of(measurements[-1], model, best, covariance, undetermined)
    return JointFit(
        replace(total, fit_ok=fit_ok, _calibration=calibration),
        _plausible_range(found) if "omega" in undetermined else total.interval(0.95),
        statistical,
        shifts,
        values,
        covariance,
        tuple(undetermined),
        tuple(sorted(findings, key=lambda finding: not finding.misfit)),
        model,
        best,
    )


def _posterior(fit: Resolved) -> tuple[Resolved, Posterior, Profile | None, bool]:
    """The fit, the posterior, its valleys if there are unknowns, and whether ω is degenerate."""
    model, optima, _ = fit
    prior, scale = model.parameters.omegas, model.parameters.scale
    # A gross misfit widens the posterior by Birge's ratio, since its noise is not the model's.
    excess = max(1.0, optima.deviances[0] / (2 * model.freedom + 30))
    if not model.parameters.unknowns:
        likelihood, best = model.likelihood, optima.points[0, 0] * scale
        nodes = likelihood.nodes(prior)
        if np.abs(nodes - best).min() > 1e-7 * scale:
            nodes = np.append(nodes, best)
        with suppress(InputError):  # a gross misfit can make it too rough for the search
            found = search(lambda omegas: likelihood(omegas)[:, -1] / excess, nodes)
            return fit, found, None, False
    degenerate = device.is_degenerate(model.rough, optima.points[0])
    if degenerate or not fit.detected:  # a valley across the whole prior needs no exact Kerr
        model, optima = model.rough, minimise(model.rough, optima.points).ranked()
    elif "chi" in model.parameters.free:  # the valley is long, and bright states are slow to solve
        model = model.corrected_at(optima.points[0])
        optima = minimise(model, optima.points).ranked()
    valleys = profile(model, optima if fit.detected else optima.rows([0]), excess)
    if valleys.lowest.deviances[0] < optima.deviances[0] - 0.5 * excess:  # a deeper optimum
        deeper = minimise(model, valleys.lowest.points[:1], tolerance=1e-5)
        optima = Optima(*map(np.concatenate, zip(deeper, optima, strict=True)))
        fit = fit._replace(optima=minimise(fit.model, deeper.points, tolerance=1e-5))
        valleys = profile(model, optima, excess)
    return fit, valleys.posterior(scale, prior), valleys, degenerate


def _plausible_range(found: Posterior) -> Range:
    """All that the data does not rule out at 95%. On a plateau, equal tails would cut its ends."""
    plausible = found.omega[found.density >= found.density.max() * math.exp(-(1.96**2) / 2)]
    low, high = found.interval(0.95)
    return min(low, float(plausible[0])), max(high, float(plausible[-1]))


def _undetermined(model: JointModel, best: Array, names: list[str]) -> Finding:
    pumped = any(sensor.epsilon for sensor in model.sensors(best))
    details = {"names": names, "free": model.parameters.free}
    return Finding("undetermined", details=details | {"pumped": pumped or "epsilon" in names})


def _unstated_ripple(
    model: JointModel, best: Array, measurements: Sequence[Measurement]
) -> Iterator[Finding]:
    errors = ripples(measurements, lambda _: amplitude_ratio(_RIPPLE) - 1)
    if errors and all(each.ripple is None for each in measurements):
        shift = math.hypot(*(budget.shift_by_ignoring(model, best, error) for error in errors))
        yield Finding("ripple", details={"decibels": _RIPPLE, "shift": shift})


def _caveats(measurements: Sequence[Measurement]) -> Iterator[Finding]:
    for measurement in measurements:
        named = {"trace": measurement.name()}
        for traces in filter(None, (measurement.on, measurement.off)):
            yield from (Finding("file", text=text) for text in traces.warnings)
        if starts_in_vacuum(measurement.on):
            yield Finding("vacuum start", details=named | {"settling": SETTLING})
        if not measurement.off:
            yield Finding("no pump-off", details=named)
    exact = [{"kappa", "epsilon", "phi", "eta"} - {*each.free} for each in measurements]
    pumped = any(each.sensor.epsilon or "epsilon" in each.free for each in measurements)
    matters = any(exact) if pumped else any("kappa" in names for names in exact)
    if matters and not any(any(each.uncertainties.values()) for each in measurements):
        yield Finding("statistical only")
