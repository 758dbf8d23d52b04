"""The Fisher information at finite time, and the bounds on any estimator that follow."""

from functools import partial
from typing import overload

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_lyapunov

from kposense._checks import InputError, plausible, plausible_rate, time_span, whole
from kposense.records import Array, Start, check_start
from kposense.sensor import Sensor, in_kappa_units, require_linear
from kposense.theory.elementwise import Numbers, each, float_or_array
from kposense.theory.linear import (
    DA_DOMEGA,
    as_matrix,
    diffusion,
    drift,
    readouts,
    steady_covariance,
)
from kposense.theory.threshold import require_stable, stable_frequencies

_LONGEST, _FASTEST = 1e15, 1e6  # in 1/κ and κ; the integration follows every turn of the oscillator


def fisher_information(
    sensor: Sensor, omega: float, times: ArrayLike, *, start: Start = "vacuum"
) -> Array:
    """The Fisher information on ω in one finely sampled record of finite length.

        F(t) = 2ηκ ∫₀ᵗ E[(u·∂r/∂ω)²] dτ,    u = (cos φ, sin φ)

    r is the conditional mean of (x, p), and the derivative holds the record fixed. The pair
    (r, ∂r/∂ω) is linear in the noise, so its covariance W follows a Lyapunov equation, beside the
    Riccati equation of the conditional covariance Q. At long times dF/dt tends to `fisher_rate`.
    With heterodyne detection the integrand is a sum over the u of I and that of Q.

    Args:
        sensor: the device, without Kerr.
        omega: the true detuning ω, below threshold.
        times: the lengths t of the record, in any shape and order.
        start: "vacuum" if the drive comes on as a record begins, "steady" if long before.

    Returns:
        F shaped like `times`, in the reciprocal square of the rates' unit.

    Example:
        >>> import kposense as kp
        >>> sensor = kp.Sensor(epsilon=1.0, phi=0.1072, eta=1.0)
        >>> kp.fisher_information(sensor, 1.0, times=[10, 100]).round(-1).tolist()
        [530.0, 16540.0]
    """
    require_linear(sensor, "fisher_information")
    require_stable(sensor, omega)
    check_start(start)
    scaled = np.asarray(times, dtype=float) * sensor.kappa
    if not scaled.size or not np.all(np.isfinite(scaled) & (scaled >= 0)):
        raise InputError("times must be finite and not negative")
    reduced, omega = in_kappa_units(sensor), omega / sensor.kappa
    a, d, rows = drift(reduced, omega), diffusion(reduced), readouts(reduced)

    plausible("kappa × time", float(scaled.max()), most=_LONGEST)
    plausible_rate("omega", omega * sensor.kappa, sensor.kappa, most=_FASTEST)

    def slope(_: float, state: Array) -> Array:
        (q, dq), w = state[:8].reshape(2, 2, 2), state[8:24].reshape(4, 4)
        gains = [np.concatenate([q @ c, dq @ c]) for c in rows]
        noise = np.sum([np.outer(gain, gain) for gain in gains], axis=0)
        closed = a - sum(np.outer(q @ c, c) for c in rows)
        joint = np.block([[a, np.zeros((2, 2))], [DA_DOMEGA, closed]])
        q_dot = a @ q + q @ a.T + d - noise[:2, :2]
        half = closed @ dq + DA_DOMEGA @ q
        w_dot = joint @ w + w @ joint.T + noise
        rate = sum(c @ w[2:, 2:] @ c for c in rows)
        return np.concatenate([q_dot, half + half.T, w_dot, rate], axis=None)

    state = np.zeros(25)
    if start == "steady":
        q = as_matrix(steady_covariance(reduced, omega))
        dq = solve_continuous_lyapunov(a, -(DA_DOMEGA @ q + q @ DA_DOMEGA.T))
        state[:8] = np.ravel([q, dq])
    span = 0, max(scaled.max(), 1e-9)
    solved = solve_ivp(slope, span, state, "LSODA", dense_output=True, rtol=1e-9, atol=1e-12)
    return solved.sol(scaled.ravel())[-1].reshape(scaled.shape) / sensor.kappa**2


def cramer_rao_bound(
    sensor: Sensor, omega: float, duration: float, *, n: int = 1, start: Start = "vacuum"
) -> float:
    """The least variance that an unbiased estimate of ω can have.

        Var(ω) ≥ 1/(n F(duration)),    with F the `fisher_information` of one record

    A deviation δ therefore takes `cramer_rao_bound(sensor, omega, duration) / δ**2` records.

    Args:
        sensor: the device, without Kerr.
        omega: the true detuning ω, below threshold.
        duration: the length of each record.
        n: the number of independent records.
        start: "vacuum" if the drive comes on as a record begins, "steady" if long before.

    Returns:
        The variance, in the square of the rates' unit; infinite if the records say nothing of ω.

    Example:
        >>> import kposense as kp
        >>> sensor = kp.Sensor(epsilon=1.0, phi=0.1072, eta=1.0)
        >>> round(kp.cramer_rao_bound(sensor, 1.0, duration=100, n=10) ** 0.5, 4)
        0.0025
    """
    information = fisher_information(sensor, omega, time_span("duration", duration), start=start)
    return float(1 / (whole("n", n) * information)) if information > 0 else np.inf


@overload
def quantum_fisher_rate(sensor: Sensor, omega: float) -> float: ...
@overload
def quantum_fisher_rate(sensor: Sensor, omega: Numbers) -> Array: ...
def quantum_fisher_rate(sensor: Sensor, omega: float | Numbers) -> float | Array:
    """The rate of Fisher information on ω that no measurement of the emitted light can beat.

        k_Q = 8 ∫₀^∞ Re⟨Δn(τ) Δn(0)⟩ dτ,    Δn = a†a − ⟨a†a⟩

    It counts all the light. With η < 1 or thermal photons it is only an upper bound, which no
    detector need reach.

    Args:
        sensor: the device, without Kerr. Its `phi` and `eta` are ignored.
        omega: the true detuning ω, below threshold: a number, or an array of any shape.

    Returns:
        k_Q, in the reciprocal of the rates' unit: a float for a number, and else an array shaped
        like `omega`.

    Example:
        >>> import kposense as kp
        >>> sensor = kp.Sensor(epsilon=1.0, phi=0.1072, eta=1.0)
        >>> round(kp.quantum_fisher_rate(sensor, omega=1.0), 1)
        200.0
        >>> round(kp.fisher_rate(sensor, 1.0) / kp.quantum_fisher_rate(sensor, 1.0), 2)
        0.89
    """
    require_linear(sensor, "quantum_fisher_rate")
    reduced, omegas = in_kappa_units(sensor), stable_frequencies(sensor, omega) / sensor.kappa
    return float_or_array(each(partial(_quantum_rate, reduced), omegas) / sensor.kappa)


def _quantum_rate(reduced: Sensor, omega: float) -> float:
    """k_Q at κ = 1. By Wick's theorem the integrand is ½ tr[e^{Aτ} (Q² + Q) e^{Aᵀτ}]."""
    q = as_matrix(steady_covariance(reduced, omega))
    integral = solve_continuous_lyapunov(drift(reduced, omega), -(q @ q + q))
    return float(4 * np.trace(integral))
