"""Why a model does not fit: the usual slips are tried, and those that fit are named."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kposense.lab.climbing import Knob, adjust, is_acceptable, nodes_for, summit
from kposense.lab.units import Units
from kposense.lab.whittle import Fit
from kposense.spectral.response import Smooth

PUMP_OFF = (
    "the trace looks like one with the pump off: check the pump, its frequency and the channel, "
    "and that the files are not mixed up"
)
_TRIALS = {  # values to start from: factors on a rate or on η, and steps of the others
    "kappa": (0.2, 0.35, 0.6, 1.5, 2.5, 4.0),
    "epsilon": (0.3, 0.5, 0.75, 1.1, 1.4, 2.0),
    "eta": (0.1, 0.3, 0.6, 1.5, 3.0),
    "phi": tuple(np.arange(-5.5, 6) * math.pi / 12),
    "thermal": (0.1, 0.5, 2.0),
    "chi": (-0.002, 0.005, 0.03),  # of κ
}
_GAIN = 10  # the least fall in deviance of a slip that is worth naming


class Slip(NamedTuple):
    """A mistake undone: the fit then, its best deviance, and how to say it."""

    fit: Fit
    deviance: float
    words: str


def likely_cause(fit: Fit, deviance: float, prior: tuple[float, float], units: Units) -> str:
    """One line on what would make the model fit, given that its best `deviance` is too high."""
    fit = fit.rough
    slips = sorted(_slips(fit, prior), key=lambda slip: slip.deviance)
    inputs = sorted(_other_inputs(fit, prior, units), key=lambda slip: slip.deviance)
    limit = min(deviance - _GAIN, min(slip.deviance for slip in slips + inputs) + _GAIN)

    def fitting(tried: list[Slip]) -> list[str]:
        return [
            s.words for s in tried if s.deviance < limit and is_acceptable(s.fit, s.deviance, 3.5)
        ]

    if named := fitting(slips):
        return named[0]
    options = fitting(inputs)
    detector = (
        "that the detector was the same for all traces"
        if all(setup.calibrated for setup in fit.setups)
        else "give a pump-off trace, since the detector may be no plain low-pass"
    )
    finding = (
        f"it would fit with {', or with '.join(options)}; check the calibration"
        if options
        else "no one input explains it; look at the plot, check the units and the calibration"
    )
    return f"{finding}, and {detector}"


def deviance_without_pump(fit: Fit, prior: tuple[float, float]) -> float:
    """The deviance if the drive never reached the oscillator."""
    idle = fit.rough.changed(epsilon=0.0)
    warm = any(sensor.thermal for sensor in fit.sensors)
    return float(idle.deviance(nodes_for(idle, *prior) if warm else np.array(prior[:1])).min())


def scale_slips(fit: Fit, prior: tuple[float, float]) -> Iterator[Slip]:
    """A factor of 2π on every rate, either way."""
    for factor, size in ((2 * math.pi, "larger"), (1 / (2 * math.pi), "smaller")):
        scaled = [
            replace(s, kappa=s.kappa * factor, epsilon=s.epsilon * factor, chi=s.chi * factor)
            for s in fit.sensors
        ]
        words = f"it would fit with all rates 2π times {size}: a rate in Hz means rate/2π"
        yield _tried(
            replace(fit.rough, sensors=scaled), (prior[0] * factor, prior[1] * factor), words
        )


def hidden_scale_slip(fit: Fit, prior: tuple[float, float]) -> str | None:
    """Without a pump-off trace, a resonance 2π times wider can pass for the detector's low-pass.

    Only the vacuum beyond it tells them apart, so this looks farther than the fit does.
    """
    setups = [setup.farther(2 * math.pi) for setup in fit.setups if not setup.calibrated]
    if not setups:
        return None
    supple = Fit(setups, [setup.responses[3] for setup in setups], fit.sensors).rough
    rival = next(scale_slips(supple, prior))
    given = _tried(supple, prior, "")
    # So far out neither need fit well, since aliases and the detector's ripple come in.
    excess = max(rival.deviance - supple.freedom, 0)
    return rival.words if given.deviance - rival.deviance > 2 * _GAIN + 2 * excess else None


def _tried(fit: Fit, prior: tuple[float, float], words: str) -> Slip:
    return Slip(fit, summit(fit, nodes_for(fit, *prior, 8), 1.0).deviance, words)


def _slips(fit: Fit, prior: tuple[float, float]) -> Iterator[Slip]:
    """Mistakes of one definite size. The pump off is the simplest, and so gets a head start."""
    yield Slip(fit, deviance_without_pump(fit, prior) - _GAIN / 2, PUMP_OFF)
    yield from scale_slips(fit, prior)
    flipped = replace(fit, sensors=[replace(s, phi=-s.phi) for s in fit.sensors])
    yield _tried(flipped, prior, "it would fit with the opposite sign of phi")
    mirrored = replace(fit, sensors=[replace(s, phi=math.pi / 2 - s.phi) for s in fit.sensors])
    yield _tried(mirrored, prior, "it would fit with the opposite sign of the detuning")
    if any(setup.calibrated for setup in fit.setups):
        words = "the trace and the pump-off trace differ in gain: take both on one range and scale"
        yield _tried(_with_own_gains(fit), prior, words)


def _with_own_gains(fit: Fit) -> Fit:
    responses = list(fit.responses)
    for k, setup in enumerate(fit.setups):
        if setup.calibrated:
            own = np.zeros((len(setup.power), len(setup.parts) - 1))
            for column, part in enumerate(setup.parts[:-1]):
                own[part.rows, column] = 1
            responses[k] = Smooth(np.hstack([responses[k].basis, own]))
    return replace(fit, responses=responses)


def _other_inputs(fit: Fit, prior: tuple[float, float], units: Units) -> Iterator[Slip]:
    """The best value of each input alone."""
    for name, values in _TRIALS.items():
        scales = name in ("kappa", "epsilon", "eta")
        step = fit.kappa if name == "chi" else 1.0
        knob = Knob(name, tuple(getattr(s, name) if scales else step for s in fit.sensors))
        if not any(knob.sizes):
            continue
        turns = np.clip([0.0, *np.subtract(values, scales)], *knob.stops(fit.sensors))
        starts = [replace(fit, sensors=knob.turned(fit.sensors, t)) for t in np.unique(turns)]
        summits = [summit(start, nodes_for(start, *prior, 4), 30.0) for start in starts]
        k = int(np.argmin([found.deviance for found in summits]))
        best = adjust(starts[k], summits[k].omega, prior, [knob], tied=False)
        value = getattr(best.fit.sensors[-1], name)
        value = value % math.pi if name == "phi" else value
        rounded = float(f"{value:.3g}")
        text = {"phi": units.phase(value, digits=3), "eta": rounded, "thermal": rounded}.get(name)
        text = units.rate(value, error=abs(value) / 10) if text is None else text
        yield Slip(best.fit, best.deviance, f"{name} = {text}")
