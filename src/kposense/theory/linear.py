"""The oscillator without Kerr, as a linear system with κ = 1.

The quadratures r = (x, p) and the record obey dr = A r dt + noise and dy = c·r dt + dw. All
covariances here are normally ordered: Q = Cov(r) − 1/2 = (σ − 1)/2, so the vacuum is Q = 0. In
that ordering the two noises are uncorrelated, at the price of an indefinite diffusion D.
"""

import math

import numpy as np

from kposense.records import Array
from kposense.sensor import Sensor


def drift(reduced: Sensor, omega: float) -> Array:
    """The drift matrix A, in dr = A r dt + noise."""
    return np.array([[-0.5, omega - reduced.epsilon], [-omega - reduced.epsilon, -0.5]])


def diffusion(reduced: Sensor) -> Array:
    """The diffusion matrix D, in dQ/dt = A Q + Q Aᵀ + D − Q c cᵀ Q."""
    return np.array([[reduced.thermal, -reduced.epsilon], [-reduced.epsilon, reduced.thermal]])


def readout(reduced: Sensor) -> Array:
    """The observation vector c = √(2η) (cos φ, sin φ), in dy = c·r dt + dw."""
    return math.sqrt(2 * reduced.eta) * np.array([math.cos(reduced.phi), math.sin(reduced.phi)])


def readouts(reduced: Sensor) -> Array:
    """The `readout` of each current in a row: that of I and, at φ − 90°, that of Q."""
    along_x, along_p = readout(reduced)
    return np.array([[along_x, along_p], [along_p, -along_x]])[: reduced.currents]


DA_DOMEGA = np.array([[0.0, 1.0], [-1.0, 0.0]])  # ∂A/∂ω, the generator of rotations


def steady_covariance(reduced: Sensor, omega: float | Array) -> Array:
    """(Qxx, Qxp, Qpp) of the unconditional steady state, below threshold."""
    epsilon = reduced.epsilon
    xp = -(reduced.thermal + 0.5) * epsilon / (2 * (0.25 + omega**2 - epsilon**2))
    return np.array(
        [
            reduced.thermal + 2 * (omega - epsilon) * xp,
            xp,
            reduced.thermal - 2 * (omega + epsilon) * xp,
        ]
    )


def as_matrix(q: Array) -> Array:
    """The symmetric 2 × 2 matrix of (xx, xp, pp)."""
    return np.array([[q[0], q[1]], [q[1], q[2]]])
