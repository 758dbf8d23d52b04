"""What the user said nothing of, where it would move ω: jitter, dark noise, the pump's ripple."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from kposense.findings import Finding
from kposense.inference.joint.budget import shift_by_ignoring
from kposense.inference.joint.device import local_deviations
from kposense.inference.joint.extension import extended
from kposense.inference.joint.model import JointModel
from kposense.inference.joint.optimise import Optima, minimise
from kposense.inference.joint.resolution import DECISIVE
from kposense.inference.joint.squeezing import Level
from kposense.inference.joint.unknowns import Unknown, ripples
from kposense.likelihood.whittle_response import ResponseFit
from kposense.records import Array
from kposense.spectral.chain import AddedNoise, Chain
from kposense.spectral.measurement import Measurement, amplitude_ratio

_RIPPLE = 0.01  # in dB
_JITTER = 0.03  # in radians; 20 to 50 mrad is usual
_UNLOCKED = math.radians(20)  # as under a poor lock
_ALIKE = 5.0  # the factor on ω's error bar, past which a free jitter is nearly another ω
_CLEARANCE = 20.0  # in dB, of the vacuum over the dark noise
_DEEP = -3.0  # in dB: squeezing on which that noise shows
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
    unstated = tuple(float(each.jitter is None) for each in measurements)
    if model.is_pumped(best) and any(unstated):
        yield from _jitter(quick, best, unstated, std)
    if not all(each.dark for each in measurements):
        yield from _dark_noise(quick, best, std)


def doubts_on_the_device(
    model: JointModel, best: Array, squeezing: Level | None
) -> Iterator[Finding]:
    """Free values that may have taken in something else, which ω's error bar would not show."""
    free, detectors = model.parameters.free, model.likelihood.detectors
    jitter = max(each.jitter for each in model.moved_to(best).parameters.conditions)
    is_locked = np.abs(model.parameters.omegas).max() < model.sensors(best)[0].kappa / 10
    if "jitter" in free and is_locked and jitter > _UNLOCKED / 3:
        yield Finding("large jitter", details={"jitter": jitter})
    is_deep = squeezing is not None and squeezing.value < _DEEP
    if "eta" in free and is_deep and not all(each.has_dark for each in detectors):
        yield Finding("squeezing with dark")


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
    if fit.detector.has_dark:
        return fit.chain
    share = amplitude_ratio(_CLEARANCE) ** -2 * (1 + knee / fit.detector.frequency)
    fixed = AddedNoise(share * fit.response[0], np.empty((len(share), 0)))
    return replace(fit.chain, noises=(*fit.chain.noises, fixed))


def _jitter(
    model: JointModel, best: Array, rows: tuple[float, ...], std: float
) -> Iterator[Finding]:
    """A jitter in these `rows` that the data shows, the usual one, or a large one that hides."""
    deviance = model.deviance(best[np.newaxis])[0]
    freed, start = extended(model, best[np.newaxis], [Unknown("jitter", rows, free=True)])
    again = minimise(freed, start, tolerance=0.05)
    if (
        again.deviances[0] < deviance - _SUGGESTIVE
        and abs(shift := _shift(model, again, best)) > std
    ):
        jitter = freed.parameters.values(again.points)[0, -1]
        yield Finding("jitter seen", details={"jitter": jitter, "shift": shift})
    elif abs(shift := _shift(model, _with_jitter(model, best, rows, _JITTER), best)) > std:
        yield Finding("no jitter", details={"jitter": _JITTER, "shift": shift})
    elif local_deviations(freed, start[0])[0] > _ALIKE * std:
        again = _with_jitter(model, best, rows, _UNLOCKED)
        shift = _shift(model, again, best)
        if again.deviances[0] < deviance + DECISIVE and abs(shift) > 3 * std:
            yield Finding("jitter hides", details={"jitter": _UNLOCKED, "shift": shift})


def _with_jitter(model: JointModel, best: Array, rows: tuple[float, ...], jitter: float) -> Optima:
    conditions = [
        each._replace(jitter=jitter) if row else each
        for each, row in zip(model.parameters.conditions, rows, strict=True)
    ]
    return minimise(model.with_parameters(conditions=conditions), best[np.newaxis], tolerance=0.01)


def _shift(model: JointModel, again: Optima, best: Array) -> float:
    return float(again.points[0, 0] - best[0]) * model.parameters.scale
