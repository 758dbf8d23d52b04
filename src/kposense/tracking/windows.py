"""Whittle's likelihood of many windows at one device and chain, each with its own ω and gain.

It is linear in a window's bands P but for the gain g, whose best value has a closed form:

    g(ω) = Σ n tr(μ⁻¹P) / N,    ln p(ω) = −N ln g(ω) − Σ n ln det μ,

where the sums run over bands of n values, and N is Σ n for each current. So with the expectation μ
tabulated at nodes of ω, all the windows take one product of matrices.

A change δμ is `whitened` to √n μ^−½ δμ μ^−½ and flattened. Fisher's information of one segment is
then its squared length.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from kposense._checks import InputError
from kposense.likelihood.trials import Trials
from kposense.likelihood.whittle import WhittleLikelihood
from kposense.likelihood.whittle_response import ResponseFit
from kposense.records import Array
from kposense.sensor import Sensor
from kposense.spectral.layout import Range
from kposense.spectral.spectrogram import Stretches
from kposense.spectral.stokes import Axes, vacuum
from kposense.spectral.windows import Indices
from kposense.theory.threshold import critical_frequency

_STEP = 1e-6  # of a finite difference, in a value's natural size
_MARGIN = 1e-4  # in κ, between threshold and the nearest node
_WIDEST, _FINEST = 0.1, 0.7  # the nodes' spacing: in κ, and in a window's standard deviations
_MOST_NODES = 2048  # beyond those that the linewidth needs
_STENCIL = 5  # nodes through which a polynomial is laid
_BATCH = 1 << 21  # numbers in one array


def batches(count: int, numbers_each: int) -> Iterator[slice]:
    """Slices of `count` rows, few enough at a time for bounded memory."""
    size = max(1, _BATCH // numbers_each)
    return (slice(first, first + size) for first in range(0, count, size))


@dataclass(frozen=True, eq=False)
class WindowModel:
    """What one trace's bands are expected to hold at any ω.

    Attributes:
        likelihood: of a single measurement, whose stated sensor is the fitted one.
        chain: the fit of its detector.
        count: how many independent values a segment adds to each band.
        anchors: three rising ω across the drift, at which a model with Kerr is exact.
    """

    likelihood: WhittleLikelihood
    chain: ResponseFit
    count: Array
    anchors: Array

    @property
    def sensor(self) -> Sensor:
        """The device."""
        return self.likelihood.sensors[0]

    @property
    def offset(self) -> float:
        """The trace's own detuning less ω."""
        return float(self.likelihood.conditions[0].offset)

    @cached_property
    def weights(self) -> Array:
        """The root of each band's values, over all currents."""
        return np.sqrt(self.count * self.sensor.currents)

    @cached_property
    def gain_slope(self) -> Array:
        """The whitened slope in the gain's logarithm."""
        return (vacuum(self.sensor.currents**2) * self.weights).ravel()

    def mean(self, omegas: Array) -> Array:
        """μ, shaped (omegas, 1 or 4, bands)."""
        cells = 5 * self.chain.detector.traces[0].bands.cells.size * self.sensor.currents**2
        parts = [omegas[rows] for rows in batches(len(omegas), cells)]
        return np.concatenate([self._mean(self.likelihood.settings(some)[0]) for some in parts])

    def without_oscillator(self) -> Array:
        """μ of the vacuum, as a single trial."""
        (trials,) = self.likelihood.settings(self.anchors[:1])
        trials.devices.epsilon[:] = trials.devices.thermal[:] = 0
        return self._mean(trials, corrected=False)

    def whitened(self, mean: Array, changes: Array) -> Array:
        """`changes` of `mean`, with their last two axes as one."""
        whitened = Axes(mean).whitened(changes) * self.weights
        return whitened.reshape(*whitened.shape[:-2], -1)

    def size_of(self, name: str) -> float:
        """A large but sensible change of a value of the device or the mixer."""
        sensor = self.sensor
        sizes = dict.fromkeys(("omega", "kappa", "epsilon"), sensor.kappa)
        sizes |= {"eta": sensor.eta, "thermal": sensor.thermal + 0.5, "chi": sensor.kappa / 100}
        return sizes.get(name, 1.0)

    def slopes(self, omegas: Array, names: Sequence[str], *, chain: bool = False) -> Array:
        """Whitened slopes, shaped (omegas, 2 + names + the `chain`'s parameters, residuals).

        The first two are those in ω and in the gain. Each value counts in its `size_of`, and the
        jitter by its square. They are taken at the bands' centres, which is ten times quicker.
        """
        mean = self._mean(self.likelihood.settings(omegas)[0], sharp=True)
        changes: list[Array] = []
        for name in ("omega", *names):
            (trials,) = self.likelihood.settings(omegas)
            values, step = trials.column(name), _STEP * self.size_of(name)
            values[:] = np.sqrt(values**2 + step) if name == "jitter" else values + step
            changes.append((self._mean(trials, sharp=True) - mean) / _STEP)
        changes.insert(1, mean)
        columns = [self.whitened(mean[:, np.newaxis], np.stack(changes, axis=1))]
        if chain:
            fit, rows, unit = self.chain, self._rows, vacuum(mean.shape[1])
            of_curve = np.reshape(fit.chain.curve_slopes(fit.parameters), (-1, fit.chain.size))
            of_floor = fit.chain.floor_slopes(fit.parameters)[0]
            lit, dark = mean - fit.floor[0, rows] * unit, np.broadcast_to(unit, mean.shape)
            parts = (
                self.whitened(mean, change)[:, np.newaxis] * np.tile(each[rows].T, len(unit))
                for change, each in ((lit, of_curve), (dark, of_floor))
            )
            columns.append(np.add(*parts))
        return np.concatenate(columns, axis=1)

    @property
    def _rows(self) -> slice:
        return self.chain.detector.traces[0].rows

    @cached_property
    def _kerr_corrections(self) -> BarycentricInterpolator:
        corrected = self.likelihood.corrected_at(self.likelihood.settings(self.anchors))
        return BarycentricInterpolator(self.anchors, corrected.corrections[self.chain.detector])

    def _mean(self, trials: Trials, *, sharp: bool = False, corrected: bool = True) -> Array:
        likelihood, detector = replace(self.likelihood.rough, sharp=sharp), self.chain.detector
        if self.sensor.chi and corrected:
            omegas = np.clip(trials.devices.omega - self.offset, *self.anchors[[0, -1]])
            likelihood = replace(likelihood, corrections={detector: self._kerr_corrections(omegas)})
        shapes = likelihood.shapes(detector, [trials])[..., self._rows]
        response, floor = self.chain.response[0, self._rows], self.chain.floor[0, self._rows]
        return shapes * response + floor * vacuum(shapes.shape[1])


@dataclass(frozen=True, eq=False)
class WindowLikelihood:
    """The model at nodes of ω. Variances and informations are those of one segment.

    Attributes:
        omega: the rising nodes. They lie in one branch, or in one on either side of threshold.
        first, last: for each node, the ends of its branch.
        mean: μ at each node.
    """

    model: WindowModel
    omega: Array
    first: Indices
    last: Indices
    mean: Array

    def __call__(self, stretches: Stretches) -> tuple[Array, Array]:
        """ln p over that of the vacuum, and the best gain. Both are shaped (stretches, nodes)."""
        inverses, logarithms, values = self._terms
        gains = np.maximum(stretches.stokes.reshape(len(stretches.stokes), -1) @ inverses, 1e-300)
        costs = values * np.log(gains) + logarithms
        return (costs[:, -1:] - costs[:, :-1]) * stretches.segments[:, np.newaxis], gains[:, :-1]

    @cached_property
    def cells(self) -> Array:
        """The range of ω that each node stands for."""
        return (self.omega[self._beside(1)] - self.omega[self._beside(-1)]) / 2

    @cached_property
    def slope(self) -> Array:
        """∂μ/∂ω, whitened."""
        return self.model.whitened(self.mean, self.derivative(self.mean))

    @cached_property
    def bend(self) -> Array:
        """∂²μ/∂ω², whitened."""
        return self.model.whitened(self.mean, self.derivative(self.mean, 2))

    @cached_property
    def own_slope(self) -> Array:
        """The part of `slope` that no change of the gain can match."""
        gain = self.model.gain_slope
        return self.slope - np.outer(self.slope @ gain / (gain @ gain), gain)

    @cached_property
    def variance(self) -> Array:
        """That of ω, with the gain free. It stays finite where the spectrum says nothing."""
        return 1 / (np.sum(self.own_slope**2, axis=1) + 1e-12 / self.model.sensor.kappa**2)

    @cached_property
    def curvature(self) -> Array:
        """c, such that a spread s² of ω during a window moves its estimate by c s²/2."""
        return np.sum(self.own_slope * self.bend, axis=1) * self.variance

    @cached_property
    def bias(self) -> Array:
        """That of the maximum, to first order in 1/segments (Cox and Snell)."""
        gain = self.model.gain_slope
        return self.variance * (self.slope @ gain / (gain @ gain) - self.curvature / 2)

    def derivative(self, values: Array, order: int = 1) -> Array:
        """That of `values` at the nodes, along their first axis."""
        stencils, inverses = self._polynomials
        factors = inverses[:, order] * math.factorial(order) / self.cells[:, np.newaxis] ** order
        each = zip(factors.T, stencils.T, strict=True)
        return np.transpose(sum(factor * values[rows].T for factor, rows in each))

    def peaks(self, values: Array, nodes: Indices) -> tuple[Array, Array]:
        """The ω and the height of the maximum of each row of `values`, next to its node."""
        stencils, inverses = self._polynomials
        near = np.take_along_axis(values, stencils[nodes], axis=1)
        polynomial = np.einsum("wij,wj->iw", inverses[nodes], near)
        slope, bend = (np.polynomial.polynomial.polyder(polynomial, k) for k in (1, 2))
        here, cells = self.omega[nodes], self.cells[nodes]
        low, high = (self.omega[self._beside(step)[nodes]] for step in (-1, 1))
        omega = here

        def at(coefficients: Array) -> Array:
            x = (omega - here) / cells
            return np.polynomial.polynomial.polyval(x, coefficients, tensor=False)

        for _ in range(5):  # Newton's method
            omega = np.clip(omega + cells * at(slope) / np.maximum(-at(bend), 1e-9), low, high)
        is_higher = at(polynomial) > polynomial[0]
        return np.where(is_higher, omega, here), np.where(is_higher, at(polynomial), polynomial[0])

    def is_peak(self, values: Array) -> np.ndarray:
        """Which of `values`, whose last axis runs over the nodes, are local maxima."""
        return (values >= values[..., self._beside(-1)]) & (values >= values[..., self._beside(1)])

    def _beside(self, step: int) -> Indices:
        return np.clip(np.arange(len(self.omega)) + step, self.first, self.last)

    @cached_property
    def _polynomials(self) -> tuple[Indices, Array]:
        """The nodes around each, and the matrix from values there to powers of (ω − node)/cell."""
        lowest = np.minimum(self._beside(-(_STENCIL // 2)), self.last + 1 - _STENCIL)
        stencils = lowest[:, np.newaxis] + np.arange(_STENCIL)
        x = (self.omega[stencils] - self.omega[:, np.newaxis]) / self.cells[:, np.newaxis]
        return stencils, np.linalg.inv(x[..., np.newaxis] ** np.arange(_STENCIL))

    @cached_property
    def _terms(self) -> tuple[Array, Array, float]:
        """n μ⁻¹/N, Σ n ln det μ and N. The vacuum comes after the nodes."""
        axes = Axes(np.concatenate([self.mean, self.model.without_oscillator()]))
        squares = self.model.weights**2
        inverses = axes.whitened(vacuum(self.mean.shape[1])) * squares / squares.sum()
        logarithms = np.log(axes.powers).sum(axis=1) @ self.model.count
        return inverses.reshape(len(inverses), -1).T, logarithms, float(squares.sum())


def tabulated(model: WindowModel, prior: Range, segments: float) -> WindowLikelihood:
    """The likelihood across the prior, with nodes that suit stretches of so many `segments`."""
    branches = [_nodes(model, *ends, segments) for ends in _below_threshold(model, prior)]
    if not branches:
        raise InputError("no frequency in the prior has a steady state at this drive")
    sizes = [len(each) for each in branches]
    ends, omega = np.cumsum(sizes), np.concatenate(branches)
    first, last = np.repeat(ends - sizes, sizes), np.repeat(ends - 1, sizes)
    return WindowLikelihood(model, omega, first, last, model.mean(omega))


def _below_threshold(model: WindowModel, prior: Range) -> list[Range]:
    least = critical_frequency(model.sensor) + _MARGIN * model.sensor.kappa
    if model.sensor.chi or least < 0:
        return [prior]
    low, high = prior
    sides = (low, min(high, -least - model.offset)), (max(low, least - model.offset), high)
    return [(start, stop) for start, stop in sides if start < stop]


def _nodes(model: WindowModel, low: float, high: float, segments: float) -> Array:
    """Evenly spaced in standard deviations, which are first found on a coarser grid."""
    kappa, width = model.sensor.kappa, high - low
    near_ends = np.geomspace(min(_MARGIN * kappa, width / 8), min(kappa, width / 2), 16)
    coarse = np.linspace(low, high, 2 + math.ceil(2 * width / kappa))
    coarse = np.unique(np.concatenate([coarse, low + near_ends, high - near_ends]))
    slopes = model.slopes((coarse[1:] + coarse[:-1]) / 2, ())[:, 0]
    steps = np.diff(coarse) / kappa
    by_noise = steps * np.sqrt(segments) * np.linalg.norm(slopes, axis=1) / _FINEST
    by_noise *= _MOST_NODES / max(by_noise.sum(), _MOST_NODES)
    rank = np.append(0, np.cumsum(np.hypot(by_noise, steps / _WIDEST)))
    return np.interp(np.linspace(0, rank[-1], max(math.ceil(rank[-1]), 8) + 1), rank, coarse)
