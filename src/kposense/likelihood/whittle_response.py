"""The response R that maximises Whittle's likelihood of μ = R × shape + rounding.

Fisher's scoring runs on the shapes of many trial devices at once, one in each row.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from kposense.records import Array
from kposense.spectral.detectors import Detector
from kposense.spectral.response import Response, regression

_NEWTON_STEPS, _HALVINGS = 40, 12


class ResponseFit(NamedTuple):
    """A detector's best response for each row of `shapes`, and the deviance that is left."""

    detector: Detector
    family: Response
    shapes: Array
    parameters: Array
    deviance: Array

    @property
    def response(self) -> Array:
        """R, shaped (trials, bands)."""
        return self.family.curve(self.parameters)

    @property
    def mean(self) -> Array:
        """μ, shaped (trials, bands)."""
        return self.response * self.shapes + self.detector.rounding

    @property
    def slopes(self) -> Array:
        """The derivatives of ln μ, shaped (trials, bands, the response's parameters)."""
        return _linearised(self.detector, self.family, self.shapes, self.parameters)[1]


def fit_response(detector: Detector, family: Response, shapes: Array) -> ResponseFit:
    """Fit the response to each row of `shapes`."""
    filtered = np.maximum(detector.power - detector.rounding, 0.2 * detector.power)
    parameters = family.start(filtered / shapes, detector.count)
    costs = _cost(detector, family, shapes, parameters)
    active = np.flatnonzero(np.isfinite(costs))
    for _ in range(_NEWTON_STEPS):
        if not active.size:
            break
        steps, gains = _newton(detector, family, shapes[active], parameters[active])
        unfinished = gains > 1e-7 * costs[active] + 1e-9
        trying = np.arange(len(active))
        for _ in range(_HALVINGS):
            rows = active[trying]
            trial = parameters[rows] + steps
            reached = _cost(detector, family, shapes[rows], trial)
            better = reached <= costs[rows] * (1 + 1e-10) + 1e-8
            parameters[rows[better]], costs[rows[better]] = trial[better], reached[better]
            trying, steps = trying[~better], steps[~better] / 2
            if not trying.size:
                break
        unfinished[trying] = False
        active = active[unfinished]
    return ResponseFit(detector, family, shapes, parameters, costs)


def band_deviances(ratio: Array, count: Array) -> Array:
    """The deviance of each band, whose power is `ratio` times the model's."""
    return 2 * count * (ratio - 1 - np.log(ratio))


def scoring_terms(detector: Detector, mean: Array) -> tuple[Array, Array]:
    """Each band's ∂ ln p/∂ ln μ = n (r − 1), for r = P/μ, and its weight in a step.

    The weight n (r − 1)/ln r is n near the optimum, as in Fisher's scoring. Far from it, it makes
    one step change ln μ by ln r, where Fisher's would overshoot.
    """
    log_ratio = np.log(detector.power / mean)
    return detector.count * np.expm1(log_ratio), detector.count * exprel(log_ratio)


def _cost(detector: Detector, family: Response, shapes: Array, parameters: Array) -> Array:
    with np.errstate(all="ignore"):
        response = family.curve(parameters)
        ratio = detector.power / (response * shapes + detector.rounding)
        cost = band_deviances(ratio, detector.count).sum(axis=1)
    return np.where(np.isfinite(cost) & (response.min(axis=1) > 0), cost, np.inf)


def _linearised(
    detector: Detector, family: Response, shapes: Array, parameters: Array
) -> tuple[Array, Array]:
    filtered = family.curve(parameters) * shapes
    mean = filtered + detector.rounding
    return mean, (filtered / mean)[..., np.newaxis] * family.slopes(parameters)


def _newton(
    detector: Detector, family: Response, shapes: Array, parameters: Array
) -> tuple[Array, Array]:
    """A step for each row, and the fall in deviance that it promises."""
    mean, slopes = _linearised(detector, family, shapes, parameters)
    pulls, weights = scoring_terms(detector, mean)
    pull = slopes.mT @ pulls[..., np.newaxis]
    steps = regression(slopes, weights, pull)
    return steps[..., 0], (steps * pull).sum(axis=(1, 2))
