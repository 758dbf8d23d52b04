"""The phase at which a short stretch best tells the plausible frequencies apart. It takes κ = 1.

Records with the spectra S and S′ become distinguishable at Bhattacharyya's rate,

    B ∝ ∫ ln cosh(½ ln S/S′) dν = ½ ∫ ln[1 + (S − S′)²/4SS′] dν.

For two close frequencies B is k_F times their squared distance, up to a factor. Unlike k_F, it also
sees two far ones whose spectra look alike. The phase maximises Σ ln B over pairs of frequencies, so
that no pair is left unresolved.
"""

import math

import numpy as np

from kposense.records import Array
from kposense.sensor import Sensor
from kposense.theory.kerr.effective import Effective, effective, kerr_squeezed_phase
from kposense.theory.spectrum import factors

QUANTILES = 8  # frequencies that stand for the posterior

# The pairs. Each quantile of the lower half goes with its like in the upper half. Then every second
# one goes with the frequency that limits the drive, which has the index 8.
_FIRST, _SECOND = np.array([[0, 1, 2, 3, 1, 3, 5, 7], [4, 5, 6, 7, 8, 8, 8, 8]])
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
    d0 = 0.25 + linear.omega**2 - linear.epsilon**2
    slowest = float(d0[-1])
    phases = _candidate_phases(reduced, quantiles[QUANTILES // 2], slowest)
    nu = _integration_points(d0, slowest)

    spectra = _spectra(linear, phases, nu)
    one, other = spectra[:, _FIRST], spectra[:, _SECOND]
    if from_vacuum:
        one, other = spectra[:, :QUANTILES], np.ones(1)
    trapezoid_weights = np.convolve(np.diff(nu), [0.5, 0.5])
    rates = np.log1p((one - other) ** 2 / (4 * one * other)) @ trapezoid_weights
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
    return np.unique(np.concatenate([low * (high / low) ** _EXPONENTS, np.sqrt(d0[d0 > 4])]))


def _spectra(linear: Effective, phases: Array, nu: Array) -> Array:
    """S = |n(iν)|²/|d(iν)|², as in `theory.spectrum`, shaped (phases, frequencies, ν)."""
    turned = phases[:, np.newaxis] - linear.turn
    d0, n0, n1 = (each[..., np.newaxis] for each in factors(linear, linear.omega, turned))
    return ((n0 - nu**2) ** 2 + (n1 * nu) ** 2) / ((d0 - nu**2) ** 2 + nu**2)
