"""From any log-likelihood to a `Posterior`, with few evaluations.

A log-likelihood stays smooth however narrow its peak gets: more records scale it, but add no
detail. So it is computed on nodes that follow its detail, and interpolated in between.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kposense._checks import InputError
from kposense.inference.density import Posterior
from kposense.likelihood.interpolation import Interpolant, midpoints, subdivided
from kposense.records import Array

_DEPTH = 30.0  # nats under the top, below which a frequency needs no detail
_TOLERANCE = 0.01  # nats, on a cautious estimate of the interpolant's error at the top
_FINEST = 2e-3  # of the posterior's width; finer detail is noise or a jump
_ROUNDS = 30
_MOST_NEW_NODES = 20_000


class Curve(NamedTuple):
    """A log-likelihood at rising nodes. `values` is shaped (nodes,) or (nodes, times)."""

    nodes: Array
    values: Array


def search(
    evaluate: Callable[[Array], Array],
    nodes: Array,
    *,
    notes: Iterable[str] = (),
    tolerance: float = _TOLERANCE,
) -> Posterior:
    """The posterior for a flat prior from the first of `nodes` to the last.

    Args:
        evaluate: the log-likelihood at an array of frequencies, up to a constant that is the same
            in every call. NaN and −∞ rule a frequency out.
        nodes: where to start; close enough to see every bump of the log-likelihood.
        notes: warnings to pass on.
        tolerance: the error to accept in the log-likelihood, near its top.
    """
    return from_curves([refine(evaluate, nodes, tolerance=tolerance)], notes=notes)


def refine(
    evaluate: Callable[[Array], Array],
    nodes: Array,
    *,
    tolerance: float = _TOLERANCE,
    batch: int = 16,
    budget: int | None = None,
) -> Curve:
    """Add nodes until the interpolant is right wherever it may come near its top, at each time.

    Args:
        batch: how many frequencies `evaluate` takes at the cost of one.
        budget: if given, make do with so many new nodes, however rough the likelihood is.
    """
    nodes = np.unique(nodes)
    values = np.asarray(evaluate(nodes), dtype=float)
    most = len(nodes) + (budget or _MOST_NEW_NODES)
    for _ in range(_ROUNDS):
        columns = values.reshape(len(nodes), -1).T
        excess = np.max([_errors_that_matter(nodes, column) for column in columns], axis=0)
        parts = _parts_needed(excess / tolerance, batch)
        new = np.setdiff1d(subdivided(nodes, parts), nodes, assume_unique=True)
        if not len(new):
            return Curve(nodes, values)
        if len(nodes) + len(new) > most:
            break
        places = np.searchsorted(nodes, new)
        nodes, values = np.insert(nodes, places, new), np.insert(values, places, evaluate(new), 0)
    if budget:
        return Curve(nodes, values)
    raise InputError(
        "the likelihood is too rough to search; check the scale of dy, and the units of dt, "
        "the sensor and the prior"
    )


def from_curves(curves: Iterable[Curve], *, notes: Iterable[str] = ()) -> Posterior:
    """The posterior of independent sets of records, from a flat `Curve` of each over one prior."""
    curves = list(curves)
    interpolants = [Interpolant(*curve) for curve in curves]
    nodes = np.unique(np.concatenate([curve.nodes for curve in curves]))
    return posterior_of(
        lambda omega: np.sum([each(omega) for each in interpolants], axis=0), nodes, notes
    )


def posterior_of(
    function: Callable[[Array], Array], omega: Array, notes: Iterable[str] = ()
) -> Posterior:
    """The posterior of a log-likelihood that is cheap, and has no bump between the `omega`."""
    for _ in range(_ROUNDS):
        points = np.empty(2 * len(omega) - 1)
        points[::2], points[1::2] = omega, midpoints(omega)
        values = function(points)
        top = values.max()
        if not np.isfinite(top):
            raise InputError(
                "no frequency in the prior can give these records; check the scale of dy and dt"
            )
        parts = _parts_to_draw(np.maximum(values - top, -1e300))
        if parts.max() == 1:
            break
        omega, before = subdivided(omega, parts), len(omega)
        if len(omega) == before:
            break
    distinct = np.concatenate([[True], points[1:] > points[:-1]])
    return Posterior(points[distinct], np.exp(values[distinct] - top), tuple(notes))


def _parts_needed(excess: Array, batch: int) -> NDArray[np.intp]:
    """In how many parts to cut each interval, from its error over the tolerance.

    The filters run in batches, so the spare places of the last go to the next worst intervals.
    """
    need = np.minimum(excess, 1e6) ** (1 / 6)
    parts = np.clip(np.ceil(need), 1, 4).astype(np.intp)
    for _ in range(-np.sum(parts - 1) % batch):
        parts[np.argmax(need / parts)] += 1
    return parts


def _errors_that_matter(nodes: Array, values: Array) -> Array:
    """The interpolant's error on each interval, discounted for its depth under the top."""
    finite, widths = np.isfinite(values), np.diff(nodes)
    if not finite.any():
        return np.zeros(len(widths))
    values = np.where(finite, values - values[finite].max(), -np.inf)
    lower, higher = np.minimum(values[:-1], values[1:]), np.maximum(values[:-1], values[1:])
    interpolant = Interpolant(nodes, values)
    errors = interpolant.errors()
    with np.errstate(invalid="ignore"):
        bulge = np.fmax(interpolant(midpoints(nodes)) - (lower + higher) / 2, 0)
    # Where the error is unknown, next to a frequency that is ruled out, go by the slope before it.
    slopes = np.pad(np.abs(np.diff(np.where(finite, values, np.nan))) / widths, 1)
    climb = np.nan_to_num(np.fmax(slopes[:-2], slopes[2:]) * widths)
    ceiling = higher + 2 * bulge + np.where(np.isfinite(errors), 2 * errors, climb)
    weighty = widths * np.exp(np.clip(ceiling, 0, 50)) > _FINEST * np.sum(widths * np.exp(lower))
    discount = np.exp(np.clip(ceiling, -_DEPTH, 0) / 4)
    return np.where((ceiling > -_DEPTH) & weighty, errors * discount, 0)


def _parts_to_draw(values: Array) -> NDArray[np.intp]:
    """In how many parts to cut each interval, from the values at its ends and its middle.

    A normal peak ends up with over 20 points a deviation, once the midpoints are counted.
    """
    left, middle, right = values[:-2:2], values[1::2], values[2::2]
    bulge = middle - (left + right) / 2
    near = np.maximum(left, right) + 2 * np.maximum(bulge, 0) > -_DEPTH - 10
    detail = np.maximum(10 * np.sqrt(8 * np.abs(bulge)), 2 * np.abs(right - left))
    wanted = near & (np.minimum(left, right) > -1e300) & (detail > 1)
    return np.where(wanted, np.ceil(np.minimum(1.3 * detail, 64)), 1).astype(np.intp)
