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
from kposense.inference.joint.sensitivity import doubts_on_the_device, unstated_effects
from kposense.inference.joint.squeezing import Level, extremes
from kposense.inference.joint.trimming import trimmed
from kposense.inference.joint.verdict import judge
from kposense.inference.search import search
from kposense.inference.widening import bias_deviation, widened
from kposense.records import Array
from kposense.spectral.layout import Range
from kposense.spectral.measurement import Measurement, starts_in_vacuum
from kposense.spectral.response import Smooth
from kposense.spectral.sources import SETTLING


@dataclass(frozen=True, eq=False)
class JointFit:
    """What the traces say of the frequency and of the device.

    Attributes:
        posterior: of ω, with every uncertainty counted. It carries the verdict.
        values, covariance: of ω, and then of the unknowns of `model`.
        best: the best point of `model`.
        extremes: the squeezing and the anti-squeezing, where a pump was found.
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
    extremes: tuple[Level | None, ...]


def joint_fit(measurements: Sequence[Measurement], prior: Range, band: Range | None) -> JointFit:
    """Fit one frequency, and whatever else is unknown, to all the measurements."""
    return concluded(trimmed(measurements, resolved_fit(measurements, prior, band)), measurements)


def concluded(
    fit: Resolved, measurements: Sequence[Measurement], *, drifting: bool = False
) -> JointFit:
    """The posterior, the budget and the verdict of a fit. `drifting` is as for `judge`."""
    prior = fit.model.parameters.omegas
    fit, found, valleys, degenerate = _posterior(fit)
    model, best = fit.model, fit.optima.points[0]
    findings = judge(fit, measurements, found, drifting=drifting)
    if any(finding.kind == "unresolved" for finding in findings):  # it may be a mere tone
        fit = replace(fit, detected=False)
    if not fit.detected and (model.parameters.free or model.likelihood.layout.narrow_lines):
        found = Posterior(np.array(prior), np.ones(2))  # its peaks are those of the noise
    covariance = device.covariance(model, best, valleys) if valleys else np.ones((1, 1))
    deviations = np.sqrt(np.diag(covariance))
    undetermined = ["omega"] if degenerate or device.fills_the_prior(found) else []
    undetermined += _undetermined_values(fit, deviations)
    fit_ok = not any(finding.misfit for finding in findings)

    shifts = budget.shifts(model, best)
    aliased = shifts.get("aliasing", 0.0)
    shifts = {} if shifts.keys() == {"aliasing"} else shifts  # a budget is of stated uncertainties
    statistical = budget.statistical_std(model, best, found.std, shifts)

    findings += _strained_approximations(fit, statistical)
    if approximation := bias_deviation(found, findings):
        shifts["kerr"] = approximation
    std = math.hypot(statistical, *shifts.values())
    if undetermined and fit_ok and fit.detected:
        findings.append(_undetermined(model, best, undetermined))
    if "omega" not in undetermined:
        findings += [Finding("posterior", text=text) for text in found.warnings]
    if fit_ok and abs(aliased) > 0.3 * std:
        share = max(each.aliasing for each in model.parameters.conditions)
        findings.append(Finding("aliasing", details={"share": share, "shift": aliased}))
    if fit_ok and "omega" not in undetermined:
        findings += unstated_effects(model, best, measurements, std)
    levels = extremes(model.rough, best) if fit_ok and fit.detected else (None, None)
    if fit_ok and fit.detected:
        findings += doubts_on_the_device(model, best, levels[0])
    findings += _caveats(measurements)

    values = model.parameters.values(best[np.newaxis])[0]
    rescaled = np.append(found.std / deviations[0], np.ones(len(best) - 1))
    covariance = covariance * np.outer(rescaled, rescaled)
    covariance[0, 0], values[0] = std**2, found.mean
    total = widened(found, math.sqrt(max(std**2 - found.std**2, 0)))
    calibration = calibration_of(measurements[-1], model, best, covariance, undetermined)
    return JointFit(
        replace(total, fit_ok=fit_ok, _calibration=calibration, _findings=tuple(findings)),
        _plausible_range(found) if "omega" in undetermined else total.interval(0.95),
        statistical,
        shifts,
        values,
        covariance,
        tuple(undetermined),
        tuple(sorted(findings, key=lambda finding: not finding.misfit)),
        model,
        best,
        levels,
    )


def _posterior(fit: Resolved) -> tuple[Resolved, Posterior, Profile | None, bool]:
    """The fit, the posterior, its valleys if there are unknowns, and whether ω is degenerate."""
    model, optima = fit.model, fit.optima
    prior, scale = model.parameters.omegas, model.parameters.scale
    # A gross misfit widens the posterior by Birge's ratio, since its noise is not the model's.
    excess = float(model.excess(optima.deviances[0]))
    # The search needs a curve without noise, which a chain gives if its fit has a single optimum.
    is_smooth = all(isinstance(c.response, Smooth) and not c.rise for c in model.likelihood.chains)
    if not model.parameters.unknowns and is_smooth and excess == 1:
        likelihood, best = model.likelihood, optima.points[0, 0] * scale
        nodes = likelihood.nodes(prior)
        if np.abs(nodes - best).min() > 1e-7 * scale:
            nodes = np.append(nodes, best)
        with suppress(InputError):  # a misfit can make it too rough for the search
            found = search(lambda omegas: likelihood(omegas)[:, -1], nodes)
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
        fit = replace(fit, optima=minimise(fit.model, deeper.points, tolerance=1e-5))
        valleys = profile(model, optima, excess)
    return fit, valleys.posterior(scale, prior), valleys, degenerate


def _undetermined_values(fit: Resolved, deviations: Array) -> list[str]:
    """The free values that the data does not fix, which are all of them if it shows no line."""
    if not fit.detected:
        return list(dict.fromkeys(fit.model.parameters.free))
    return device.undetermined_values(fit.model, fit.optima.points[0], deviations)


def _strained_approximations(fit: Resolved, std: float) -> list[Finding]:
    """What Kerr or the finite resolution does to the model, beside the error bar `std`."""
    parameters, best = fit.model.parameters, fit.optima.points[0]
    at_best = fit.model.moved_to(best).likelihood
    if fit.detected:
        return at_best.findings(best[0] * parameters.scale, std)
    if not any(sensor.chi for sensor in parameters.sensors):
        return []
    # A bright state is nearly as quiet as the vacuum, and the least |ω| leads there first.
    nearest = at_best.findings(float(np.clip(0, *parameters.omegas)), math.inf)
    return [each for each in nearest if each.kind == "kerr_bias"]


def _plausible_range(found: Posterior) -> Range:
    """All that the data does not rule out at 95%. On a plateau, equal tails would cut its ends."""
    plausible = found.omega[found.density >= found.density.max() * math.exp(-(1.96**2) / 2)]
    low, high = found.interval(0.95)
    return min(low, float(plausible[0])), max(high, float(plausible[-1]))


def _undetermined(model: JointModel, best: Array, names: list[str]) -> Finding:
    pumped = model.is_pumped(best)
    details = {"names": names, "free": model.parameters.free}
    return Finding("undetermined", details=details | {"pumped": pumped or "epsilon" in names})


def _caveats(measurements: Sequence[Measurement]) -> Iterator[Finding]:
    for measurement in measurements:
        named = {"trace": measurement.name()}
        for data in measurement.data.values():
            yield from (Finding("file", text=text) for text in data.warnings)
        if starts_in_vacuum(measurement.on):
            yield Finding("vacuum start", details=named | {"settling": SETTLING})
        if not measurement.off:
            yield Finding("no pump-off", details=named)
    exact = [{"kappa", "epsilon", "phi", "eta"} - {*each.free} for each in measurements]
    pumped = any(each.sensor.epsilon or "epsilon" in each.free for each in measurements)
    matters = any(exact) if pumped else any("kappa" in names for names in exact)
    if matters and not any(any(each.uncertainties.values()) for each in measurements):
        yield Finding("statistical only")
