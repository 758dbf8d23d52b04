"""The response R that maximises Whittle's likelihood of μ = R × shape + rounding.

Fisher's scoring runs on the shapes of many trial devices at once. For I and Q, μ is diagonal on the
principal axes of the shape, whatever R is. A band then gives four residuals: the power along either
axis, each as for one current, and the two parts of the coherence between them. An array over
`residuals` has all the bands of the first kind, then all of the second, and so on.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import exprel, gammainc, ndtri

from kposense.records import Array
from kposense.spectral.detectors import Detector
from kposense.spectral.response import Response, regression
from kposense.spectral.stokes import Axes

_NEWTON_STEPS, _HALVINGS = 40, 12


@dataclass(frozen=True, eq=False)
class ResponseFit:
    """A detector's best response for each trial's shape, and the deviance that is left."""

    detector: Detector
    family: Response
    axes: Axes
    parameters: Array
    deviance: Array

    @cached_property
    def response(self) -> Array:
        """R, shaped (trials, bands)."""
        return self.family.curve(self.parameters)

    @cached_property
    def mean(self) -> Array:
        """μ along the axes, shaped (trials, currents, bands)."""
        return self.response[:, np.newaxis] * _positive(self.axes.powers) + self.detector.rounding

    @property
    def count(self) -> Array:
        """n, for each residual."""
        return np.tile(self.detector.count, len(self.detector.stokes))

    @property
    def slopes(self) -> Array:
        """`relative` for each of the response's parameters."""
        shares = self.relative(self.axes.stokes[np.newaxis])
        of_response = self.family.slopes(self.parameters)
        return shares * np.concatenate([of_response] * len(self.detector.stokes), axis=-2)

    def relative(self, changes: Array) -> Array:
        """What changes of the shape do to each residual, shaped (trials, residuals, changes).

        That is δ ln μ along an axis. Fisher's information is n times its square, across them too.

        Args:
            changes: shaped (changes, trials, 1 or 4, bands).
        """
        changes = changes * self.response[:, np.newaxis]
        parts = [self.axes.along(changes) / self.mean, self._coherences(changes, self.mean)]
        return np.moveaxis(_joined(parts), 0, -1)

    def scoring_terms(self) -> tuple[Array, Array]:
        """Each residual's ∂ ln p/∂(`relative`) and its weight in a step, for each trial."""
        stokes, count = self.detector.stokes, self.detector.count
        pulls, weights = _scoring_terms(_positive(self.axes.along(stokes)), self.mean, count)
        across = count * self._coherences(stokes, self.mean)
        weights_across = np.broadcast_to(_geometric_mean(weights), across.shape)
        return _joined([pulls, across]), _joined([weights, weights_across])

    def normal_scores(self) -> Array:
        """The residuals of the first trial, standard normal however few values a band holds."""
        stokes, count = self.detector.stokes, self.detector.count
        powers = _positive(self.axes.along(stokes))
        across = self._coherences(stokes, powers)
        if across.size:  # the measured coherence c has P(|c|² > x) = (1 − x)ⁿ⁻¹
            square = np.clip(np.sum(across**2, axis=-2, keepdims=True) / 2, 1e-30, 1 - 1e-12)
            across *= np.sqrt(-(count - 1) * np.log1p(-square) / square)
        return _joined([normal_scores(powers / self.mean, count), across]).reshape(
            -1, len(self.count)
        )[0]

    def scores_of(self, stokes: Array, counts: Array, rows: slice) -> Array:
        """Like residuals, of parts of the trace in the bands `rows`, and shaped as its `stokes`."""
        axes, mean = Axes(self.axes.stokes[..., rows]), self.mean[..., rows]
        along = normal_scores(axes.along(stokes) / mean, counts)
        across = np.sqrt(2 * counts) * axes.across(stokes) / _geometric_mean(mean)
        return np.concatenate([along, across], axis=-2)

    def _coherences(self, stokes: Array, powers: Array) -> Array:
        return np.sqrt(2) * self.axes.across(stokes) / _geometric_mean(powers)


def fit_response(detector: Detector, family: Response, shapes: Array) -> ResponseFit:
    """Fit the response to each trial's `shapes`."""
    axes = Axes(shapes)
    powers = np.broadcast_to(_positive(axes.along(detector.stokes)), axes.powers.shape)
    problem = _Problem(detector, family, _positive(axes.powers), powers)
    filtered = np.maximum(powers - detector.rounding, 0.2 * powers)
    parameters = family.start(np.mean(filtered / problem.shapes, axis=1), detector.count)
    costs = problem.cost(slice(None), parameters)
    active = np.flatnonzero(np.isfinite(costs))
    for _ in range(_NEWTON_STEPS):
        if not active.size:
            break
        steps, gains = problem.newton(active, parameters[active])
        unfinished = gains > 1e-7 * costs[active] + 1e-9
        trying = np.arange(len(active))
        for _ in range(_HALVINGS):
            rows = active[trying]
            trial = parameters[rows] + steps
            reached = problem.cost(rows, trial)
            better = reached <= costs[rows] * (1 + 1e-10) + 1e-8
            parameters[rows[better]], costs[rows[better]] = trial[better], reached[better]
            trying, steps = trying[~better], steps[~better] / 2
            if not trying.size:
                break
        unfinished[trying] = False
        active = active[unfinished]
    if detector.is_iq:  # the coherence between the axes, which no response changes
        determinant = np.prod(Axes(detector.stokes).powers, axis=0)
        costs += 2 * np.log(np.prod(powers, axis=1) / determinant) @ detector.count
    return ResponseFit(detector, family, axes, parameters, costs)


def normal_scores(ratio: Array, count: Array) -> Array:
    """Standard normal residuals of powers that are `ratio` times the model's."""
    ratio = np.maximum(ratio, 1e-30)
    roots = np.sign(ratio - 1) * np.sqrt(np.maximum(_band_deviances(ratio, count), 0))
    return np.where(np.abs(roots) < 6, ndtri(gammainc(count, count * ratio)), roots)


class _Problem(NamedTuple):
    """The model's and the measured powers along the axes, shaped (trials, currents, bands)."""

    detector: Detector
    family: Response
    shapes: Array
    powers: Array

    def cost(self, rows: np.ndarray | slice, parameters: Array) -> Array:
        with np.errstate(all="ignore"):
            response = self.family.curve(parameters)
            mean = response[:, np.newaxis] * self.shapes[rows] + self.detector.rounding
            cost = _band_deviances(self.powers[rows] / mean, self.detector.count).sum(axis=(1, 2))
        return np.where(np.isfinite(cost) & (response.min(axis=1) > 0), cost, np.inf)

    def newton(self, rows: np.ndarray, parameters: Array) -> tuple[Array, Array]:
        """A step for each row, and the fall in deviance that it promises."""
        filtered = self.family.curve(parameters)[:, np.newaxis] * self.shapes[rows]
        mean = filtered + self.detector.rounding
        pulls, weights = _scoring_terms(self.powers[rows], mean, self.detector.count)
        shares, slopes = filtered / mean, self.family.slopes(parameters)
        pull = slopes.mT @ np.sum(pulls * shares, axis=1)[..., np.newaxis]
        steps = regression(slopes, np.sum(weights * shares**2, axis=1), pull)
        return steps[..., 0], (steps * pull).sum(axis=(1, 2))


def _band_deviances(ratio: Array, count: Array) -> Array:
    return 2 * count * (ratio - 1 - np.log(ratio))


def _scoring_terms(power: Array, mean: Array, count: Array) -> tuple[Array, Array]:
    """∂ ln p/∂ ln μ = n (r − 1), for r = P/μ, and its weight in a step.

    The weight n (r − 1)/ln r is n near the optimum, as in Fisher's scoring. Far from it, it makes
    one step change ln μ by ln r, where Fisher's would overshoot.
    """
    log_ratio = np.log(power / mean)
    return count * np.expm1(log_ratio), count * exprel(log_ratio)


def _positive(powers: Array) -> Array:
    """Rounding may take the smaller of two very unequal powers to zero."""
    return np.maximum(powers, 1e-14 * powers[..., :1, :] + 1e-100)


def _geometric_mean(along: Array) -> Array:
    return np.sqrt(along[..., :1, :] * along[..., -1:, :])


def _joined(parts: list[Array]) -> Array:
    """From (…, kinds, bands) to (…, residuals)."""
    shape = np.broadcast_shapes(*(part.shape[:-2] for part in parts))
    whole = [np.broadcast_to(part, shape + part.shape[-2:]) for part in parts]
    return np.concatenate(whole, axis=-2).reshape(*shape, -1)
