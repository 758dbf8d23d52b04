"""The best minima of a joint model's deviance, from no starting values.

The stated device is tried at every node of ω, and so are devices that are drawn from the whole
range of each unknown. The most promising of both are followed down to their minima.
"""

import math

import numpy as np
from scipy.special import ndtri

from kposense.inference.joint.model import JointModel
from kposense.inference.joint.optimise import Optima, minimise
from kposense.inference.joint.parameters import Parameters
from kposense.inference.joint.unknowns import Unknown
from kposense.records import Array

_DRAWS, _FOLLOWED = 96, 4  # for each free value; uncertain ones count as one together
_STATED = 3  # minima of the stated device that are followed
_RIVALS, _RIVAL_DEVIANCE = 8, 30.0  # minima that are kept, and how much worse they may be
_LAST_STEPS = 20  # at the full precision; more would only follow a valley that is flat
_APART = 2.0  # standard deviations between two minima that count as distinct


def global_optima(model: JointModel, tolerance: float = 1e-5) -> Optima:
    """The distinct minima that compete with the best, from the best on."""
    rough = model.rough
    starts, candidates = _first_search(rough)
    found = _distinct(rough, minimise(rough, candidates, tolerance=max(tolerance, 0.02)).ranked())
    if model.likelihood.exact and model.parameters.has_kerr:
        # The quick model may have led to a bright state, which it describes badly.
        tried = np.vstack([found.points, starts])
        found = _distinct(rough, Optima(tried, model.deviance(tried)).ranked())
    return minimise(model, found.points, tolerance=tolerance, steps=_LAST_STEPS).ranked()


def best_deviance(model: JointModel, to_beat: float = math.inf) -> float:
    """The least deviance, to within about 1 if it is under `to_beat`."""
    if not model.parameters.unknowns:  # the first search is then in this very model
        return float(
            minimise(model, _starts(model), tolerance=0.3, to_beat=to_beat).deviances.min()
        )
    _, candidates = _first_search(model, to_beat)
    return float(minimise(model, candidates, tolerance=0.3, to_beat=to_beat).deviances.min())


def _first_search(model: JointModel, to_beat: float = math.inf) -> tuple[Array, Array]:
    """The starting points, and the distinct minima to which they lead in the quickest model."""
    sharp = model.with_likelihood(sharp=bool(model.parameters.unknowns))
    starts = _starts(sharp)
    reached = minimise(sharp, starts, tolerance=0.1, to_beat=to_beat).ranked()
    return starts, _distinct(sharp, reached, within=math.inf).points


def _starts(model: JointModel) -> Array:
    nodes = model.likelihood.nodes(model.parameters.omegas)
    model = _with_pump_off_lines(model, nodes)
    return np.vstack([_stated_minima(model, nodes), _best_draws(model, nodes)])


def _with_pump_off_lines(model: JointModel, nodes: Array) -> JointModel:
    """Guess the frequency of each hot pump-off trace, from that trace alone."""
    conditions = list(model.parameters.conditions)
    for unknown in (each for each in model.parameters.unknowns if each.name == "off_omega"):
        guess = model.likelihood.pump_off_line(
            unknown.last, nodes + conditions[unknown.first].offset
        )
        for k in np.flatnonzero(unknown.sizes):
            conditions[k] = conditions[k]._replace(off_omega=guess)
    return model.with_parameters(conditions=conditions)


def _stated_minima(model: JointModel, nodes: Array) -> Array:
    points = model.parameters.stated(nodes)
    deviances = model.deviance(points)
    padded = np.pad(deviances, 1, constant_values=np.inf)
    is_minimum = (deviances <= padded[:-2]) & (deviances <= padded[2:])
    return Optima(points, deviances).rows(is_minimum).ranked().points[:_STATED]


def _best_draws(model: JointModel, nodes: Array) -> Array:
    parameters, lines = model.parameters, model.likelihood.layout.narrow_lines
    effort = len(parameters.free) + bool(parameters.prior_weights.any())
    if not effort:
        return np.empty((0, 1 + len(parameters.unknowns)))
    generator = np.random.default_rng(0)  # the same data gives the same result
    shares = generator.random((1 + len(parameters.unknowns), _DRAWS * effort))
    points = parameters.stated(nodes[(shares[0] * len(nodes)).astype(int)])
    for column, unknown in enumerate(parameters.unknowns, 1):
        if unknown.of_device:
            points[:, column] = _coordinate(parameters, unknown, shares[column])
    points = np.clip(points, *parameters.bounds)
    if lines:
        centres = np.resize(np.mean(lines, axis=1), len(points))
        points = parameters.with_line_at(points, centres**2)
    return Optima(points, model.deviance(points)).ranked().points[: _FOLLOWED * effort]


def _coordinate(parameters: Parameters, unknown: Unknown, shares: Array) -> Array:
    """Spread `shares`, which are uniform in (0, 1), over the likely values of an unknown."""
    if not unknown.free:
        return ndtri(shares)
    if unknown.name == "kappa":
        return np.interp(shares, [0, 1], np.log(np.divide(parameters.kappas, parameters.scale)))
    hottest = max(sensor.thermal for sensor in parameters.sensors)
    return {
        "epsilon": 3 * shares,
        "phi": np.pi * shares,
        "eta": -(6 + np.log1p(hottest)) * shares**2,
        "thermal": 30 * shares**3,
        "jitter": 2 * shares**3,
        "chi": 5 * (2 * shares - 1) ** 3,
    }[unknown.name]


def _distinct(model: JointModel, ranked: Optima, within: float = _RIVAL_DEVIANCE) -> Optima:
    if not np.isfinite(ranked.deviances[0]):
        return ranked.rows([0])
    rivals = ranked.rows(ranked.deviances < ranked.deviances[0] + within)
    information, kept = model.information(rivals.points), [0]
    for k in range(1, len(rivals.points)):
        gaps = model.parameters.differences(rivals.points[kept], rivals.points[k])
        if np.einsum("pi,pij,pj->p", gaps, information[kept], gaps).min() > _APART**2:
            kept.append(k)
    return rivals.rows(kept[:_RIVALS])
