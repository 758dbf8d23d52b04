"""The least |ω| that a running record has not ruled out, at a risk that holds for the whole run.

A frequency is ruled out once its likelihood is under `risk` times a weighted mean of the likelihood
of those of greater size. At the true frequency, the ratio of that mean to its own likelihood is a
martingale of mean 1, whatever settings are chosen. By Ville's inequality it ever reaches 1/`risk`
with probability at most `risk`, for any truth, length of run and length of stretch. The weights
are free, but must stay the same throughout a run.
"""

import math
from typing import NamedTuple

import numpy as np

from kposense._kernels.jit import kernel
from kposense.inference.density import Posterior
from kposense.records import Array

_FLAT = np.array([np.inf])
_NEAR = np.array([0.06, 0.24, np.inf])  # in κ: a few error bars, late and early in a run
_READMITTED = 0.4  # the likelihood, over that mean, at which a frequency counts again


class LowerBound(NamedTuple):
    """The bound of one loop.

    Attributes:
        is_fixed: whether ω is taken not to wander. The weights then favour the nearest frequencies,
            and one that was ruled out stays so until it is nearly as likely as those. Otherwise the
            weights are flat, and the bound has no memory.
        omega: the ω of least size that is not ruled out.
    """

    risk: float
    is_fixed: bool
    omega: float = 0.0

    def after(self, found: Posterior, kappa: float) -> "LowerBound":
        """The bound for the posterior `found`, of a flat prior."""
        inward = np.argsort(-np.abs(found.omega), kind="stable")
        reaches = kappa * (_NEAR if self.is_fixed else _FLAT)
        ratios = _log_ratios(found.omega, found.density, inward, reaches)
        nearest = _least_allowed(found.omega, ratios - math.log(self.risk))
        if self.is_fixed and abs(self.omega) > abs(nearest):
            likely = _least_allowed(found.omega, ratios - math.log(max(_READMITTED, self.risk)))
            nearest = math.copysign(min(abs(self.omega), abs(likely)), nearest)
        return LowerBound(self.risk, self.is_fixed, nearest)


@kernel
def _log_ratios(omega: Array, density: Array, inward: np.ndarray, reaches: Array) -> Array:
    """ln of each density over the mean of those up to a reach further out, averaged over `reaches`.

    Args:
        inward: the order of falling |ω|.
    """
    count = len(omega)
    widths, masses = np.zeros(count + 1), np.zeros(count + 1)
    for k, i in enumerate(inward):
        cell = (omega[min(i + 1, count - 1)] - omega[max(i - 1, 0)]) / 2
        widths[k + 1], masses[k + 1] = widths[k] + cell, masses[k] + cell * max(density[i], 1e-300)
    means = np.zeros(count)
    for reach in reaches:
        far = 0
        for k, i in enumerate(inward):
            while abs(omega[inward[far]]) - abs(omega[i]) > reach:
                far += 1
            means[i] += (masses[k + 1] - masses[far]) / (widths[k + 1] - widths[far])
    return np.log(np.maximum(density, 1e-300) * len(reaches) / means)


@kernel
def _least_allowed(omega: Array, support: Array) -> float:
    """The ω of least size at which `support`, linear between the nodes, is not negative."""
    least = omega[0] if abs(omega[0]) > abs(omega[-1]) else omega[-1]
    for i in range(len(omega) - 1):
        low, high, before, after = omega[i], omega[i + 1], support[i], support[i + 1]
        if before < 0 and after < 0:
            continue
        if before < 0 or after < 0:
            border = low + (high - low) * before / (before - after)
            low, high = (border, high) if before < 0 else (low, border)
        candidate = min(max(low, 0.0), high)
        if abs(candidate) < abs(least):
            least = candidate
    return float(least)
