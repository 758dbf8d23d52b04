"""From one or more measurements to an `Estimate`."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from kposense._checks import InputError
from kposense.inference.density import Posterior
from kposense.inference.search import search
from kposense.lab.budget import aliasing_knob, knobs_of, merged, shifts, widened
from kposense.lab.climbing import Summit, nodes_for, stiffest_fit, summit
from kposense.lab.measurement import Measurement, check_scales, starts_in_vacuum
from kposense.lab.result import Estimate, spectra_of
from kposense.lab.setups import SETTLING, SPAN, setups_of
from kposense.lab.units import Units
from kposense.lab.verdict import blur, judge
from kposense.lab.whittle import Fit
from kposense.theory.steady_spectrum import has_steady_state, model_warnings

_SHARP = 0.05  # the blur above which the traces are read again, in longer segments


def pooled_estimate(
    measurements: Sequence[Measurement], prior: tuple[float, float], units: Units
) -> Estimate:
    """Fit one frequency to all the measurements. `units` is for the messages."""
    fit, best = resolved_fit(measurements, prior)
    knobs, aliasing = knobs_of(measurements), aliasing_knob(fit)
    verdict = judge(fit, best.omega, prior, merged([*knobs, aliasing]), units)
    statistical = _posterior(fit, best, prior)
    budget = shifts(fit, best.omega, knobs)
    warnings = [*verdict.faults, *verdict.notes, *statistical.warnings]
    aliased = -shifts(fit, best.omega, merged([aliasing])).get("eta", 0.0)
    if knobs and abs(aliased) > 0.1 * statistical.std:
        budget["aliasing"] = aliased / math.sqrt(3)  # the root mean square, from none to all
    if not verdict.faults and abs(aliased) > 0.3 * math.hypot(statistical.std, *budget.values()):
        warnings.append(
            f"up to {max(setup.aliased for setup in fit.setups):.2%} of the noise floor may be "
            f"aliased, which would move omega by {units.rate(aliased, error=abs(aliased))}: "
            "sample faster, or filter more steeply"
        )
    for sensor in fit.sensors:
        warnings += model_warnings(sensor, best.omega, statistical.std)
    warnings += _caveats(measurements)
    total = widened(statistical, math.hypot(*budget.values()))
    return Estimate(
        statistical.mean,
        math.hypot(statistical.std, *budget.values()),
        statistical.std,
        total.interval(0.95),
        budget,
        not verdict.faults,
        tuple(dict.fromkeys(warnings)),
        total,
        spectra_of(fit, best.omega),
        statistical,
        fit,
    )


def resolved_fit(
    measurements: Sequence[Measurement], prior: tuple[float, float]
) -> tuple[Fit, Summit]:
    """Fit, and lengthen the segments while the fitted spectrum has a line that they blur."""
    for measurement in measurements:
        check_scales(measurement, prior)
        if not has_steady_state(measurement.sensor, np.array(prior)).any():
            raise InputError(
                f"the drive of {measurement.name()} is past threshold at every frequency of the "
                "prior, where an oscillator without Kerr has no steady state"
            )
    sensors, span = [measurement.sensor for measurement in measurements], float(SPAN)
    setups = setups_of(measurements, prior, span)
    while True:
        fit = stiffest_fit(setups, sensors, prior)
        best = summit(fit, nodes_for(fit, *prior))
        if not math.isfinite(best.deviance):
            raise InputError("no frequency in the prior has a steady state at all these drives")
        spectra = [
            part.trace.spectrum for setup in setups for part in setup.parts if part.trace.pumped
        ]
        had = min(spectrum.length * spectrum.dt for spectrum in spectra) * fit.kappa
        several = any(s.segments.sum() >= 2 * len(s.survey.runs) for s in spectra)
        if had < 0.8 * span or not several or (blurred := blur(fit, best.omega)) < _SHARP:
            return fit, best
        span = had * min(16, max(4, blurred / _SHARP))
        setups = setups_of(measurements, prior, span)


def _posterior(fit: Fit, best: Summit, prior: tuple[float, float]) -> Posterior:
    """A gross misfit widens the posterior by Birge's ratio, since its noise is not the model's."""
    excess = max(1.0, best.deviance / (2 * fit.freedom + 30))
    nodes = nodes_for(fit, *prior)
    if np.abs(nodes - best.omega).min() > 1e-7 * fit.kappa:
        nodes = np.append(nodes, best.omega)
    return search(lambda omegas: (best.deviance - fit.deviance(omegas)) / (2 * excess), nodes)


def _caveats(measurements: Sequence[Measurement]) -> Iterator[str]:
    for measurement in measurements:
        for traces in filter(None, (measurement.on, measurement.off)):
            yield from traces.warnings
        if starts_in_vacuum(measurement.on):
            yield (
                f"{measurement.name()} starts from the vacuum, so up to {SETTLING}/kappa of each "
                "record is left out and the rest taken for steady; kp.posterior is exact for it"
            )
        if not measurement.off:
            yield (
                f"{measurement.name()} has no pump-off trace, so its gain, offset and a low-pass "
                "are fitted to it; ripple, AC coupling or 1/f noise would bias the answer"
            )
    if not knobs_of(measurements):
        yield "the interval is statistical only, since no uncertainty of the calibration is given"
