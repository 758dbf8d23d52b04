"""The paper's curve, P(ω) = A exp(−z²/2) [1 + erf(α z)] with z = (ω − μ)/σ, and its least squares.

SciPy's `curve_fit` finds the same optimum, but takes minutes over the fits of one figure.
"""

import math
from typing import TypeAlias

import numpy as np

from kposense._kernels.jit import inlined, kernel
from kposense.records import Array

Row: TypeAlias = tuple[float, float, float, float, float]

_SATURATED, _UNDERFLOW = 6.0, 28.0  # α z past which erfc is 2, and exp(−α²z²) is 0, to the last bit
_STEEPEST = 50.0  # |α|. Beyond it the curve's flank lies between two bins, and α is undetermined.
_STEPS = 5000  # some 30 are usual, but a flank that steepens without end takes many


@kernel
def fit_curves(counts: Array) -> Array:
    """Fit each row, whose bin k is centred on k + ½, from two starts of opposite skew.

    Returns rows of (A, μ, σ, α, mode, sum of squares), which are NaN where no start converged.
    """
    fits = np.full((len(counts), 6), np.nan)
    middle = counts.shape[1] // 2
    for row in range(len(counts)):
        y = counts[row]
        height = max(y[middle - 2 : middle + 2].mean(), 1.0)
        sigma = max(min((y > height / 2).sum() / 1.6, middle / 2), 1.5)
        best = np.inf
        for alpha in (1.5, -1.5):  # a start without skew would stay there
            p = np.array([height / 1.5, middle - alpha * sigma / 3, math.log(sigma), alpha])
            cost = _descend(y, p)
            if cost < best:
                best, scale = cost, math.exp(p[2])
                found = p[0], p[1], scale, p[3], p[1] + scale * _mode(p[3]), cost
                for column, value in enumerate(found):
                    fits[row, column] = value
    return fits


@inlined
def _descend(y: Array, p: Array) -> float:
    """Levenberg–Marquardt on p = (A, μ, ln σ, α), in place. Returns the cost, or NaN."""
    system, trial_system, work = np.empty((4, 5)), np.empty((4, 5)), np.empty((4, 5))
    trial = np.empty(4)
    cost, damping = _normal_equations(y, p, system), 1e-2
    for _ in range(_STEPS):
        _damped_step(system, damping, work)
        for i in range(4):
            trial[i] = p[i] + work[i, 4]
        trial[3] = min(max(trial[3], -_STEEPEST), _STEEPEST)
        new = _normal_equations(y, trial, trial_system)
        if new < cost:
            settled = cost - new < 1e-9 * cost and damping < 1.0
            for i in range(4):
                p[i] = trial[i]
            system, trial_system = trial_system, system
            cost, damping = new, max(damping / 5, 1e-9)
        else:
            damping *= 4
            settled = damping > 1e9
        if settled:
            return cost
    return np.nan


@inlined
def _normal_equations(y: Array, p: Array, system: Array) -> float:
    """Fill `system` with [JᵀJ | Jᵀr], and return the sum of squares rᵀr."""
    amplitude, mu, sigma, alpha = p[0], p[1], math.exp(p[2]), p[3]
    # Its rows are summed in tuples, which stay in registers.
    of_amplitude = of_mu = of_sigma = of_alpha = (0.0, 0.0, 0.0, 0.0, 0.0)
    cost = 0.0
    for k in range(len(y)):
        z = (k + 0.5 - mu) / sigma
        if abs(z) > 8 or alpha * z < -6:
            cost += y[k] * y[k]
            continue
        bell = math.exp(-z * z / 2)
        shape = bell * (2.0 if alpha * z > _SATURATED else math.erfc(-alpha * z))
        flank = amplitude * bell * 2 / math.sqrt(math.pi)
        flank *= 0.0 if alpha * z > _UNDERFLOW else math.exp(-((alpha * z) ** 2))
        slope = alpha * flank - z * amplitude * shape
        row = shape, -slope / sigma, -slope * z, flank * z, y[k] - amplitude * shape
        cost += row[4] * row[4]
        of_amplitude, of_mu = _plus(of_amplitude, row[0], row), _plus(of_mu, row[1], row)
        of_sigma, of_alpha = _plus(of_sigma, row[2], row), _plus(of_alpha, row[3], row)
    for i, sums in enumerate((of_amplitude, of_mu, of_sigma, of_alpha)):
        for j in range(5):
            system[i, j] = sums[j]
    if abs(alpha) == _STEEPEST and alpha * system[3, 4] > 0:  # at its bound, α is held
        for i in range(4):
            system[3, i] = system[i, 3] = 0.0
        system[3, 4] = 0.0
    return cost


@inlined
def _plus(sums: Row, k: float, row: Row) -> Row:
    a, b, c, d, e = sums
    return a + k * row[0], b + k * row[1], c + k * row[2], d + k * row[3], e + k * row[4]


@inlined
def _damped_step(system: Array, damping: float, work: Array) -> None:
    """Solve by Gauss–Jordan, and leave the step in the last column of `work`."""
    for i in range(4):
        for j in range(5):
            work[i, j] = system[i, j]
        work[i, i] += damping * (system[i, i] + 1e-6)
    for i in range(4):
        for j in range(4, i - 1, -1):
            work[i, j] /= work[i, i]
            for other in range(4):
                if other != i:
                    work[other, j] -= work[other, i] * work[i, j]


@inlined
def _mode(alpha: float) -> float:
    """The z of the curve's maximum, by bisection: its logarithm is concave."""
    low, high = -1.0, 1.0
    for _ in range(50):
        z = (low + high) / 2
        pull = alpha * 2 / math.sqrt(math.pi) * math.exp(-((alpha * z) ** 2))
        low, high = (z, high) if pull > z * math.erfc(-alpha * z) else (low, z)
    return z
