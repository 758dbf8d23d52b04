"""Tests of the residuals: against the model over frequency, and against each other over time.

Each returns the probability that good data would look as bad.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, orth
from scipy.special import chdtrc, ndtri

from kposense.inference.joint.model import JointModel
from kposense.inference.joint.unknowns import Unknown
from kposense.likelihood.whittle_response import normal_scores
from kposense.records import Array
from kposense.spectral.detectors import BandedTrace, Detector
from kposense.spectral.response import Response, Smooth

MISFIT = 0.005  # the probability under which the data is flagged
_TONE = 0.002  # and under which the highest band is taken for a tone
_MODES = (2, 12)  # smooth shapes of misfit, which a test of all bands at once would dilute


class Drift(NamedTuple):
    """The probabilities of the changes seen in the frequency and in the power."""

    frequency: float
    level: float


def misfit_probability(model: JointModel, best: Array) -> float:
    """The least of several χ² tests, times their number.

    They look at all bands, at two sets of smooth shapes, at what another φ or η would change, and
    at how far the uncertain values and the gains had to move. With ω, φ and η span every spectrum
    that an oscillator of a given κ can have. The prior of each such value counts as one more band.
    """
    parameters, fits = model.parameters, model.solve(best)
    uncertain = parameters.prior_weights > 0
    gains = [fit.chain.columns[1] for fit in fits]
    of_gains = [-fit.parameters[0, each] for fit, each in zip(fits, gains, strict=True)]
    of_priors = np.concatenate([*of_gains, parameters.prior_residuals(best)[uncertain]])
    priors = len(of_priors)
    scores = np.concatenate([*(fit.normal_scores() for fit in fits), of_priors])

    def padded(columns: Array) -> Array:
        return np.pad(columns, ((0, priors), (0, 0)))

    # The directions in which the fit has removed the noise. A value on a bound could not move.
    in_bands = block_diag(*(np.sqrt(f.count)[:, None] * f.slopes[0] for f in fits))
    in_gains = block_diag(*(np.eye(f.chain.size)[k] for f, k in zip(fits, gains, strict=True)))
    of_chains = np.pad(np.vstack([in_bands, in_gains]), ((0, uncertain.sum()), (0, 0)))
    no_gains = np.zeros((len(in_gains), len(best)))
    of_device = np.vstack([_slopes(model, best), no_gains, parameters.prior_root[uncertain]])
    moved = np.all(best != parameters.bounds, axis=0) | uncertain
    moved[0] = True
    fitted = _span(np.hstack([of_chains, of_device[:, moved]]))
    scores -= fitted @ (fitted.T @ scores)
    chances = [chdtrc(max(1, len(scores) - fitted.shape[1]), scores @ scores)]

    others = [Unknown(name, (0.01,) * len(parameters.sensors)) for name in ("phi", "eta")]
    suspects = [padded(_slopes(model.moved_to(best, others), np.append(best[0], [0, 0]))[:, 1:])]
    suspects += [padded(_smooth_shapes(model.likelihood.detectors, modes)) for modes in _MODES]
    suspects += [np.eye(len(scores))[:, len(scores) - priors :]]
    for columns in map(_normalised, suspects):
        if (tested := _span(columns - fitted @ (fitted.T @ columns), least=1e-4)).size:
            chances.append(chdtrc(tested.shape[1], np.sum((scores @ tested) ** 2)))
    return float(min(1, len(chances) * min(chances)))


def pump_off_probability(model: JointModel) -> float:
    """The χ² test of the cold pump-off traces alone, against their finest response."""
    if any(unknown.name == "off_omega" for unknown in model.parameters.unknowns):
        return 1.0
    calibrated = [each for each in model.likelihood.detectors if each.calibrated]
    return min((probability_of(each, each.responses[-1]) for each in calibrated), default=1.0)


def probability_of(detector: Detector, response: Response) -> float:
    """The χ² test of a spline, fitted to the power of the pump-off trace alone."""
    rows = detector.reference.rows
    power, count = detector.power[rows], detector.count[rows] * (1 + detector.is_iq)
    spline = Smooth(response.basis[rows])
    curve = spline.curve(spline.start(power[np.newaxis], count))[0]
    squares = np.sum(normal_scores(power / curve, count) ** 2)
    return float(chdtrc(max(1, len(power) - spline.basis.shape[1]), squares))


def hidden_tone(model: JointModel, best: Array) -> tuple[BandedTrace, float] | None:
    """A band as narrow as a tone that lies far over the model, while those near it do not.

    On the steep flank of a line, such a tone does not stand out from both its sides.
    """
    for fit in model.solve(best):
        scores = fit.normal_scores()[: len(fit.detector.frequency)]
        for trace in fit.detector.traces:
            own, frequency = scores[trace.rows], trace.bands.frequency
            k = int(np.clip(own.argmax(), 3, len(own) - 4))
            is_narrow = frequency[k + 1] - frequency[k - 1] < 5 * trace.spectrum.resolution
            is_alone = own[k] > 3 * np.abs(own[[k - 3, k - 2, k + 2, k + 3]].mean())
            if own[k] > -ndtri(_TONE / len(scores)) and is_narrow and is_alone:
                return trace, float(frequency[k])
    return None


def drift_probabilities(model: JointModel, best: Array) -> Drift:
    """Compare the stretches of each trace: their scores for ω, the power, and φ of I and Q."""
    frequency, level = [], []
    phase = Unknown("phi", (1.0,) * len(model.parameters.sensors))
    for fit, slopes in model.moved_to(best, [phase]).slopes(np.array([[best[0], 0.0]])):
        detector, currents = fit.detector, fit.axes.currents
        of_omega, of_phi = slopes[0].T.reshape(2, *detector.stokes.shape)
        for source, _, _, bands, rows in detector.traces:
            counts = bands.counts[:, np.newaxis]
            scores = fit.scores_of(bands.stretches / detector.level, counts, rows)
            gain = np.zeros_like(of_omega[:, rows])
            gain[:currents] = 1
            level.append(_changes(scores, counts, gain))
            if source.pumped:
                for slope in (of_omega[:, rows], of_phi[:, rows])[:currents]:
                    mean = np.average(slope[:currents].mean(axis=0), weights=bands.count)
                    frequency.append(_changes(scores, counts, slope - mean * gain))
    return Drift(_least_of(frequency), _least_of(level))


def _slopes(model: JointModel, point: Array) -> Array:
    """How far a unit of each coordinate moves each band, in standard deviations.

    The residuals' own derivatives would not do. They hold the noise, which then tests itself.
    """
    pairs = model.slopes(point[np.newaxis])
    return np.vstack([np.sqrt(fit.count)[:, None] * slopes[0] for fit, slopes in pairs])


def _smooth_shapes(detectors: list[Detector], modes: int) -> Array:
    """Cosines over the bands of each trace with the pump on, for each kind of residual."""
    blocks = []
    for trace in (trace for d in detectors for _ in d.stokes for trace in d.traces):
        count = trace.bands.count
        angles = np.pi * np.outer(np.linspace(0, 1, len(count)), np.arange(modes))
        blocks.append(trace.source.pumped * np.sqrt(count)[:, np.newaxis] * np.cos(angles))
    return block_diag(*blocks)


def _changes(scores: Array, counts: Array, shape: Array) -> list[float]:
    """The probabilities of the trend, and of the scatter, in how much of `shape` the parts hold."""
    weights = (np.sqrt(counts) * shape).reshape(len(scores), -1)
    sizes = np.linalg.norm(weights, axis=1)
    if len(sizes) < 2 or not sizes.all():
        return [1.0]
    amounts = (scores.reshape(weights.shape) * weights).sum(axis=1) / sizes
    steady, rising = np.linalg.qr(np.column_stack([sizes, sizes * np.arange(len(sizes))]))[0].T
    scatter = amounts @ amounts - (steady @ amounts) ** 2
    return [chdtrc(1, (rising @ amounts) ** 2), chdtrc(len(sizes) - 1, max(scatter, 0))]


def _least_of(chances: list[list[float]]) -> float:
    flat = np.concatenate(chances)
    return float(min(1, len(flat) * flat.min()))


def _normalised(columns: Array, least: float = 1e-7) -> Array:
    sizes = np.linalg.norm(columns, axis=0)
    return columns[:, sizes > least] / sizes[sizes > least]


def _span(columns: Array, least: float = 1e-7) -> Array:
    """An orthonormal basis of those `columns` that are longer than `least`."""
    columns = _normalised(columns, least)
    return orth(columns, 1e-6) if columns.size else columns
