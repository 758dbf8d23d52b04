"""The deviance of a joint fit, and its derivatives, at many points at once.

It is Whittle's deviance at the best response, plus the squared distance of each uncertain value
from the stated one, in standard deviations.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kposense.inference.joint.parameters import Parameters
from kposense.inference.joint.unknowns import Unknown
from kposense.likelihood.whittle import WhittleLikelihood
from kposense.likelihood.whittle_response import ResponseFit
from kposense.records import Array
from kposense.sensor import Sensor
from kposense.spectral.response import regression

_STEP = 2e-6  # of a finite difference, in the coordinates


@dataclass(frozen=True, eq=False)
class JointModel:
    """A likelihood of stated sensors, and what the fit may change of them."""

    likelihood: WhittleLikelihood
    parameters: Parameters

    @property
    def rough(self) -> "JointModel":
        """The same with the quick model of Kerr."""
        return replace(self, likelihood=self.likelihood.rough)

    @property
    def freedom(self) -> int:
        """The mean deviance where the model fits: the bands, less the free parameters."""
        bands = sum(detector.stokes.size for detector in self.likelihood.detectors)
        of_chains = sum(chain.free_size for chain in self.likelihood.chains)
        return max(1, bands - of_chains - 1 - sum(u.free for u in self.parameters.unknowns))

    def is_acceptable(self, deviance: float, deviations: float) -> bool:
        """Whether a deviance is within so many deviations of its mean, by a rough rule."""
        few_values = sum(  # Bartlett's correction
            np.sum((14 if each.is_iq else 1) / (6 * each.count))
            for each in self.likelihood.detectors
        )
        return deviance < self.freedom + few_values + deviations * math.sqrt(2 * self.freedom)

    def excess(self, deviance: Any) -> Any:
        """Birge's ratio, squared and lenient: 1 unless the misfit is gross."""
        return np.maximum(1.0, deviance / (2 * self.freedom + 30))

    def with_parameters(self, **changes: Any) -> "JointModel":
        """The same data, with other `sensors`, `unknowns` or ranges."""
        return self._of(replace(self.parameters, **changes))

    def with_likelihood(self, **changes: Any) -> "JointModel":
        """The same device, with other `detectors` or `chains`."""
        return replace(self, likelihood=replace(self.likelihood, **changes))

    def moved_to(self, point: Array, unknowns: Sequence[Unknown] = ()) -> "JointModel":
        """The model whose stated sensors are those at `point`, and which has these `unknowns`."""
        return self._of(self.parameters.moved_to(point, unknowns))

    def corrected_at(self, point: Array) -> "JointModel":
        """The same with the quick model of Kerr, made exact at one point."""
        settings = self.parameters.settings(point[np.newaxis])
        return replace(self, likelihood=self.likelihood.corrected_at(settings))

    def sensors(self, point: Array) -> Sequence[Sensor]:
        """The sensor of each measurement at one point."""
        return self.parameters.moved_to(point, ()).sensors

    def is_pumped(self, point: Array) -> bool:
        """Whether any measurement has a drive, at one point."""
        return any(sensor.epsilon for sensor in self.sensors(point))

    def deviance(self, points: Array) -> Array:
        """At each row of `points`."""
        from_priors = np.sum(self.parameters.prior_residuals(points) ** 2, axis=1)
        return self.likelihood.deviance(self.parameters.settings(points)) + from_priors

    def solve(self, point: Array) -> list[ResponseFit]:
        """Each detector's best response at one point."""
        return self.likelihood.solve(self.parameters.settings(point[np.newaxis]))

    def slopes(self, points: Array, *, central: bool = True) -> Iterator[tuple[ResponseFit, Array]]:
        """Each detector's best response, and ∂ ln μ/∂x shaped (points, residuals, coordinates).

        The finite differences stay inside the bounds. `central` ones take twice the time.
        """
        size = points.shape[1]
        lower, upper = self.parameters.bounds
        here, steps = points[:, np.newaxis], np.eye(size) * _STEP
        if central:
            ahead, behind = np.minimum(here + 5 * steps, upper), np.maximum(here - 5 * steps, lower)
        else:
            ahead, behind = np.where(here + steps > upper, here - steps, here + steps), here
        spans = np.einsum("pii->ip", ahead - behind)[..., np.newaxis, np.newaxis]
        for fit in self.likelihood.solve(self.parameters.settings(points)):
            start = self._shapes(fit, behind) if central else fit.axes.stokes
            yield fit, fit.relative((self._shapes(fit, ahead) - start) / spans)

    def information(self, points: Array) -> Array:
        """Fisher's matrix of the coordinates, with the priors, and with the response left free."""
        total = self.parameters.prior_root.T @ self.parameters.prior_root
        for fit, slopes in self.slopes(points):
            total = total + _information(fit, slopes, fit.count)
        return total

    def newton_terms(self, points: Array) -> tuple[Array, Array]:
        """The gradient of the log-density, and a positive estimate of its curvature."""
        root = self.parameters.prior_root
        gradient, curvature = self.parameters.prior_residuals(points) @ root, root.T @ root
        for fit, slopes in self.slopes(points, central=False):
            pulls, weights = fit.scoring_terms()
            gradient = gradient + np.einsum("pb,pbc->pc", pulls, slopes)
            curvature = curvature + _information(fit, slopes, weights)
        return gradient, curvature

    def _shapes(self, fit: ResponseFit, points: Array) -> Array:
        """From points shaped (points, moves, coordinates), shapes with the moves first."""
        settings = self.parameters.settings(points.reshape(-1, points.shape[-1]))
        shapes = self.likelihood.shapes(fit.detector, settings)
        return shapes.reshape(*points.shape[:2], *shapes.shape[1:]).swapaxes(0, 1)

    def _of(self, parameters: Parameters) -> "JointModel":
        sensors, conditions = list(parameters.sensors), list(parameters.conditions)
        return JointModel(
            replace(self.likelihood, sensors=sensors, conditions=conditions), parameters
        )


def _information(fit: ResponseFit, slopes: Array, weights: Array) -> Array:
    """Σ weights × slopes², of the part of the slopes that no change of the chain can match."""
    of_chain, weighted, prior = fit.slopes, weights[..., np.newaxis], fit.chain.prior_weights
    matched = regression(of_chain, weights, of_chain.mT @ (weighted * slopes), prior)
    own = slopes - of_chain @ matched
    return own.mT @ (weighted * own) + matched.mT @ (prior[:, np.newaxis] * matched)
