"""Tests of the residuals: against the model over frequency, and against each other over time.

Each returns the probability that good data would look as bad.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, orth
from scipy.special import chdtrc, gammainc, ndtri

from kposense.lab.climbing import Adjusted, Knob
from kposense.lab.setups import Setup
from kposense.lab.whittle import Solution, signed_roots
from kposense.records import Array

_MODES = (2, 12)  # smooth shapes of misfit, which a test of all bands at once would dilute


class Drift(NamedTuple):
    """The probabilities of the changes seen in the frequency and in the power."""

    frequency: float
    level: float


def normal_scores(ratio: Array, count: Array) -> Array:
    """Residuals that are standard normal, however few values a band holds."""
    roots = signed_roots(np.maximum(ratio, 1e-30), count)
    return np.where(np.abs(roots) < 6, ndtri(gammainc(count, count * ratio)), roots)


def misfit_probability(best: Adjusted) -> float:
    """The least of four χ² tests, times four.

    They look at all bands, at two sets of smooth shapes, and at what another φ or η would change.
    With ω those two span every spectrum that an oscillator can have.
    """
    fit, solutions = best.fit, best.fit.solve(best.omega)
    pairs = zip(fit.setups, solutions, strict=True)
    bands = np.concatenate([normal_scores(s.power / found.mean, s.count) for s, found in pairs])
    scores = np.append(bands, -best.turns)  # each knob's prior is one more measurement

    def padded(columns: Array) -> Array:
        return np.pad(columns, ((0, len(best.turns)), (0, 0)))

    detector = block_diag(*(solution.slopes for solution in solutions))
    device = padded(_slopes(best, solutions, [None, *best.knobs]))
    device[len(bands) :, 1:] = np.eye(len(best.turns))
    fitted = _span(np.hstack([padded(detector), device]))
    scores -= fitted @ (fitted.T @ scores)
    chances = [chdtrc(max(1, len(scores) - fitted.shape[1]), scores @ scores)]
    others = [Knob(name, (0.01,) * len(fit.sensors)) for name in ("phi", "eta")]
    smooth = [_smooth_shapes(fit.setups, modes) for modes in _MODES]
    for columns in map(padded, [_slopes(best, solutions, others), *smooth]):
        if (tested := _span(columns - fitted @ (fitted.T @ columns))).size:
            chances.append(chdtrc(tested.shape[1], np.sum((scores @ tested) ** 2)))
    return float(min(1, len(chances) * min(chances)))


def drift_probabilities(best: Adjusted) -> Drift:
    """Compare the stretches of each trace: their scores for ω, and for the overall power."""
    nudge = np.copysign(1e-6 * best.fit.kappa, best.omega)
    here, there = best.fit.solve(best.omega), best.fit.solve(best.omega + nudge)
    frequency, level = [], []
    for setup, solution, nudged in zip(best.fit.setups, here, there, strict=True):
        for part in setup.parts:
            bands, mean = part.bands, solution.mean[part.rows]
            scores = normal_scores(bands.stretches / (setup.level * mean), bands.counts)
            level.append(_changes(scores, bands.counts, np.ones(len(mean))))
            if part.trace.pumped:
                slope = np.log(nudged.mean[part.rows] / mean)
                slope -= np.average(slope, weights=bands.count)
                frequency.append(_changes(scores, bands.counts, slope))
    return Drift(_least_of(frequency), _least_of(level))


def _slopes(best: Adjusted, solutions: list[Solution], knobs: Sequence[Knob | None]) -> Array:
    """How far a turn of each knob, or for None a rise of ω by κ, moves each band, in deviations.

    The residuals' own derivatives would not do. They hold the noise, which then tests itself.
    """
    fit, columns = best.fit, []
    for knob in knobs:
        if knob is None:
            step = math.copysign(1e-6, best.omega)
            moved, omega = fit, best.omega + step * fit.kappa
        else:
            step = math.copysign(1e-4, knob.stops(fit.sensors)[1] - 1e-4)
            moved, omega = replace(fit, sensors=knob.turned(fit.sensors, step)), best.omega
        column = []
        for setup, found in zip(fit.setups, solutions, strict=True):
            rise = moved.shapes(setup, np.array([omega])) - fit.shapes(
                setup, np.array([best.omega])
            )
            column.append(np.sqrt(setup.count) * found.response * rise[0] / (step * found.mean))
        columns.append(np.concatenate(column))
    return np.transpose(columns)


def _smooth_shapes(setups: list[Setup], modes: int) -> Array:
    """Cosines over the bands of each trace with the pump on."""
    blocks = []
    for part in (part for setup in setups for part in setup.parts):
        count = part.bands.count
        angles = np.pi * np.outer(np.linspace(0, 1, len(count)), np.arange(modes))
        blocks.append(part.trace.pumped * np.sqrt(count)[:, np.newaxis] * np.cos(angles))
    return block_diag(*blocks)


def _changes(scores: Array, counts: Array, shape: Array) -> list[float]:
    """The probabilities of the trend, and of the scatter, in how much of `shape` the parts hold."""
    weights = np.sqrt(counts) * shape
    sizes = np.linalg.norm(weights, axis=1)
    if len(sizes) < 2 or not sizes.all():
        return [1.0]
    amounts = (scores * weights).sum(axis=1) / sizes
    steady, rising = np.linalg.qr(np.column_stack([sizes, sizes * np.arange(len(sizes))]))[0].T
    scatter = amounts @ amounts - (steady @ amounts) ** 2
    return [chdtrc(1, (rising @ amounts) ** 2), chdtrc(len(sizes) - 1, max(scatter, 0))]


def _least_of(chances: list[list[float]]) -> float:
    flat = np.concatenate(chances)
    return float(min(1, len(flat) * flat.min()))


def _span(columns: Array) -> Array:
    sizes = np.linalg.norm(columns, axis=0)
    return orth(columns[:, sizes > 1e-9] / sizes[sizes > 1e-9], 1e-6)
