"""Families of curves for the detector's response R(ν): the power that the vacuum alone gives.

Each takes its parameters as rows, one row for each trial frequency of the oscillator.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.interpolate import BSpline

from kposense.records import Array

_PIECES = (4, 8, 16, 32, 64)  # of the splines, from stiff to nearly free
_POWERS = ((1,), (1, 2), (1, 3), (1, 2, 4), (1, 2, 4, 6), (1, 2, 4, 6, 8))  # of ν², in a low-pass


class Response(Protocol):
    """A family of curves on the bands."""

    @property
    def basis(self) -> Array:
        """Shaped (bands, parameters). R is a function of `parameters @ basis.T`."""

    def start(self, seen: Array, count: Array) -> Array:
        """Parameters whose R is near the rows `seen`."""

    def curve(self, parameters: Array) -> tuple[Array, Array]:
        """R, and its derivative by `parameters @ basis.T`."""

    def stiffness(self, ratio: Array) -> Array:
        """The curvature of the deviance over its mean, where the data is `ratio` times the fit."""

    def is_plausible(self, response: Array, count: Array) -> bool:
        """Whether a fitted R may be the detector's."""


@dataclass(frozen=True, eq=False)
class Smooth:
    """ln R is a cubic spline. A pump-off trace is needed to tell it from the oscillator."""

    basis: Array

    def start(self, seen: Array, count: Array) -> Array:
        weight = np.sqrt(count)
        return np.log(seen) * weight @ np.linalg.pinv(self.basis.T * weight, rtol=1e-8)

    def curve(self, parameters: Array) -> tuple[Array, Array]:
        response = np.exp(parameters @ self.basis.T)
        return response, response

    def stiffness(self, ratio: Array) -> Array:
        return ratio

    def is_plausible(self, response: Array, count: Array) -> bool:
        return True


@dataclass(frozen=True, eq=False)
class LowPass:
    """1/R is a polynomial in ν², as it is for RC, Bessel and Butterworth filters."""

    basis: Array

    def start(self, seen: Array, count: Array) -> Array:
        flat = np.zeros((len(seen), self.basis.shape[1]))
        flat[:, 0] = count.sum() / (seen @ count)
        return flat

    def curve(self, parameters: Array) -> tuple[Array, Array]:
        response = 1 / (parameters @ self.basis.T)
        return response, -(response**2)

    def stiffness(self, ratio: Array) -> Array:
        return np.ones_like(ratio)

    def is_plausible(self, response: Array, count: Array) -> bool:
        """A curve that rises would stand in for a resonance that the model lacks."""
        rise = np.max(response / np.minimum.accumulate(response))
        return bool(rise < 1.02 + 10 / np.sqrt(count.sum()))


def splines(frequency: Array, measured: Array, kappa: float) -> list[Response]:
    """Ever more supple curves on `frequency`, flat beyond the `measured` bands of the pump-off."""
    frequency = np.clip(frequency, measured[0], measured[-1])
    even = np.log1p((frequency / (2 * kappa)) ** 2)  # in which a low-pass is nearly a cubic
    rank = np.interp(frequency, measured, np.arange(len(measured)))  # as fine as the bands are
    options = [(even, _PIECES[0]), (even, _PIECES[1])]
    options += [(rank, pieces) for pieces in _PIECES[2:] if pieces + 3 < len(measured)]
    return [Smooth(_spline_basis(coordinate, pieces)) for coordinate, pieces in options]


def low_passes(frequency: Array, dt: float) -> list[Response]:
    """Ever steeper curves on `frequency`, which are periodic as a sampled spectrum is."""
    square = (np.sin(frequency * dt / 2) / np.sin(frequency[-1] * dt / 2)) ** 2
    return [LowPass(square[:, np.newaxis] ** np.array([0, *powers])) for powers in _POWERS]


def _spline_basis(coordinate: Array, pieces: int) -> Array:
    unit = (coordinate - coordinate.min()) / np.ptp(coordinate)
    knots = np.clip(np.arange(-3, pieces + 4) / pieces, 0, 1)
    return BSpline.design_matrix(unit, knots, 3).toarray()
