"""Terms of the chain that are fitted only where the data asks for them, since each costs time."""

import numpy as np

from kposense.inference.joint.model import JointModel
from kposense.inference.joint.optimise import Optima, minimise
from kposense.inference.joint.unknowns import Unknown, delays
from kposense.records import Array
from kposense.spectral.aliasing import UNCERTAINTY

_NOTICED = 0.1  # the information on a value over its prior's; it bounds its share of ω's variance
_SHOWN = 9.0  # the deviance that a delay has to save


def with_further_terms(model: JointModel, optima: Optima) -> tuple[JointModel, Optima]:
    """The model and its optima, with the aliased noise and the delay of Q where they matter."""
    return _with_delay(*_with_uncertain_aliasing(model, optima))


def _with_uncertain_aliasing(model: JointModel, optima: Optima) -> tuple[JointModel, Optima]:
    sizes = tuple(UNCERTAINTY * each.aliasing for each in model.parameters.conditions)
    if not any(sizes):
        return model, optima
    wider, points = extended(model, optima.points, [Unknown("aliasing", sizes)])
    if wider.rough.information(points[:1])[0, -1, -1] < 1 + _NOTICED:
        return model, optima
    return wider, minimise(wider, points, tolerance=1e-5).ranked()


def _with_delay(model: JointModel, optima: Optima) -> tuple[JointModel, Optima]:
    """The vacuum does not show a delay, so the pump-off trace cannot choose this term."""
    unknowns = delays(model.likelihood.detectors, len(model.parameters.sensors))
    if not unknowns:
        return model, optima
    wider, points = extended(model, optima.points, unknowns)
    before = model.rough.deviance(optima.points[:1])[0]
    if minimise(wider.rough, points[:1], tolerance=1.0).deviances[0] > before - _SHOWN:
        return model, optima
    return wider, minimise(wider, points, tolerance=1e-5).ranked()


def extended(model: JointModel, points: Array, unknowns: list[Unknown]) -> tuple[JointModel, Array]:
    """The model with further `unknowns`, and `points` with a coordinate of zero for each."""
    wider = model.with_parameters(unknowns=(*model.parameters.unknowns, *unknowns))
    return wider, np.pad(points, ((0, 0), (0, len(unknowns))))
