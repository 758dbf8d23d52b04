"""How far each uncertainty moves the estimate.

In a linear fit with covariance C, raising the stated value of an input by its deviation σ moves ω
by C(ω, input)/σ. The squares of these shifts, of the discrepancy's and of the noise's add up to
C(ω, ω). Correlated inputs are raised along the columns of their Cholesky factor, so that this still
holds. Heavy tails and bounds change the posterior's variance, and the shifts are scaled to match.
"""

import math

import numpy as np

from kposense.fit.search import Fit

_MOST_BY_TAILS = 3.0  # the factor on the shifts. A posterior that is wider still has several peaks


def budget_of(fit: Fit, std: float) -> tuple[float, dict[str, float]]:
    """The statistical error, and the shifts by name. Together they add up to `std`."""
    space, points = fit.space, fit.best[np.newaxis]
    with_omega = np.linalg.inv(fit.likelihood.information(points)[0])[0] * space.scale
    shifts: dict[str, float] = {}
    for unknown, shift in zip(
        space.unknowns, space.prior_shifts(fit.best, with_omega), strict=True
    ):
        if (name := unknown.parameter.budget) and 0 < unknown.width < math.inf:
            shifts[name] = math.hypot(shift, shifts[name]) if name in shifts else float(shift)
    squares = 0.0
    for chain, (_, slopes) in zip(
        fit.likelihood.chains, fit.likelihood.slopes(points), strict=True
    ):
        weights = chain.residuals.pulls(np.tensordot(with_omega[space.movable], slopes[0], 1))
        squares += np.sum(weights * chain.residuals.discrepancy(weights))
    shifts["discrepancy"] = math.sqrt(max(squares, 0))

    whole, systematic = with_omega[0] * space.scale, math.hypot(*shifts.values()) ** 2
    of_noise = max(whole - systematic, 0) * min(1, std**2 / whole)
    statistical = max(of_noise, std**2 - _MOST_BY_TAILS**2 * systematic)
    factor = math.sqrt(max(std**2 - statistical, 0) / max(systematic, 1e-300))
    return math.sqrt(statistical), {name: factor * shift for name, shift in shifts.items()}
