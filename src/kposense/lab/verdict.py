"""Whether the model fits the traces, and what else a user should know about them.

The limits add up to a false alarm on about one good data set in a hundred.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kposense.lab.causes import (
    PUMP_OFF,
    deviance_without_pump,
    hidden_scale_slip,
    likely_cause,
    scale_slips,
)
from kposense.lab.climbing import Adjusted, Knob, adjust, nodes_for, summit
from kposense.lab.residuals import drift_probabilities, misfit_probability
from kposense.lab.setups import Part
from kposense.lab.units import Units
from kposense.lab.whittle import Fit

_MISFIT, _DRIFT = 0.005, 0.0015  # probabilities under which the data is flagged
_DECISIVE = 10  # a lead in deviance that chance gives a wrong model under once in 1,000 times
_CLIPPED, _GRAZED = 1e-3, 1e-4  # shares of samples at the rails
_BLURRED = 0.25


class Verdict(NamedTuple):
    """What speaks against the fit, and what is only worth knowing."""

    faults: list[str]
    notes: list[str]


def judge(
    fit: Fit, omega: float, prior: tuple[float, float], knobs: Sequence[Knob], units: Units
) -> Verdict:
    """Test the fit at its best frequency `omega`, letting the calibration err as far as stated."""
    best = adjust(fit, omega, prior, knobs, tied=True)
    deviance, probability = best.deviance, misfit_probability(best)
    parts = [part for setup in fit.setups for part in setup.parts]
    faults = [fault for part in parts for fault in _trace_faults(part, units)]
    notes = [note for part in parts for note in _trace_notes(part)]
    if not faults:
        faults += _drifts(best)
    if not faults:
        faults += _beyond_the_prior(best, deviance, prior, units, probability >= _MISFIT)
    over_noise = deviance_without_pump(fit, prior) - deviance
    if not faults and (cause := _misfit(best, fit, prior, units, probability)):
        faults.append(f"the spectrum does not fit the model: {cause}")
    if not faults and over_noise < -_DECISIVE:
        faults.append(PUMP_OFF)
    if not faults:
        faults += _slow_detector(best)
    if not faults and over_noise < _DECISIVE:
        notes.insert(
            0,
            "the data cannot be told from noise: the pump may be off, and if it is on, a longer "
            "trace or a stronger drive is needed",
        )
    if not faults and blur(fit, omega) > _BLURRED:
        notes.append(
            "the records are too short to resolve the spectrum's narrowest line, so the error bar "
            "is rough: take longer records, or lower the drive"
        )
    return Verdict(faults, notes)


def blur(fit: Fit, omega: float) -> float:
    """The largest share by which the finite segments change the model's spectrum."""
    parts = [part for setup in fit.setups for part in setup.parts if part.trace.pumped]
    return max(part.bands.blur(fit.sensors[part.trace.measurement], omega) for part in parts)


def _trace_faults(part: Part, units: Units) -> Iterator[str]:
    found = part.trace.spectrum.survey
    if found.clipped > _CLIPPED:
        yield f"{part.trace.name} is clipped in {found.clipped:.2%} of its samples: widen the range"
    if found.quantum > 1.5 * found.spread:
        yield f"{part.trace.name} spans only a few steps of the digitiser: narrow the range"
    if part.tones:
        width = part.trace.spectrum.spacing
        tones = [units.rate(tone, error=3 * width).replace(" ", "") for tone in part.tones[:6]]
        kind = "a spurious tone" if len(tones) == 1 else f"{len(part.tones)} spurious tones"
        options = " ".join(f"--mask {tone}" for tone in tones)
        yield f"{part.trace.name} has {kind}: remove the source, or add {options}"


def _trace_notes(part: Part) -> Iterator[str]:
    name, spectrum, found = part.trace.name, part.trace.spectrum, part.trace.spectrum.survey
    if _GRAZED < found.clipped <= _CLIPPED:
        yield f"{name} is clipped in {found.clipped:.3%} of its samples, which is still mild"
    if found.missing:
        yield f"{name} has gaps or stuck values: {100 * found.missing:.2g}% of it is left out"
    if spectrum.used < 0.7:
        yield f"only {spectrum.used:.0%} of {name} lies in stretches long enough to use"


def _misfit(
    best: Adjusted, fit: Fit, prior: tuple[float, float], units: Units, probability: float
) -> str | None:
    """The likely cause, if the residuals are too large or a factor of 2π fits far better."""
    if cause := hidden_scale_slip(fit, prior):
        return cause
    rival = min(slip.deviance for slip in scale_slips(fit, prior))
    if probability < _MISFIT or rival < best.deviance - _DECISIVE:
        return likely_cause(best.fit, best.deviance, prior, units)
    return None


def _drifts(best: Adjusted) -> Iterator[str]:
    drift = drift_probabilities(best)
    if drift.frequency < _DRIFT and drift.frequency <= drift.level:
        yield (
            "the frequency drifts during the trace, or the drive or the phase does: estimate "
            "from shorter stretches"
        )
    elif drift.level < _DRIFT:
        yield (
            "the power changes during a trace: the gain or the frequency drifts, or there are "
            "bursts of interference"
        )


def _beyond_the_prior(
    best: Adjusted, deviance: float, prior: tuple[float, float], units: Units, fits: bool
) -> Iterator[str]:
    """Look as far again on both sides, without crossing zero, where the mirror image lies."""
    fit, (low, high) = best.fit.rough, prior
    reach = max(high - low, fit.kappa)
    below = max(low - reach, 0.0) if low >= 0 else low - reach
    above = min(high + reach, 0.0) if high <= 0 else high + reach
    sides = [(a, b) for a, b in ((below, low), (high, above)) if a < b]
    outside = min((summit(fit, nodes_for(fit, *side, 8)) for side in sides), key=lambda s: s[1])
    if outside.deviance < deviance - _DECISIVE:
        there = adjust(best.fit, outside.omega, (below, above), [], tied=True)
        real = deviance_without_pump(fit, prior) > outside.deviance + _DECISIVE
        if real and (fits or misfit_probability(there) >= _MISFIT / 10):
            place = units.rate(outside.omega, error=fit.kappa / 10)
            yield f"the data points to {place}, beyond the prior's edge: widen the prior"


def _slow_detector(best: Adjusted) -> Iterator[str]:
    """A fitted low-pass as narrow as the resonance may be standing in for it."""
    for setup, solution in zip(best.fit.setups, best.fit.solve(best.omega), strict=True):
        at_kappa = np.interp(best.fit.kappa, setup.frequency, solution.response)
        if not setup.calibrated and at_kappa < 0.6 * solution.response[0]:
            yield (
                f"{setup.parts[0].trace.name} fits only behind a low-pass as narrow as the "
                "resonance: check kappa and the units, and give a pump-off trace"
            )
