"""Why a model does not fit: the usual mistakes are tried, and those that would explain it named.

The models here hold no uncertain values, and take the quick model of Kerr.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kposense.findings import Finding
from kposense.inference.joint.model import JointModel
from kposense.inference.joint.resolution import DECISIVE
from kposense.inference.joint.response_order import deviance_of_noise, steep_chain
from kposense.inference.joint.starts import best_deviance, global_optima
from kposense.inference.joint.unknowns import Unknown, pump_off_frequencies
from kposense.sensor import INPUTS, with_values
from kposense.spectral.banding import laid_out
from kposense.spectral.chain import BROAD
from kposense.spectral.mixer import ODD_TERMS

PUMP_OFF = Finding("pump off", misfit=True)


class Mistake(NamedTuple):
    """The model with a mistake undone, its least deviance, and what to report."""

    model: JointModel
    deviance: float
    finding: Finding


def likely_cause(model: JointModel, deviance: float) -> Finding:
    """What would make the model fit, given that its least `deviance` is too high."""
    definite, values = list(_definite_mistakes(model)), list(_wrong_values(model))
    limit = min([deviance - DECISIVE, *(each.deviance + DECISIVE for each in definite + values)])

    def fitting(tried: list[Mistake], enough: float = 0.0) -> list[Finding]:
        return [
            each.finding
            for each in sorted(tried, key=lambda each: each.deviance)
            if each.deviance < limit
            and (each.deviance < enough or each.model.is_acceptable(each.deviance, 3.5))
        ]

    # A mistake with no size to adjust is named too if it explains nine tenths of the excess.
    if named := fitting(definite, 0.9 * model.freedom + 0.1 * deviance):
        return named[0]
    mended = {name: value for each in fitting(values) for name, value in each.details.items()}
    return other_values(model, mended)


def other_values(model: JointModel, values: dict[str, float]) -> Finding:
    """A misfit that any one of these `values` would mend."""
    details = {
        "values": values,
        "iq": any(detector.is_iq for detector in model.likelihood.detectors),
        "calibrated": all(detector.calibrated for detector in model.likelihood.detectors),
    }
    return Finding("other values", True, details)


def deviance_without_pump(model: JointModel) -> float:
    """The least deviance if the drive never reached the oscillator; infinite if none is stated."""
    parameters = model.parameters
    if "epsilon" in parameters.free or not any(sensor.epsilon for sensor in parameters.sensors):
        return math.inf
    if "thermal" not in parameters.free and not any(each.thermal for each in parameters.sensors):
        return deviance_of_noise(model, finer=False)
    return best_deviance(_changed(model, epsilon=0.0))


def scale_mistakes(model: JointModel, to_beat: float = math.inf) -> Iterator[Mistake]:
    """A factor of 2π on every rate, either way. A free κ or a narrow line shows its own scale."""
    parameters, layout = model.parameters, model.likelihood.layout
    if "kappa" in parameters.free or layout.narrow_lines:
        return
    for factor in (2 * math.pi, 1 / (2 * math.pi)):
        sensors = [
            replace(s, kappa=s.kappa * factor, epsilon=s.epsilon * factor, chi=s.chi * factor)
            for s in parameters.sensors
        ]
        scaled = model.with_parameters(
            sensors=sensors,
            scale=parameters.scale * factor,
            conditions=[
                each._replace(offset=each.offset * factor, off_omega=each.off_omega * factor)
                for each in parameters.conditions
            ],
            omegas=tuple(factor * end for end in parameters.omegas),
        ).with_likelihood(layout=replace(layout, kappa=layout.kappa * factor))
        yield _tried(scaled, Finding("2π", True, {"larger": factor > 1}), to_beat)


def wiring_mistakes(model: JointModel, to_beat: float = math.inf) -> Iterator[Mistake]:
    """Q with the other sign, which mirrors the spectrum of I + iQ."""
    detectors = model.likelihood.detectors
    if any(detector.is_iq for detector in detectors):
        conditions = [
            each._replace(**{name: -getattr(each, name) for name in ODD_TERMS})
            for each in model.parameters.conditions
        ]
        flipped = model.with_likelihood(detectors=[each.conjugated() for each in detectors])
        yield _tried(
            flipped.with_parameters(conditions=conditions),
            Finding("conjugate", misfit=True),
            to_beat,
        )


def hidden_scale_mistake(model: JointModel) -> Finding | None:
    """Without a pump-off trace, a resonance 2π times wider can pass for the detector's low-pass.

    Only the vacuum beyond it tells them apart, so this looks farther than the fit does.
    """
    layout = model.likelihood.layout
    if layout.chosen or layout.narrow_lines or "kappa" in model.parameters.free:
        return None
    wider = replace(layout, band=(layout.band[0], 2 * math.pi * layout.band[1]))
    farther = [laid_out(each, wider) for each in model.likelihood.detectors if not each.calibrated]
    if not farther:
        return None
    wide = model.with_likelihood(detectors=farther, chains=list(map(steep_chain, farther)))
    as_stated = best_deviance(wide)
    rival = next(scale_mistakes(wide, as_stated))
    # So far out neither need fit well, since aliases and the detector's ripple come in.
    # One standard deviation of the deviance is noise, and no sign of those.
    excess = max(rival.deviance - wide.freedom - math.sqrt(2 * wide.freedom), 0)
    lead = as_stated - rival.deviance
    return rival.finding if lead > 2 * DECISIVE + 2 * excess else None


def _tried(model: JointModel, finding: Finding, to_beat: float = math.inf) -> Mistake:
    return Mistake(model, best_deviance(model, to_beat), finding)


def _changed(model: JointModel, **values: float) -> JointModel:
    return model.with_parameters(sensors=[with_values(s, values) for s in model.parameters.sensors])


def _definite_mistakes(model: JointModel) -> Iterator[Mistake]:
    """Mistakes of one definite size. The pump off is the simplest, and so is favoured."""
    yield Mistake(model, deviance_without_pump(model) - DECISIVE / 2, PUMP_OFF)
    yield from scale_mistakes(model)
    yield from wiring_mistakes(model)
    if "phi" not in model.parameters.free:
        for name, zero in (("phi", 0.0), ("the detuning", math.pi / 2)):
            sensors = [replace(s, phi=zero - s.phi) for s in model.parameters.sensors]
            yield _tried(
                model.with_parameters(sensors=sensors), Finding("sign", True, {"of": name})
            )
    if any(detector.calibrated for detector in model.likelihood.detectors):
        yield _tried(_with_own_gains(model), Finding("unequal gains", misfit=True))


def _with_own_gains(model: JointModel) -> JointModel:
    chains = []
    for detector, chain in zip(model.likelihood.detectors, model.likelihood.chains, strict=True):
        pumped = [trace.rows for trace in detector.traces if trace.source.pumped]
        own = np.zeros((len(detector.power), len(pumped) * detector.calibrated))
        for column, rows in enumerate(pumped[: own.shape[1]]):
            own[rows, column] = BROAD
        chains.append(replace(chain, gains=own))
    return model.with_likelihood(chains=chains)


def _wrong_values(model: JointModel) -> Iterator[Mistake]:
    """The best value of each stated input alone. One that differs between traces is scaled."""
    parameters = model.parameters
    stated = parameters.settings(parameters.stated(np.zeros(1)))
    for name in (name for name in INPUTS if name not in parameters.free):
        values = tuple(float(each.column(name)[0]) for each in stated)
        if len(set(values)) == 1:
            unknown = Unknown(name, (1.0,) * len(values), free=True)
        else:
            unknown = Unknown(name, tuple(1.0 if name == "phi" else abs(v) / 2 for v in values))
        unknowns = [*parameters.unknowns, unknown]
        if name == "thermal" and not any(each.name == "off_omega" for each in unknowns):
            unknowns += pump_off_frequencies(model.likelihood.detectors, len(values))
        freed = model.with_parameters(unknowns=tuple(unknowns))
        points, deviances = global_optima(freed, tolerance=0.1)
        value = float(freed.parameters.settings(points[:1])[-1].column(name)[0])
        yield Mistake(freed, deviances[0], Finding("other values", True, {name: value}))
