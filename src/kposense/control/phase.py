"""The phase at which a short stretch best tells the plausible frequencies apart. It takes κ = 1.

Records with the spectra S and S′ become distinguishable at Bhattacharyya's rate,

    B ∝ ∫ ln cosh(½ ln S/S′) dν = ½ ∫ ln[1 + (S − S′)²/4SS′] dν.

For two close frequencies B is k_F times their squared distance, up to a factor. Unlike k_F, it also
sees two far ones whose spectra look alike. The phase maximises Σ ln B over pairs of frequencies, so
that no pair is left unresolved.
"""

import math

import numpy as np

from kposense._kernels.jit import kernel
from kposense.records import Array
from kposense.sensor import Sensor
from kposense.theory.kerr.effective import effective, kerr_squeezed_phase
from kposense.theory.spectrum import factors, pole_product

QUANTILES = 8  # frequencies that stand for the posterior

# The pairs. Each quantile of the lower half goes with its like in the upper half. Then every second
# one goes with the frequency that limits the drive, which has the index 8.
_PAIRS = np.array([[0, 4], [1, 5], [2, 6], [3, 7], [1, 8], [3, 8], [5, 8], [7, 8]])
_WITH_VACUUM = np.array([[each, -1] for each in range(QUANTILES)])
_EVEN_OFFSETS = np.linspace(-np.pi / 2, np.pi / 2, 32, endpoint=False)
_EXPONENTS = np.linspace(0, 1, 9)  # of a geometric series from one bound to another


def discriminating_phase(
    reduced: Sensor, quantiles: Array, nearest: float, *, from_vacuum: bool = False
) -> float:
    """The φ in [0, π) with the highest Σ ln B.

    Args:
        quantiles: `QUANTILES` rising, equally probable frequencies.
        nearest: the frequency nearest to threshold that is not ruled out.
        from_vacuum: whether to tell the quantiles from the vacuum, and not from each other.
    """
    linear = effective(reduced, np.append(quantiles, nearest))
    # d₀ = ε_c² − ε² is the slow decay rate near threshold, and the squared resonance far from it.
    d0 = pole_product(linear.omega, linear.epsilon)
    slowest = float(d0[-1])
    phases = _candidate_phases(reduced, quantiles[QUANTILES // 2], slowest)
    nu = _integration_points(d0, slowest)

    _, n0, n1 = factors(linear, linear.omega, phases[:, np.newaxis] - linear.turn)
    pairs = _WITH_VACUUM if from_vacuum else _PAIRS
    trapezoid_weights = np.convolve(nu[1:] - nu[:-1], [0.5, 0.5])
    rates = np.log1p(_contrasts(d0, n0, n1, nu, pairs)) @ trapezoid_weights
    best = phases[np.log(rates + 1e-300).sum(axis=1).argmax()]
    return float(best % np.pi % np.pi)  # twice, since a tiny negative angle first rounds to π


def _candidate_phases(reduced: Sensor, median: float, slowest: float) -> Array:
    """Even steps all round, and geometric ones up to 0.1 rad either side of the squeezed phase.

    Near threshold the best phase lies close to the squeezed one, at a distance that shrinks with
    1 − ε²/ε_c².
    """
    finest = 0.06 * slowest / (slowest + reduced.epsilon**2)
    near = finest * (0.1 / finest) ** _EXPONENTS[:-1]
    return kerr_squeezed_phase(reduced, median) + np.concatenate([_EVEN_OFFSETS, near, -near])


def _integration_points(d0: Array, slowest: float) -> Array:
    """Geometric steps in ν to beyond the highest resonance, and each resonance that is sharp.

    Features much slower than the oscillator itself are left out: the settings change before they
    show.
    """
    low, high = min(0.3 * slowest, 0.03), 2 + 2 * math.sqrt(d0.max())
    return np.sort(np.concatenate([low * (high / low) ** _EXPONENTS, np.sqrt(d0[d0 > 4])]))


@kernel
def _contrasts(d0: Array, n0: Array, n1: Array, nu: Array, pairs: np.ndarray) -> Array:
    """(S − S′)²/4SS′, shaped (phases, pairs, ν). The index −1 stands for the vacuum.

    S = |n(iν)|²/|d(iν)|², as in `theory.spectrum`, with n's factors shaped (phases, frequencies).
    """
    result, spectra = np.empty((len(n0), len(pairs), len(nu))), np.ones((len(d0) + 1, len(nu)))
    for phase in range(len(n0)):
        for j in range(len(d0)):
            for k in range(len(nu)):
                square = nu[k] ** 2
                above = (n0[phase, j] - square) ** 2 + n1[phase, j] ** 2 * square
                spectra[j, k] = above / ((d0[j] - square) ** 2 + square)
        for j in range(len(pairs)):
            one, other = spectra[pairs[j, 0]], spectra[pairs[j, 1]]
            for k in range(len(nu)):
                result[phase, j, k] = (one[k] - other[k]) ** 2 / (4 * one[k] * other[k])
    return result
