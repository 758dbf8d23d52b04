"""What a joint fit says of the device: the covariance, and the values that the data cannot fix."""

import numpy as np

from kposense.inference.density import Posterior
from kposense.inference.joint.model import JointModel
from kposense.inference.joint.parameters import Parameters
from kposense.inference.joint.profile import Profile
from kposense.records import Array

# A coordinate without information gets these standard deviations, in the place of infinity.
_BROAD, _BOUNDLESS = 3.0, 100.0
_UNDETERMINED = 0.5  # a standard deviation over the value, or in radians
_WHOLE_PRIOR = 0.75  # of the prior, that the most probable 95% of an undetermined ω fill


def covariance(model: JointModel, best: Array, profile: Profile) -> Array:
    """The mean products of the errors of ω and the unknowns about `best`, in their own units.

    That is the covariance at a fixed ω, plus the motion along the valleys, over ω's posterior.
    """
    parameters = model.parameters
    points, weights = profile.weighted()
    points, weights = points[weights > 1e-6], weights[weights > 1e-6]
    information = model.rough.information(points)[:, 1:, 1:] / profile.excess
    at_fixed_omega = np.linalg.inv(information + _vague_prior(parameters, _BROAD)[1:, 1:])
    spreads = np.sqrt(np.einsum("pii->pi", at_fixed_omega))
    units = _value_slopes(parameters, points, np.pad(spreads, ((0, 0), (1, 0))))[..., 1:]
    moves = parameters.differences(parameters.values(points), parameters.values(best[np.newaxis]))
    moves[:, 0] -= weights @ moves[:, 0]
    products = units @ at_fixed_omega @ units.mT + moves[:, np.newaxis] * moves[..., np.newaxis]
    return np.tensordot(weights, products, 1)


def coordinate_covariance(model: JointModel, best: Array, *, in_prior: bool = True) -> Array:
    """The inverse of Fisher's matrix of the coordinates at `best`, with ω `in_prior` or not."""
    information = model.information(best[np.newaxis])[0]
    information[0, 0] += in_prior * (model.parameters.scale / np.ptp(model.parameters.omegas)) ** 2
    return np.linalg.inv(information + _vague_prior(model.parameters, _BOUNDLESS))


def local_deviations(model: JointModel, best: Array, *, in_prior: bool = False) -> Array:
    """The standard deviations from Fisher's matrix at `best`, which know nothing of the bounds.

    They are huge for any value that can be traded against others without changing the spectrum.
    """
    spread = coordinate_covariance(model, best, in_prior=in_prior)
    units = _value_slopes(model.parameters, best[np.newaxis], np.sqrt(np.diag(spread))[np.newaxis])[
        0
    ]
    return np.sqrt(np.abs(np.diag(units @ spread @ units.T)))


def is_degenerate(model: JointModel, best: Array) -> bool:
    """Whether the unknowns can make up for a change of ω as large as the prior."""
    held = model.moved_to(best)
    free, alone = local_deviations(model, best)[0], local_deviations(held, best[:1])[0]
    return bool(free > max(np.ptp(model.parameters.omegas) / 2, 10 * alone))


def fills_the_prior(found: Posterior) -> bool:
    """Whether the data has ruled out hardly any of the prior."""
    widths, heights = np.diff(found.omega), (found.density[1:] + found.density[:-1]) / 2
    order = np.argsort(-heights)
    needed = np.interp(0.95, np.cumsum((widths * heights)[order]), np.cumsum(widths[order]))
    return bool(needed > _WHOLE_PRIOR * widths.sum())


def undetermined_values(model: JointModel, best: Array, deviations: Array) -> list[str]:
    """The free values that are not known to within half of their natural size."""
    deviations = np.maximum(deviations, local_deviations(model, best, in_prior=True))
    sensors, names = model.sensors(best), []
    jitters = [each.jitter for each in model.moved_to(best).parameters.conditions]
    for unknown, deviation in zip(model.parameters.unknowns, deviations[1:], strict=True):
        sensor = sensors[unknown.first]
        sizes = {
            "kappa": sensor.kappa,
            "epsilon": max(sensor.epsilon, sensor.kappa / 2),
            "phi": 1.0,
            "eta": sensor.eta,
            "thermal": sensor.thermal + 0.5,
            "chi": max(abs(sensor.chi), 0.02 * sensor.kappa),
            "jitter": max(jitters[unknown.first], 0.1),
        }
        if unknown.free and unknown.of_device and deviation > _UNDETERMINED * sizes[unknown.name]:
            names.append(unknown.name)
    return list(dict.fromkeys(names))


def _vague_prior(parameters: Parameters, deviation: float) -> Array:
    """The information of a normal prior of this `deviation` on each coordinate that has none."""
    widths = np.full(1 + len(parameters.unknowns), deviation)
    widths[0] *= max(1, np.ptp(parameters.omegas) / parameters.scale)
    return np.diag((1 - parameters.prior_weights) / widths**2)


def _value_slopes(parameters: Parameters, points: Array, spreads: Array) -> Array:
    """∂(value)/∂(coordinate), shaped (points, values, coordinates).

    A free jitter is the root of its coordinate, whose slope at zero is infinite. It gets the chord
    across two of the coordinate's `spreads`, on the side where that is steeper.
    """
    here, slopes = parameters.values(points), []
    for column, unknown in enumerate([None, *parameters.unknowns]):
        is_root = unknown is not None and unknown.free and unknown.name == "jitter"
        steps = 2 * np.minimum(spreads[:, [column]], 5) if is_root else np.array([[1e-5]])
        move = steps * np.eye(points.shape[1])[column]
        above, below = (
            parameters.values(points + move) - here,
            here - parameters.values(points - move),
        )
        slopes.append((np.maximum(above, below) if is_root else (above + below) / 2) / steps)
    return np.stack(slopes, axis=-1)
