"""Whittle's likelihood of the bands, with the detector fitted anew at each trial frequency.

The deviance is 2 Σ n (P/μ − 1 − ln P/μ) over bands of n values, with power P and expectation μ.
Pump-on and pump-off bands are fitted together, so the pump-off's noise enters the error bar.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kposense.lab.setups import Setup
from kposense.records import Array
from kposense.sensor import Sensor
from kposense.spectral.response import Response
from kposense.theory.steady_spectrum import has_steady_state

_NEWTON_STEPS, _HALVINGS = 40, 12
_BATCH = 1 << 21  # numbers in the Jacobians of the frequencies that are fitted at once


class Solution(NamedTuple):
    """A setup's best detector at one frequency.

    Attributes:
        residuals: the signed root of each band's deviance.
        slopes: the derivatives of minus the residuals, shaped (bands, detector's parameters).
    """

    response: Array
    mean: Array
    residuals: Array
    slopes: Array


@dataclass(frozen=True, eq=False)
class Fit:
    """The setups, a family of responses for each, and the sensor of each measurement.

    Attributes:
        exact: whether Kerr is solved for, as `model_spectrum` explains.
    """

    setups: list[Setup]
    responses: list[Response]
    sensors: list[Sensor]
    exact: bool = True

    @property
    def kappa(self) -> float:
        """The scale of all rates."""
        return self.sensors[0].kappa

    @property
    def freedom(self) -> int:
        """The number of bands, less that of the parameters."""
        bands = sum(len(setup.power) for setup in self.setups)
        return max(1, bands - sum(response.basis.shape[1] for response in self.responses) - 1)

    @property
    def rough(self) -> "Fit":
        """The same fit with the quick model of Kerr. Without Kerr there is no difference."""
        return replace(self, exact=False)

    def changed(self, **fields: float) -> "Fit":
        """The same data, with these fields set in every sensor."""
        return replace(self, sensors=[replace(sensor, **fields) for sensor in self.sensors])

    def allows(self, omegas: Array) -> np.ndarray:
        """Where every sensor has a steady state."""
        return np.all([has_steady_state(sensor, omegas) for sensor in self.sensors], axis=0)

    def deviance(self, omegas: Array) -> Array:
        """−2 × the log-likelihood, which is near `freedom` where the model fits."""
        total = np.where(self.allows(omegas), 0.0, np.inf)
        allowed = np.flatnonzero(total == 0)
        for setup, response in zip(self.setups, self.responses, strict=True):
            size = max(1, _BATCH // response.basis.size)
            for rows in (allowed[k : k + size] for k in range(0, len(allowed), size)):
                total[rows] += _profile(setup, response, self.shapes(setup, omegas[rows]))[1]
        return total

    def solve(self, omega: float) -> list[Solution]:
        """Each setup's solution at a frequency that the sensors allow."""
        solutions = []
        for setup, family in zip(self.setups, self.responses, strict=True):
            shape = self.shapes(setup, np.array([omega]))
            parameters, _ = _profile(setup, family, shape)
            mean, slopes = (rows[0] for rows in _linearised(setup, family, shape, parameters))
            response = family.curve(parameters)[0][0]
            residuals = signed_roots(setup.power / mean, setup.count)
            slopes *= np.sqrt(setup.count)[:, np.newaxis]
            solutions.append(Solution(response, mean, residuals, slopes))
        return solutions

    def shapes(self, setup: Setup, omegas: Array) -> Array:
        """The expected power over the vacuum's, shaped (omegas, bands)."""
        shapes = np.ones((len(omegas), len(setup.power)))
        for part in setup.parts:
            sensor = self.sensors[part.trace.measurement]
            sensor = sensor if part.trace.pumped else replace(sensor, epsilon=0.0)
            if sensor.epsilon or sensor.thermal:
                shapes[:, part.rows] = part.bands.expected(sensor, omegas, self.exact)
        return np.maximum(shapes, 1e-12)


def signed_roots(ratio: Array, count: Array) -> Array:
    """The root of each band's deviance, with the sign of its excess over the model."""
    return np.sign(ratio - 1) * np.sqrt(np.maximum(_deviances(ratio, count), 0))


def _deviances(ratio: Array, count: Array) -> Array:
    return 2 * count * (ratio - 1 - np.log(ratio))


def _profile(setup: Setup, family: Response, shapes: Array) -> tuple[Array, Array]:
    """The response's best parameters for each row of `shapes`, and the deviance there."""
    filtered = np.maximum(setup.power - setup.rounding, 0.2 * setup.power)
    parameters = family.start(filtered / shapes, setup.count)
    costs = _cost(setup, family, shapes, parameters)
    active = np.flatnonzero(np.isfinite(costs))
    for _ in range(_NEWTON_STEPS):
        if not active.size:
            break
        steps, gains = _newton(setup, family, shapes[active], parameters[active])
        trying = active
        for _ in range(_HALVINGS):
            trial = parameters[trying] + steps
            reached = _cost(setup, family, shapes[trying], trial)
            better = reached <= costs[trying] * (1 + 1e-10) + 1e-8
            parameters[trying[better]], costs[trying[better]] = trial[better], reached[better]
            trying, steps = trying[~better], steps[~better] / 2
            if not trying.size:
                break
        active = np.setdiff1d(active[gains > 1e-8 * costs[active] + 1e-9], trying, True)
    return parameters, costs


def _cost(setup: Setup, family: Response, shapes: Array, parameters: Array) -> Array:
    with np.errstate(all="ignore"):
        response = family.curve(parameters)[0]
        ratio = setup.power / (response * shapes + setup.rounding)
        cost = _deviances(ratio, setup.count).sum(axis=1)
    return np.where(np.isfinite(cost) & (response.min(axis=1) > 0), cost, np.inf)


def _linearised(
    setup: Setup, family: Response, shapes: Array, parameters: Array
) -> tuple[Array, Array]:
    """μ, and the derivatives of ln μ, shaped (rows, bands, parameters)."""
    response, slope = family.curve(parameters)
    mean = response * shapes + setup.rounding
    return mean, (slope * shapes / mean)[..., np.newaxis] * family.basis


def _newton(
    setup: Setup, family: Response, shapes: Array, parameters: Array
) -> tuple[Array, Array]:
    """A step for each row, and the fall in deviance that it promises."""
    mean, slopes = _linearised(setup, family, shapes, parameters)
    ratio, turned = setup.power / mean, slopes.transpose(0, 2, 1)
    pull = turned @ (setup.count * (ratio - 1))[..., np.newaxis]
    curvature = turned * (setup.count * family.stiffness(ratio))[:, np.newaxis] @ slopes
    diagonal = np.einsum("rii->ri", curvature)
    diagonal += 1e-10 * diagonal + 1e-12
    steps = np.linalg.solve(curvature, pull)
    return steps[..., 0], (steps * pull).sum(axis=(1, 2))
