"""The chain that maximises Whittle's likelihood of μ = R × shape + floor.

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
from kposense.spectral.chain import Chain
from kposense.spectral.detectors import Detector
from kposense.spectral.response import regression
from kposense.spectral.stokes import Axes

_NEWTON_STEPS, _RETRIES = 40, 8
_PRECISION = 1e-7  # of the deviance, as a share of it


@dataclass(frozen=True, eq=False)
class ResponseFit:
    """A detector's best chain for each trial's shape, and the deviance that is left."""

    detector: Detector
    chain: Chain
    axes: Axes
    parameters: Array
    deviance: Array

    @cached_property
    def response(self) -> Array:
        """R with each trace's gain, shaped (trials, bands)."""
        return self.chain.curve(self.parameters)

    @cached_property
    def floor(self) -> Array:
        """The noise that the chain adds, shaped (trials or 1, bands)."""
        return self.chain.floor(self.parameters)

    @cached_property
    def mean(self) -> Array:
        """μ along the axes, shaped (trials, currents, bands)."""
        return (
            self.response[:, np.newaxis] * _positive(self.axes.powers) + self.floor[:, np.newaxis]
        )

    @property
    def count(self) -> Array:
        """n, for each residual."""
        return np.tile(self.detector.count, len(self.detector.stokes))

    @property
    def slopes(self) -> Array:
        """`relative` for each of the chain's parameters."""
        filtered = self.response[:, np.newaxis] * _positive(self.axes.powers)
        along = _log_slopes(self.chain, self.parameters, filtered, self.mean)
        return np.pad(along, ((0, 0), (0, len(self.count) - along.shape[1]), (0, 0)))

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


def fit_response(detector: Detector, chain: Chain, shapes: Array) -> ResponseFit:
    """Fit the chain to each trial's `shapes`."""
    axes = Axes(shapes)
    powers = np.broadcast_to(_positive(axes.along(detector.stokes)), axes.powers.shape)
    problem = _Problem(chain, detector.count, _positive(axes.powers), powers)
    parameters = chain.start(powers, problem.shapes, detector.count)
    costs = problem.cost(slice(None), parameters)
    active = np.flatnonzero(np.isfinite(costs))
    for _ in range(_NEWTON_STEPS):
        if not active.size:
            break
        steps, gains = problem.newton(active, parameters[active])
        # A trial that is far from fitting needs its deviance to fewer digits.
        before, excess = costs[active], np.clip(costs[active] / (3 * powers[0].size), 1, 10)
        negligible = _PRECISION * excess**4 * before + 1e-9
        trying = np.arange(len(active))
        for _ in range(_RETRIES):
            rows = active[trying]
            trial = chain.moved(parameters[rows], steps, detector.count)
            reached = problem.cost(rows, trial)
            better = reached <= costs[rows] * (1 + 1e-10) + 1e-8
            parameters[rows[better]], costs[rows[better]] = trial[better], reached[better]
            again = ~better & (gains > negligible)[trying]
            trying, steps = trying[again], steps[again] / 3
            if not trying.size:
                break
        active = active[np.minimum(gains, 3 * (before - costs[active])) > negligible]
    if detector.is_iq:  # the coherence between the axes, which no response changes
        determinant = np.prod(Axes(detector.stokes).powers, axis=0)
        costs += 2 * np.log(np.prod(powers, axis=1) / determinant) @ detector.count
    return ResponseFit(detector, chain, axes, parameters, costs)


def normal_scores(ratio: Array, count: Array) -> Array:
    """Standard normal residuals of powers that are `ratio` times the model's."""
    ratio = np.maximum(ratio, 1e-30)
    roots = np.sign(ratio - 1) * np.sqrt(np.maximum(_band_deviances(ratio, count), 0))
    return np.where(np.abs(roots) < 6, ndtri(gammainc(count, count * ratio)), roots)


class _Problem(NamedTuple):
    """The model's and the measured powers along the axes, shaped (trials, currents, bands)."""

    chain: Chain
    counts: Array
    shapes: Array
    powers: Array

    def cost(self, rows: np.ndarray | slice, parameters: Array) -> Array:
        with np.errstate(all="ignore"):
            response = self.chain.curve(parameters)[:, np.newaxis]
            mean = response * self.shapes[rows] + self.chain.floor(parameters)[:, np.newaxis]
            cost = _band_deviances(self.powers[rows] / mean, self.counts).sum(axis=(1, 2))
        cost += parameters**2 @ self.chain.prior_weights
        return np.where(np.isfinite(cost) & (response.min(axis=(1, 2)) > 0), cost, np.inf)

    def newton(self, rows: np.ndarray, parameters: Array) -> tuple[Array, Array]:
        """A step for each row, and the fall in deviance that it promises."""
        chain, prior = self.chain, self.chain.prior_weights
        filtered = chain.curve(parameters)[:, np.newaxis] * self.shapes[rows]
        mean = filtered + chain.floor(parameters)[:, np.newaxis]
        pulls, weights = _scoring_terms(self.powers[rows], mean, self.counts)
        if chain.added:
            slopes = _log_slopes(chain, parameters, filtered, mean)
            pulls, weights = (each.reshape(len(rows), -1) for each in (pulls, weights))
        else:  # all trials and currents then share one matrix of slopes, which is far quicker
            shares, slopes = filtered / mean, chain.curve_slopes(parameters)
            pulls, weights = np.sum(pulls * shares, axis=1), np.sum(weights * shares**2, axis=1)
        pull = slopes.mT @ pulls[..., np.newaxis] - (prior * parameters)[..., np.newaxis]
        steps = regression(slopes, weights, pull, prior)
        return steps[..., 0], (steps * pull).sum(axis=(1, 2))


def _log_slopes(chain: Chain, parameters: Array, filtered: Array, mean: Array) -> Array:
    """∂ ln μ/∂(parameters) along the axes, shaped (trials, currents × bands, parameters)."""
    slopes = filtered[..., np.newaxis] * np.expand_dims(chain.curve_slopes(parameters), -3)
    if chain.added:
        slopes += chain.floor_slopes(parameters)[:, np.newaxis]
    return (slopes / mean[..., np.newaxis]).reshape(len(mean), -1, chain.size)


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
    return np.maximum(powers, 1e-14 * np.abs(powers[..., :1, :]) + 1e-100)


def _geometric_mean(along: Array) -> Array:
    return np.sqrt(along[..., :1, :] * along[..., -1:, :])


def _joined(parts: list[Array]) -> Array:
    """From (…, kinds, bands) to (…, residuals)."""
    shape = np.broadcast_shapes(*(part.shape[:-2] for part in parts))
    whole = [np.broadcast_to(part, shape + part.shape[-2:]) for part in parts]
    return np.concatenate(whole, axis=-2).reshape(*shape, -1)
