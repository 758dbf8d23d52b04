"""Tests of the residuals: against the model over frequency, and against each other over time.

Each returns the probability that good data would look as bad.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, orth
from scipy.special import chdtrc, gammainc, ndtri

from kposense.lab.climbing import Adjusted, Knob, adjust
from kposense.lab.whittle import signed_roots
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
    setups, solutions = best.fit.setups, best.fit.solve(best.omega)
    scores, row, places = best.residuals.copy(), 0, []
    for setup, solution in zip(setups, solutions, strict=True):
        scores[row : row + len(setup.power)] = normal_scores(
            setup.power / solution.mean, setup.count
        )
        places += [(row + p.rows.start, p.bands.count) for p in setup.parts if p.trace.pumped]
        row += len(setup.power)
    detector = block_diag(*(solution.slopes for solution in solutions))
    fitted = _span(np.hstack([np.pad(detector, ((0, len(scores) - row), (0, 0))), best.slopes]))
    scores -= fitted @ (fitted.T @ scores)
    chances = [chdtrc(max(1, len(scores) - fitted.shape[1]), scores @ scores)]
    knobs = [Knob(name, (0.01,) * len(best.fit.sensors)) for name in ("phi", "eta")]
    others = adjust(best.fit, best.omega, (-np.inf, np.inf), knobs, tied=False, climb=False).slopes
    for shapes in [others[:, 1:], *(_smooth_shapes(places, row, modes) for modes in _MODES)]:
        columns = np.pad(shapes, ((0, len(scores) - row), (0, 0)))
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


def _smooth_shapes(places: list[tuple[int, Array]], rows: int, modes: int) -> Array:
    """Cosines over the bands of each trace, given its first row and its counts."""
    shapes = np.zeros((rows, len(places), modes))
    for k, (first, count) in enumerate(places):
        angles = np.pi * np.outer(np.linspace(0, 1, len(count)), np.arange(modes))
        shapes[first : first + len(count), k] = np.sqrt(count)[:, np.newaxis] * np.cos(angles)
    return shapes.reshape(rows, -1)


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
