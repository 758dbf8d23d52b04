"""How far each stated uncertainty moves the estimate.

In a linear fit with covariance C, raising the stated value of an input by its deviation σ moves ω
by C(ω, input)/σ. The squares of these shifts and the variance from the noise add up to C(ω, ω).
Correlated inputs are raised along the columns of their Cholesky factor, so that this still holds.
"""

import math

import numpy as np

from kposense.inference.joint.device import local_deviations
from kposense.inference.joint.extension import extended
from kposense.inference.joint.model import JointModel
from kposense.inference.joint.optimise import minimise
from kposense.inference.joint.unknowns import Unknown
from kposense.records import Array


def shifts(model: JointModel, best: Array) -> dict[str, float]:
    """How far ω moves when a stated value rises by its deviation, and the fit is done again."""
    unknowns, moves = model.parameters.unknowns, dict[str, float]()
    for raised in (unknown for unknown in unknowns if not unknown.free):
        changed = [each._replace(centre=1.0) if each is raised else each for each in unknowns]
        again = minimise(model.with_parameters(unknowns=changed), best[np.newaxis], tolerance=1e-5)
        move = float(again.points[0, 0] - best[0]) * model.parameters.scale
        name = "pump_ripple" if raised.name == "ripple" else raised.name  # at each frequency
        moves[name] = math.hypot(move, moves[name]) if name in moves else move
    return moves


def statistical_std(model: JointModel, best: Array, std: float, budget: dict[str, float]) -> float:
    """What the `budget` leaves of `std`. It is no less than if the stated values were exact."""
    if not budget:
        return std
    exact = model.moved_to(best, [each for each in model.parameters.unknowns if each.free])
    point = exact.parameters.stated(best[:1] * model.parameters.scale)[0]
    least = min(float(local_deviations(exact, point)[0]), std)
    return math.sqrt(max(std**2 - math.hypot(*budget.values()) ** 2, least**2))


def shift_by_ignoring(model: JointModel, best: Array, error: Unknown) -> float:
    """How far ω moves for one deviation of an `error` that the fit leaves out."""
    # It is (F⁻¹ F_error)[0], where F is Fisher's matrix of what is fitted.
    wider, points = extended(model, best[np.newaxis], [error])
    information = wider.rough.information(points)[0]
    fitted = information[:-1, :-1] + 1e-2 * np.eye(len(best))
    return float(np.linalg.solve(fitted, information[:-1, -1])[0]) * model.parameters.scale
