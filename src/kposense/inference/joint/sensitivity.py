"""What the user said nothing of, where it would move ω: jitter, dark noise, the pump's ripple."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from kposense.findings import Finding
from kposense.inference.joint.budget import shift_by_ignoring
from kposense.inference.joint.model import JointModel
from kposense.inference.joint.optimise import Optima, minimise
from kposense.inference.joint.resolution import DECISIVE
from kposense.inference.joint.unknowns import Unknown, ripples
from kposense.likelihood.whittle_response import ResponseFit
from kposense.records import Array
from kposense.spectral.chain import AddedNoise, Chain
from kposense.spectral.measurement import Measurement, amplitude_ratio

_RIPPLE = 0.01  # in dB
_JITTER = 0.03  # in radians; 20 to 50 mrad is usual
_CLEARANCE = 20.0  # in dB, of the vacuum over the dark noise
_KNEE = 0.5  # in κ, below which that noise is mostly 1/f
_SUGGESTIVE = 4.0  # a saving of deviance that a jitter of zero gives once in 40 times


def unstated_effects(
    model: JointModel, best: Array, measurements: Sequence[Measurement], std: float
) -> Iterator[Finding]:
    """How far a usual size of each would move ω. `std` is the error bar to hold that against."""
    quick = model.corrected_at(best) if model.parameters.has_kerr else model
    errors = ripples(measurements, lambda _: amplitude_ratio(_RIPPLE) - 1)
    if errors and all(each.ripple is None for each in measurements):
        shift = math.hypot(*(shift_by_ignoring(model, best, error) for error in errors))
        yield Finding("ripple", details={"decibels": _RIPPLE, "shift": shift})
    if model.is_pumped(best) and all(each.jitter is None for each in measurements):
        yield from _jitter(quick, best, std)
    if not any(each.dark for each in measurements):
        yield from _dark_noise(quick, best, std)


def _dark_noise(model: JointModel, best: Array, std: float) -> Iterator[Finding]:
    """Usual electronics with a 1/f knee or, where the data rules that out, without one."""
    deviance, kappa = model.deviance(best[np.newaxis])[0], model.sensors(best)[0].kappa
    for knee in (_KNEE * kappa, 0.0):
        chains = [_with_dark_noise(fit, knee) for fit in model.solve(best)]
        again = minimise(model.with_likelihood(chains=chains), best[np.newaxis], tolerance=0.05)
        if again.deviances[0] < deviance + DECISIVE:
            if abs(shift := _shift(model, again, best)) > std:
                yield Finding("no dark", details={"decibels": _CLEARANCE, "shift": shift})
            return


def _with_dark_noise(fit: ResponseFit, knee: float) -> Chain:
    share = amplitude_ratio(_CLEARANCE) ** -2 * (1 + knee / fit.detector.frequency)
    fixed = AddedNoise(share * fit.response[0], np.empty((len(share), 0)))
    return replace(fit.chain, noises=(*fit.chain.noises, fixed))


def _jitter(model: JointModel, best: Array, std: float) -> Iterator[Finding]:
    """A jitter that the data points to, or else the usual one."""
    free = Unknown("jitter", (1.0,) * len(model.parameters.sensors), free=True)
    freed = model.with_parameters(unknowns=(*model.parameters.unknowns, free))
    again = minimise(freed, np.append(best, 0)[np.newaxis], tolerance=0.05)
    is_better = again.deviances[0] < model.deviance(best[np.newaxis])[0] - _SUGGESTIVE
    if is_better and abs(shift := _shift(model, again, best)) > std:
        jitter = freed.parameters.values(again.points)[0, -1]
        yield Finding("jitter seen", details={"jitter": jitter, "shift": shift})
        return
    again = minimise(model.with_conditions(jitter=_JITTER), best[np.newaxis], tolerance=0.01)
    if abs(shift := _shift(model, again, best)) > std:
        yield Finding("no jitter", details={"jitter": _JITTER, "shift": shift})


def _shift(model: JointModel, again: Optima, best: Array) -> float:
    return float(again.points[0, 0] - best[0]) * model.parameters.scale
