"""Local minima of a joint model's deviance, from many starting points at once.

It is the method of Levenberg and Marquardt, with a trust region and bounds. SciPy's `least_squares`
does that for one start at a time, and a profile over ω takes a hundred such fits.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kposense.inference.joint.model import JointModel
from kposense.records import Array

_RADIUS, _LARGEST_RADIUS = 1.0, 4.0  # of the trust region, in the coordinates
_RETRIES = 8
_GROSS = 1.0  # in deviance, for each unit of the model's `excess`
_KERR_ROUNDS, _SETTLED = 6, 0.03  # at most; and the change of the deviance that ends them
_DAMPINGS = np.geomspace(1e-4, 1e16, 67)


class Optima(NamedTuple):
    """Points in the rows, and the deviance of each."""

    points: Array
    deviances: Array

    def rows(self, index: Any) -> "Optima":
        """Some of them."""
        return Optima(self.points[index], self.deviances[index])

    def ranked(self) -> "Optima":
        """The same, from the best on."""
        return self.rows(np.argsort(self.deviances, kind="stable"))


def minimise(
    model: JointModel,
    starts: Array,
    *,
    hold_omega: bool = False,
    tolerance: float = 3e-3,
    steps: int = 60,
    to_beat: float = math.inf,
) -> Optima:
    """Descend from each of `starts`, until a step lowers the deviance by less than `tolerance`.

    A start is given up once it cannot come near the best one, or near the deviance `to_beat`.
    """
    descend = partial(
        _descend, hold_omega=hold_omega, tolerance=tolerance, steps=steps, to_beat=to_beat
    )
    if not (model.likelihood.exact and model.parameters.has_kerr):
        return descend(model, starts)
    found = [
        _with_kerr(model, start, descend) for start in np.clip(starts, *model.parameters.bounds)
    ]
    return Optima(*map(np.concatenate, zip(*found, strict=True)))


def _with_kerr(model: JointModel, start: Array, descend: Callable[..., Optima]) -> Optima:
    """The master equation is too slow for every step, so it corrects the quick model in rounds."""
    kept = Optima(start[np.newaxis], model.deviance(start[np.newaxis]))
    for _ in range(_KERR_ROUNDS):
        move = descend(model.corrected_at(kept.points[0]), kept.points).points - kept.points
        for share in (1, 1 / 3, 1 / 9):  # far away the correction no longer holds
            reached = Optima(kept.points + share * move, model.deviance(kept.points + share * move))
            if (gain := kept.deviances[0] - reached.deviances[0]) > -_SETTLED:
                kept = reached
                break
        if not gain > _SETTLED:
            break
    return kept


def _descend(
    model: JointModel,
    starts: Array,
    *,
    hold_omega: bool,
    tolerance: float,
    steps: int,
    to_beat: float,
) -> Optima:
    lower, upper = model.parameters.bounds
    points = np.clip(starts, lower, upper)
    deviances, radii = model.deviance(points), np.full(len(points), _RADIUS)
    active = np.flatnonzero(np.isfinite(deviances))
    for _ in range(steps):
        if not active.size:
            break
        gradient, curvature = model.newton_terms(points[active])
        held = np.where(gradient > 0, points[active] >= upper, points[active] <= lower)
        held[:, 0] |= hold_omega
        quadratic = _Quadratic.of(gradient, curvature, held)
        before, trying = deviances[active], np.arange(len(active))
        # Far from a fit, a fall of a few units changes no conclusion.
        negligible = np.maximum(tolerance, _GROSS * (model.excess(before) - 1))
        unfinished = quadratic.expected_fall() > negligible
        for _ in range(_RETRIES):
            rows = active[trying]
            moves = quadratic.step(trying, radii[rows])
            trials = np.clip(points[rows] + moves, lower, upper)
            reached = model.deviance(trials)
            better = reached < deviances[rows]
            points[rows[better]], deviances[rows[better]] = trials[better], reached[better]
            lengths = np.linalg.norm(moves, axis=1)
            grown = np.clip(2 * lengths, radii[rows], _LARGEST_RADIUS)
            radii[rows] = np.where(better, grown, lengths / 4)
            if not (trying := trying[~better & unfinished[trying]]).size:
                break
        gains = before - deviances[active]
        unfinished &= gains > np.maximum(tolerance / 10, negligible - tolerance)
        if not hold_omega:  # the starts compete, and one that lags this far will not catch up
            unfinished &= deviances[active] - steps * gains < min(deviances.min(), to_beat) + 100
        active = active[unfinished]
    return Optima(points, deviances)


class _Quadratic(NamedTuple):
    """The log-density near each point, along the eigenvectors (`axes`) of its curvature."""

    axes: Array
    curvatures: Array
    slopes: Array

    @classmethod
    def of(cls, gradient: Array, curvature: Array, held: Any) -> "_Quadratic":
        moves = ~held
        curvatures, axes = np.linalg.eigh(curvature * moves[:, np.newaxis] * moves[..., np.newaxis])
        axes = axes * moves[..., np.newaxis]
        return cls(axes, np.maximum(curvatures, 0), np.einsum("pc,pca->pa", gradient, axes))

    def expected_fall(self) -> Array:
        """About how far the deviance would fall in a step no longer than 1."""
        return np.sum(self.slopes**2 / (self.curvatures + np.abs(self.slopes) + 1e-12), axis=1)

    def step(self, rows: Any, radii: Array) -> Array:
        """Newton's step, with the least damping that keeps it inside `radii`."""
        slopes, curvatures = self.slopes[rows, np.newaxis], self.curvatures[rows, np.newaxis]
        steps = slopes / (curvatures + _DAMPINGS[:, np.newaxis])
        too_long = np.linalg.norm(steps[:, :-1], axis=2) > radii[:, np.newaxis]
        chosen = steps[np.arange(len(steps)), too_long.sum(axis=1)]
        return np.einsum("pca,pa->pc", self.axes[rows], chosen)
