"""The rate at which a heterodyne record gains Fisher information, at κ = 1.

I and Q together read both quadratures alike, so nothing here depends on φ. With g = 2η, the steady
filter has the covariance Q and the gain √g Q, where

    A Q + Q Aᵀ + D − g Q² = 0.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kposense.records import Array
from kposense.theory.spectrum import COMPLEX_STEP, Linear, iq_factors


def iq_rates_of(reduced: Linear, omega: Any, turn: ArrayLike = 0.0) -> Array:
    """k_F = g E|∂r/∂ω|², for the conditional mean r of a fixed record, below threshold.

    The imaginary parts of `omega`, of the drive and of the `turn` of the device's axes are
    COMPLEX_STEP times their slopes in ω. With N = A − gQ, and a prime for ∂/∂ω,

        dr = A r dt + √g Q dw,    dr′ = (N r′ + A′ r) dt + √g Q′ dw.
    """
    g, stepped = 2 * reduced.eta, _drift_and_covariance(reduced, omega, turn)
    (a, q), (da, dq) = stepped.real, stepped.imag / COMPLEX_STEP
    closed = a - g * q
    of_means = _steady_moment(a, a, g * q @ q)
    cross = _steady_moment(closed, a, da @ of_means + g * dq @ q)
    driven = da @ cross.swapaxes(-1, -2)
    of_slopes = _steady_moment(closed, closed, driven + driven.swapaxes(-1, -2) + g * dq @ dq)
    return g * np.maximum(np.trace(of_slopes, axis1=-2, axis2=-1), 0)


def _drift_and_covariance(reduced: Linear, omega: Any, turn: ArrayLike) -> Any:
    """A and Q, shaped (2, ..., 2, 2). The trace of Q follows from that of A − gQ, which is −n₁."""
    epsilon, n1 = reduced.epsilon, iq_factors(reduced, omega).n1
    mean = (n1 - 1) / (4 * reduced.eta)
    xp = -epsilon * (1 + 2 * mean) * n1 / (n1**2 + 4 * omega**2)
    difference = 2 * omega * xp / n1
    a = _matrix(-0.5, omega - epsilon, -omega - epsilon, -0.5)
    q = _matrix(mean + difference, xp, xp, mean - difference)
    rotation = _matrix(np.cos(turn), -np.sin(turn), np.sin(turn), np.cos(turn))
    return rotation @ np.array([a, q]) @ rotation.swapaxes(-1, -2)


def _matrix(*entries: ArrayLike) -> Any:
    rows = np.stack(np.broadcast_arrays(*entries), axis=-1)
    return rows.reshape(*rows.shape[:-1], 2, 2)


def _steady_moment(left: Array, right: Array, source: Array) -> Array:
    """The X of `left` X + X `right`ᵀ + `source` = 0. SciPy's solver takes no stack of matrices."""
    operator = np.kron(left, np.eye(2)) + np.kron(np.eye(2), right)
    flat = np.linalg.solve(operator, -source.reshape(*source.shape[:-2], 4, 1))
    return flat.reshape(source.shape)
