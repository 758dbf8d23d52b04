"""Families of curves for the detector's response R(ν): the power that the vacuum alone gives.

Each takes its parameters as rows, one row for each trial device.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.interpolate import BSpline

from kposense.records import Array

_PIECES = (4, 8, 16, 32, 64)  # of the splines, from few parameters to many
# The powers of ν in a low-pass. ν² alone often fits too, but then gives too narrow an error bar.
_POWERS = ((2, 4), (2, 4, 6), (2, 4, 6, 8), (2, 4, 8, 12), (2, 4, 8, 12, 16), (2, 4, 8, 12, 16, 20))
_SLOPE = 1.0  # the deviation of a low-pass's s, which is 4 dB across the band
_PASSBAND = 0.25  # a band that starts above this share of its end is far from zero


class Response(Protocol):
    """A family of curves on the bands."""

    @property
    def basis(self) -> Array:
        """The functions of frequency that the parameters multiply, shaped (bands, parameters)."""

    @property
    def prior_weights(self) -> Array:
        """The information of each parameter's normal prior about zero, or 0 if it has none."""

    def start(self, seen: Array, count: Array) -> Array:
        """Parameters whose R is near the rows `seen`."""

    def curve(self, parameters: Array) -> Array:
        """R, shaped (rows, bands)."""

    def slopes(self, parameters: Array) -> Array:
        """∂ ln R/∂(parameters). It broadcasts to (rows, bands, parameters)."""

    def moved(self, parameters: Array, steps: Array, count: Array) -> Array:
        """Parameters that change ln R by `slopes` @ `steps`, as nearly as the family can."""

    def is_plausible(self, parameters: Array, count: Array) -> bool:
        """Whether the R of one row may be the detector's."""


@dataclass(frozen=True, eq=False)
class Smooth:
    """ln R is a sum over the basis: a spline, or a polynomial."""

    basis: Array

    @property
    def prior_weights(self) -> Array:
        return np.zeros(self.basis.shape[1])

    def start(self, seen: Array, count: Array) -> Array:
        return _least_squares(self.basis, count, np.log(seen))

    def curve(self, parameters: Array) -> Array:
        return np.exp(parameters @ self.basis.T)

    def slopes(self, parameters: Array) -> Array:
        return self.basis

    def moved(self, parameters: Array, steps: Array, count: Array) -> Array:
        return parameters + steps

    def is_plausible(self, parameters: Array, count: Array) -> bool:
        return True


@dataclass(frozen=True, eq=False)
class LowPass:
    """R = e^{sν}/p(ν²): a slope, and a polynomial p as in RC, Bessel and Butterworth filters.

    The first parameter is s. A term in ν inside p would not do for the slope, since it could make
    a peak at zero frequency, as the oscillator does near threshold.
    """

    basis: Array

    @property
    def prior_weights(self) -> Array:
        """A steep slope that p takes back would make a hump, which could pass for a resonance."""
        return np.eye(1, self.basis.shape[1])[0] / _SLOPE**2

    def start(self, seen: Array, count: Array) -> Array:
        """No slope, and the p that brings p × seen nearest to 1; or a flat R if that p dips."""
        flat = np.zeros((len(seen), self.basis.shape[1]))
        flat[:, 1] = count.sum() / (seen @ count)
        fitted = np.pad(self._fitted(seen, np.ones_like(seen), count), ((0, 0), (1, 0)))
        return np.where(self._polynomial(fitted).min(axis=1, keepdims=True) > 0, fitted, flat)

    def curve(self, parameters: Array) -> Array:
        return np.exp(parameters[:, :1] * self.basis[:, 0]) / self._polynomial(parameters)

    def slopes(self, parameters: Array) -> Array:
        slopes = -self.basis / self._polynomial(parameters)[..., np.newaxis]
        slopes[..., 0] = self.basis[:, 0]
        return slopes

    def moved(self, parameters: Array, steps: Array, count: Array) -> Array:
        """A change of s is nearly undone by one of p, but only along a curve. So p is fitted."""
        before = self._polynomial(parameters)
        shrink = np.exp(-np.clip(self._polynomial(steps) / before, -30, 30))
        change = self._fitted(shrink / before, 1 - shrink, count)
        return parameters + np.hstack([steps[:, :1], change])

    def is_plausible(self, parameters: Array, count: Array) -> bool:
        """A curve that rises again would stand in for a resonance that the model lacks.

        A steep slope over a rising 1/p would stand in for ripple, which biases ω.
        """
        curves = self.curve(parameters[np.newaxis])[0], 1 / self._polynomial(parameters)
        (whole, without_slope), noise = map(_rise, curves), _rise_by_noise(count)
        return bool(min(whole, without_slope) < 1.02 + noise and without_slope < 1.1 + 3 * noise)

    def rises(self, parameters: Array, count: Array) -> bool:
        """Whether the R of one row rises anywhere, by more than its noise explains."""
        return _rise(self.curve(parameters[np.newaxis])[0]) > 1 + _rise_by_noise(count)

    def _fitted(self, curves: Array, targets: Array, count: Array) -> Array:
        """The coefficients of the p that brings p × `curves` nearest to `targets`."""
        columns = curves[..., np.newaxis] * self.basis[:, 1:]
        return regression(columns, count, columns.mT @ (count * targets)[..., np.newaxis])[..., 0]

    def _polynomial(self, parameters: Array) -> Array:
        return parameters[..., 1:] @ self.basis[:, 1:].T


def _rise(curve: Array) -> float:
    """The largest factor by which a curve exceeds its value at a lower frequency."""
    return float(np.max(curve / np.minimum.accumulate(curve)))


def _rise_by_noise(count: Array) -> float:
    return float(10 / np.sqrt(count.sum()))


def splines(frequency: Array, measured: Array, kappa: float) -> list[Response]:
    """Ever finer splines on `frequency`, flat beyond the `measured` bands of the pump-off."""
    frequency = np.clip(frequency, measured[0], measured[-1])
    even = np.log1p((frequency / (2 * kappa)) ** 2)  # in which a low-pass is nearly a cubic
    rank = np.interp(frequency, measured, np.arange(len(measured)))  # as fine as the bands are
    options = [(even, _PIECES[0]), (even, _PIECES[1])]
    options += [(rank, pieces) for pieces in _PIECES[2:] if pieces + 3 < len(measured)]
    return [Smooth(spline_basis(coordinate, pieces)) for coordinate, pieces in options]


def polynomials(frequency: Array, dt: float) -> list[Response]:
    """Curves of rising order on `frequency`, for a detector that was not measured.

    From zero frequency on they are low-passes, periodic as a sampled spectrum is. Across a band
    far from zero, a slope and a bend describe any smooth detector.
    """
    if is_passband(frequency):
        across = np.interp(frequency, frequency[[0, -1]], [-1, 1])
        return [Smooth(np.vander(across, terms, increasing=True)) for terms in (2, 3, 4)]
    sine = frequency * np.sinc(frequency * dt / (2 * np.pi))  # ∝ sin(ν dt/2), also as dt → 0
    sine /= sine[-1]
    return [LowPass(sine[:, np.newaxis] ** np.array([1, 0, *powers])) for powers in _POWERS]


def is_passband(frequency: Array) -> bool:
    """Whether bands at these frequencies lie far from zero."""
    return bool(frequency.min() > _PASSBAND * frequency.max())


def regression(columns: Array, weights: Array, pulls: Array, prior: Array | float = 0.0) -> Array:
    """Solve (Xᵀ W X + `prior`) β = `pulls` in each row, for X shaped (rows, bands, parameters)."""
    normal = columns.mT * weights[..., np.newaxis, :] @ columns
    diagonal = np.einsum("rii->ri", normal)
    diagonal += 1e-10 * diagonal + 1e-100 + prior
    return np.linalg.solve(normal, pulls)


def _least_squares(basis: Array, weights: Array, rows: Array) -> Array:
    weighted = basis.T * weights
    normal = weighted @ basis
    normal += 1e-12 * normal.max() * np.eye(len(normal))  # a mask may empty a piece of a spline
    return np.linalg.solve(normal, weighted @ rows.T).T


def spline_basis(coordinate: Array, pieces: int) -> Array:
    """Cubic B-splines in even `pieces` of the range of `coordinate`."""
    unit = (coordinate - coordinate.min()) / np.ptp(coordinate)
    knots = np.clip(np.arange(-3, pieces + 4) / pieces, 0, 1)
    return BSpline.design_matrix(unit, knots, 3).toarray()
