"""The likelihood from the whole conditional density matrix, with no closure.

In the squeezed frame of `kerr_master` ten or so levels hold the state. A step of length h is half
of all that goes unseen, the detected loss, and the other half. With c = a e^{−iφ} and
s = 1 − e^{−ηh}, the detected loss is ρ → M ρ M†, where

    M = e^{−ηh a†a/2} exp(√(s/h) dy c − s c²/2),

and the trace that is left is the sample's density over that of the vacuum. In the eigenvectors of
c, dy only scales each entry of ρ, and all the rest is one fixed matrix. Every part is a physical
operation, so too few levels make the model a poor one, but never an unstable one.
"""

import cmath
import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh, expm, solve

from kposense._kernels.jit import in_threads
from kposense.likelihood.kerr.density_step import Model, advance_densities, in_threes
from kposense.records import Array, Records, Start
from kposense.sensor import Sensor, in_kappa_units
from kposense.theory.kerr.master import gaussian_frame, liouvillian, operators, positions

_CONDITION = 1e7  # the most by which the eigenvectors of c may magnify rounding errors in ρ
_TAMING = 1e-3  # the least Kerr coefficient of the device to which a frame is fitted
_STRAY = 0.1  # a record whose top levels are this full on average has outgrown them


def density_likelihood(
    records: Records,
    sensor: Sensor,
    marks: NDArray[np.int64],
    omegas: Array,
    levels: int,
    binning: int,
) -> tuple[Array, Array]:
    """The log-likelihood, shaped (omegas, marks), and how full the top two levels were.

    Args:
        levels: an even number.
        binning: how many samples are added for each step. A step with a gap in it goes unseen.

    Returns:
        Second, at each frequency, the top levels' mean probability over the records or, if it is
        higher, that of a record that has outgrown them.
    """
    reduced, kappa = in_kappa_units(sensor), sensor.kappa
    dy, h, steps = np.asarray(records.dy), records.dt * kappa * binning, marks // binning

    def at(omega: float) -> tuple[Array, Array]:
        model = _model(reduced, omega / kappa, h, levels, records.start)
        return advance_densities(dy, math.sqrt(kappa), binning, model, steps)

    values, tails = zip(*in_threads(at, omegas.tolist()), strict=True)
    return np.array(values), np.maximum(np.mean(tails, axis=1), np.max(tails, axis=1) - _STRAY)


@lru_cache(maxsize=512)
def _model(reduced: Sensor, omega: float, h: float, levels: int, start: Start) -> Model:
    # A frame that follows ω smoothly, and never stretches further than the levels could fill.
    tame = replace(reduced, chi=math.copysign(max(abs(reduced.chi), _TAMING), omega))
    frame = gaussian_frame(tame, omega, 0.5)
    least = math.atanh(_CONDITION ** (-1 / levels))
    angle, squeeze, _ = frame = frame._replace(
        squeeze=(frame.squeeze**8 + least**8) ** (1 / 8), size=levels
    )
    a, hamiltonian = operators(reduced, omega, frame)
    share, number = -math.expm1(-reduced.eta * h), eigh(a.conj().T @ a)

    # c is a multiple of b + b†, once level n is scaled by tanh(squeeze)^(n/2).
    x, vectors = positions(levels)
    scaling = math.tanh(squeeze) ** (np.arange(levels) / 2)
    c = x * cmath.exp(1j * (angle - reduced.phi)) * math.sqrt(share * math.sinh(2 * squeeze) / 2)
    back = _function(number, np.exp(-reduced.eta * h * number[0] / 2))
    back = back @ (scaling[:, np.newaxis] * vectors) * np.exp(-(c**2) / 2)
    unseen = np.exp(np.add.outer(c, c.conj()) ** 2 / 2)  # the mean over dy of what scales ρ
    # The cut-off spoils ∫ M†M = 1 a little, and this restores it.
    there = vectors.T / scaling
    total = eigh(there.T @ (back.conj().T @ back * unseen.conj()) @ there)
    there = there @ _function(total, total[0] ** -0.5)

    loss = 1 + reduced.thermal
    rest = _real(liouvillian(a, hamiltonian, loss - reduced.eta, reduced.thermal).toarray())
    half = expm(rest * h / 2)
    enter, leave = _sandwich(there) @ half, _sandwich(back)
    diagonal = leave[:: levels + 1]
    if start == "steady":
        whole = _real(liouvillian(a, hamiltonian, loss, reduced.thermal).toarray())
        whole[0] = np.eye(levels).ravel()
        rho = solve(whole, np.eye(levels**2)[0], assume_a="general")
    else:
        vacuum = np.outer(number[1][:, 0], number[1][:, 0].conj())
        rho = (vacuum.real + vacuum.imag).ravel()
    # Parity reverses the flattened ρ, so its sums and differences with its reverse do not mix.
    middle = levels**2 // 2
    rows = np.vstack([enter[:middle] @ half @ leave, diagonal.sum(0), diagonal[-2:].sum(0)])
    near, far = rows[:, :middle], rows[:, : middle - 1 : -1]
    even, odd = (near + far) / 2, (near - far) / 2
    return Model(in_threes(even), in_threes(odd), c / math.sqrt(h), unseen, enter @ rho)


def _function(eigen: tuple[Array, Any], values: Array) -> Any:
    """The matrix with the eigenvectors of `eigen`, and these eigenvalues."""
    return eigen[1] * values @ eigen[1].conj().T


def _sandwich(m: Any) -> Array:
    """ρ → m ρ m†, for the real form of ρ."""
    return _real(np.kron(m, m.conj()))


def _real(operation: Any) -> Array:
    """An operation on the flattened ρ as one on Re ρ + Im ρ, which holds all of a Hermitian ρ."""
    levels = math.isqrt(len(operation))
    transposed = np.arange(levels**2).reshape(levels, levels).T.ravel()
    return operation.real + operation.imag[:, transposed]
