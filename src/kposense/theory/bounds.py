"""The Fisher information at finite time, and the bounds on any estimator that follow."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_lyapunov

from kposense._checks import InputError, positive, whole
from kposense.records import Array, Start, check_start
from kposense.sensor import Sensor, in_kappa_units, require_linear
from kposense.theory.linear import TURN, as_matrix, diffusion, drift, readout, steady_covariance
from kposense.theory.threshold import require_stable


def fisher_information(
    sensor: Sensor, omega: float, times: ArrayLike, *, start: Start = "vacuum"
) -> Array:
    """F(t) = 2ηκ ∫₀ᵗ E[(u·∂r/∂ω)²] dτ of one finely sampled record, at each of `times`.

    r is the conditional mean, and the derivative holds the record fixed. The pair (r, ∂r/∂ω) is
    linear in the noise, so its covariance W follows a Lyapunov equation beside Q's Riccati.
    """
    require_linear(sensor, "fisher_information")
    require_stable(sensor, omega)
    check_start(start)
    scaled = np.asarray(times, dtype=float) * sensor.kappa
    if not scaled.size or not np.all(np.isfinite(scaled) & (scaled >= 0)):
        raise InputError("times must be finite and not negative")
    reduced, omega = in_kappa_units(sensor), omega / sensor.kappa
    a, d, c = drift(reduced, omega), diffusion(reduced), readout(reduced)

    def slope(_: float, state: Array) -> Array:
        (q, dq), w = state[:8].reshape(2, 2, 2), state[8:24].reshape(4, 4)
        gain = np.concatenate([q @ c, dq @ c])
        closed = a - np.outer(q @ c, c)
        joint = np.block([[a, np.zeros((2, 2))], [TURN, closed]])
        q_dot = a @ q + q @ a.T + d - np.outer(q @ c, q @ c)
        half = closed @ dq + TURN @ q
        w_dot = joint @ w + w @ joint.T + np.outer(gain, gain)
        return np.concatenate([q_dot, half + half.T, w_dot, c @ w[2:, 2:] @ c], axis=None)

    state = np.zeros(25)
    if start == "steady":
        q = as_matrix(steady_covariance(reduced, omega))
        dq = solve_continuous_lyapunov(a, -(TURN @ q + q @ TURN.T))
        state[:8] = np.ravel([q, dq])
    span = 0, max(scaled.max(), 1e-9)
    solved = solve_ivp(slope, span, state, "LSODA", dense_output=True, rtol=1e-9, atol=1e-12)
    return solved.sol(scaled.ravel())[-1].reshape(scaled.shape) / sensor.kappa**2


def cramer_rao_bound(
    sensor: Sensor, omega: float, duration: float, *, n: int = 1, start: Start = "vacuum"
) -> float:
    """1/(n F(duration)): the least variance of an unbiased estimate from `n` records.

    A deviation δ therefore takes `cramer_rao_bound(sensor, omega, duration) / δ**2` records.
    """
    information = fisher_information(sensor, omega, positive("duration", duration), start=start)
    return float(1 / (whole("n", n) * information)) if information > 0 else np.inf


def quantum_fisher_rate(sensor: Sensor, omega: float) -> float:
    """8 ∫₀^∞ Re⟨Δn(τ) Δn(0)⟩ dτ: the rate that no measurement of the light can beat.

    It counts all the light, so it ignores φ and η; with η < 1 or heat it is only an upper bound.
    By Wick's theorem the integrand is ½ tr[e^{Aτ} (Q² + Q) e^{Aᵀτ}].
    """
    require_linear(sensor, "quantum_fisher_rate")
    require_stable(sensor, omega)
    reduced, omega = in_kappa_units(sensor), omega / sensor.kappa
    q = as_matrix(steady_covariance(reduced, omega))
    integral = solve_continuous_lyapunov(drift(reduced, omega), -(q @ q + q))
    return float(4 * np.trace(integral)) / sensor.kappa
