"""How many parameters each detector's response gets."""

import math

import numpy as np
from scipy.special import chdtri

from kposense.inference.joint.model import JointModel
from kposense.inference.joint.optimise import Optima, minimise
from kposense.inference.joint.starts import global_optima
from kposense.likelihood.whittle_response import fit_response
from kposense.records import Array
from kposense.spectral.detectors import Detector
from kposense.spectral.response import Response

_PENALTY = 4.0  # the deviance that one more parameter of the response has to save
_STEEP = 4  # a family this far down the list describes nearly any smooth filter
_BY_CHANCE = 0.003  # or many of them together: a saving that noise gives this rarely


def with_simplest_responses(model: JointModel) -> tuple[JointModel, Optima]:
    """Give each detector the simplest response that its data accepts, and find the optima then."""
    optima = global_optima(model)
    for _ in range(2):  # the optima can move far once the responses are right
        starts = optima.points[:3]
        if not model.is_acceptable(optima.deviances[0], 3):  # so it may be the wrong optimum
            steep = [each.responses[:_STEEP][-1] for each in model.likelihood.detectors]
            others = global_optima(model.rough.with_likelihood(responses=steep), tolerance=0.1)
            starts = np.vstack([starts, others.points[:2]])
        chosen = [_simplest(model.rough, each, starts) for each in model.likelihood.detectors]
        if chosen == model.likelihood.responses:
            break
        model = model.with_likelihood(responses=chosen)
        optima = global_optima(model)
    return model, optima


def deviance_of_noise(model: JointModel, *, finer: bool = True) -> float:
    """The deviance if there is no oscillator. A response may be `finer`, at its penalty."""
    total = 0.0
    for detector, chosen in zip(
        model.likelihood.detectors, model.likelihood.responses, strict=True
    ):
        options, flat = [], detector.of_vacuum()
        for family in detector.responses[detector.responses.index(chosen) :] if finer else [chosen]:
            fit = fit_response(detector, family, flat)
            if family is chosen or family.is_plausible(fit.parameters[0], detector.count):
                options.append(fit.deviance[0] + _penalty(family, chosen))
        total += min(options)
    return total


def _simplest(model: JointModel, detector: Detector, starts: Array) -> Response:
    kept, lowest = detector.responses[0], math.inf
    for family in detector.responses:
        alone = model.with_likelihood(detectors=[detector], responses=[family])
        points, deviances = minimise(alone, starts, tolerance=0.05).ranked()
        if deviances[0] + _penalty(family, kept) >= lowest:
            if alone.is_acceptable(deviances[0], 1.5):
                break
        elif family is kept or family.is_plausible(
            alone.solve(points[0])[0].parameters[0], detector.count
        ):
            kept, lowest = family, deviances[0]
    return kept


def _penalty(family: Response, simpler: Response) -> float:
    """The deviance that the further parameters must save. Ripple needs dozens at once."""
    more = family.basis.shape[1] - simpler.basis.shape[1]
    return min(_PENALTY * more, chdtri(more, _BY_CHANCE)) if more > 0 else 0.0
