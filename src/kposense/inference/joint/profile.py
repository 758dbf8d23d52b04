"""The posterior of ω with the other unknowns fitted anew at each ω: the profile likelihood.

The unknowns at one ω are found from those at the last, so the valley of each optimum is followed
in both directions, until it is ruled out or the prior ends. That holds its shape however far from
normal it is. Where several valleys pass over one ω, the deepest counts.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from kposense.inference.density import Posterior
from kposense.inference.joint.model import JointModel
from kposense.inference.joint.optimise import Optima, minimise
from kposense.inference.search import posterior_of
from kposense.records import Array

_RULED_OUT = 7.0  # standard deviations, which are the root of the deviance over the best
_RISE, _STEEPEST = 1.0, 2.5  # standard deviations in a step: the aim, and the most
_FEWEST_STEPS, _MOST_STEPS = 16, 120  # across the prior, and in one direction
_FINEST = 1e-3  # of the first step


class Profile(NamedTuple):
    """The valleys, each as the minima at rising ω.

    Attributes:
        excess: the factor by which the deviance is divided, which is 1 where the model fits.
    """

    valleys: list[Optima]
    excess: float

    @property
    def lowest(self) -> Optima:
        """All the minima, from the best on."""
        return Optima(*map(np.concatenate, zip(*self.valleys, strict=True))).ranked()

    def weighted(self) -> tuple[Array, Array]:
        """All the points, and the share of the probability that each stands for."""
        best, weights = self.lowest.deviances[0], []
        for points, deviances in self.valleys:
            cells = np.convolve(np.diff(points[:, 0]), [0.5, 0.5])
            weights.append(cells * np.exp((best - deviances) / (2 * self.excess)))
        shares = np.concatenate(weights)
        return np.vstack([valley.points for valley in self.valleys]), shares / shares.sum()

    def posterior(self, scale: float, prior: tuple[float, float]) -> Posterior:
        """The density. The signed root of the deviance is interpolated, as it is nearly linear."""
        curves = []
        for points, deviances in self.valleys:
            sides = np.sign(np.arange(len(deviances)) - deviances.argmin())
            roots = sides * np.sqrt(deviances - deviances.min())
            curves.append((deviances.min(), PchipInterpolator(points[:, 0], roots)))

        def log_likelihood(omegas: Array) -> Array:
            x, deviance = omegas / scale, np.full(len(omegas), np.inf)
            for floor, root in curves:
                rounding = 1e-14 * np.abs(root.x).max()
                inside = (x >= root.x[0] - rounding) & (x <= root.x[-1] + rounding)
                deviance[inside] = np.minimum(deviance[inside], floor + root(x[inside]) ** 2)
            return -deviance / (2 * self.excess)

        nodes = np.clip(self.lowest.points[:, 0] * scale, *prior)
        return posterior_of(log_likelihood, np.union1d(nodes, prior))


def profile(model: JointModel, optima: Optima, excess: float) -> Profile:
    """Follow the valleys of `optima`, of which the first is the best."""
    (low, *_), (high, *_) = model.parameters.bounds
    longest = (high - low) / _FEWEST_STEPS
    regular = model.information(optima.points) + 1e-2 * np.eye(optima.points.shape[1])
    branches = []
    for point, deviance, covariance in zip(*optima, np.linalg.inv(regular), strict=True):
        step = min(_RISE * math.sqrt(covariance[0, 0] * excess), longest / 2)
        tangent = covariance[0] / covariance[0, 0]
        branches += [
            _Continuation([point], [deviance], tangent, sign * step, _FINEST * step, end)
            for sign, end in ((-1, low), (1, high))
        ]
    best = optima.deviances[0]
    for _ in range(_MOST_STEPS):
        if not (going := [branch for branch in branches if not branch.has_ended(best, excess)]):
            break
        reached = minimise(model, _starts(model, going), hold_omega=True, tolerance=0.01, steps=20)
        for branch, point, deviance in zip(going, *reached, strict=True):
            branch.take(point, deviance, best, excess, longest)
    valleys = [
        Optima(
            np.array(down.points[:0:-1] + up.points), np.array(down.deviances[:0:-1] + up.deviances)
        )
        for down, up in zip(branches[::2], branches[1::2], strict=True)
    ]
    return Profile([valley for valley in valleys if len(valley.points) > 1], excess)


@dataclass
class _Continuation:
    """One direction of one valley. `tangent` is the change of the point for a unit step in ω."""

    points: list[Array]
    deviances: list[float]
    tangent: Array
    step: float
    finest: float
    end: float
    blocked: bool = field(default=False, init=False)

    def has_ended(self, best: float, excess: float) -> bool:
        ruled_out = self.deviances[-1] - best > excess * _RULED_OUT**2
        return self.blocked or ruled_out or self.points[-1][0] == self.end

    def next_omega(self) -> float:
        here = self.points[-1][0]
        return self.end if abs(self.end - here) < 1.2 * abs(self.step) else here + self.step

    def take(self, point: Array, deviance: float, best: float, excess: float, most: float) -> None:
        """Keep the new minimum, unless the step was so long that it may have left the valley."""
        before, now = (math.sqrt(max(d - best, 0) / excess) for d in (self.deviances[-1], deviance))
        step = point[0] - self.points[-1][0]
        if now - before > _STEEPEST and abs(step) > self.finest:
            self.step = step / 3
        elif math.isinf(deviance):
            self.blocked = True
        else:
            self.tangent = (point - self.points[-1]) / step
            self.points.append(point)
            self.deviances.append(deviance)
            growth = min(2, max(0.5, _RISE / max(abs(now - before), 1e-9)))
            self.step = math.copysign(min(growth * abs(step), most), step)


def _starts(model: JointModel, branches: list[_Continuation]) -> Array:
    """The best of three guesses for the next point of each branch.

    They are the tangent, the tangent with the line kept in its place, and no change but that of ω.
    """
    parameters, last = model.parameters, np.array([branch.points[-1] for branch in branches])
    omegas = np.array([branch.next_omega() for branch in branches])
    along = last + (omegas - last[:, 0])[:, np.newaxis] * [branch.tangent for branch in branches]
    along = np.clip(along, *parameters.bounds)
    guesses = np.array([along, parameters.with_line_at(along, parameters.squared_pole(last)), last])
    guesses[..., 0] = omegas
    deviances = model.rough.deviance(guesses.reshape(-1, last.shape[1])).reshape(len(guesses), -1)
    return guesses[deviances.argmin(axis=0), np.arange(len(branches))]
