"""Nodes that follow a log-density as it narrows and moves, for the `Bank`.

The density has kinks where it meets its floor, and the nodes' spacing jumps, so the polynomials
of the common search would ring. Each interval gets a parabola instead, whose curvature is the
harmonic mean of those at its two ends. That is of fourth order on a smooth curve, and adds no false
peak.
"""

import numpy as np
from numpy.typing import NDArray

from kposense._kernels.jit import inlined, kernel
from kposense.records import Array

_DEPTH = 30.0  # nats under the top, below which the nodes need not follow
_CURVATURE, _FALL = 0.1, 3.0  # the most curvature × width², and the most nats, on an interval


@kernel
def interpolated(nodes: Array, values: Array, points: Array) -> Array:
    """Interpolate `values` at rising `points`."""
    result, i, last, curvature = np.empty(len(points)), 0, -1, 0.0
    for k, point in enumerate(points):
        while i < len(nodes) - 2 and nodes[i + 1] <= point:
            i += 1
        if i != last:
            a, b = _curvature(nodes, values, i), _curvature(nodes, values, i + 1)
            last, curvature = i, 2 / (1 / a + 1 / b) if a * b > 0 else 0.0
        slope = (values[i + 1] - values[i]) / (nodes[i + 1] - nodes[i])
        result[k] = values[i] + (point - nodes[i]) * (
            slope + curvature / 2 * (point - nodes[i + 1])
        )
    return result


@kernel
def missing_nodes(nodes: Array, values: Array) -> Array:
    """The middles of the intervals that are too wide for the log-density `values`."""
    new, count, top = np.empty(len(nodes)), 0, values.max()
    for i in range(len(nodes) - 1):
        width, middle = nodes[i + 1] - nodes[i], (nodes[i] + nodes[i + 1]) / 2
        if max(values[i], values[i + 1]) < top - _DEPTH or width < 1e-13 * (1 + abs(middle)):
            continue
        curvature = max(abs(_curvature(nodes, values, i)), abs(_curvature(nodes, values, i + 1)))
        if curvature * width**2 > _CURVATURE or abs(values[i + 1] - values[i]) > _FALL:
            new[count] = middle
            count += 1
    return new[:count]


@kernel
def needed_nodes(nodes: Array, values: Array, fixed: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Which nodes to keep. One goes only if it is far from being missed, and never two in a row."""
    keep, top = np.ones(len(nodes), np.bool_), values.max()
    for i in range(1, len(nodes) - 1):
        if fixed[i] or not keep[i - 1]:
            continue
        curvature = max([abs(_curvature(nodes, values, j)) for j in range(i - 1, i + 2)])
        curved = curvature * (nodes[i + 1] - nodes[i - 1]) ** 2 > _CURVATURE / 4
        steep = abs(values[i + 1] - values[i - 1]) > _FALL / 2
        keep[i] = (curved or steep) and values[i - 1 : i + 2].max() > top - _DEPTH - 2
    return keep


@inlined
def _curvature(nodes: Array, values: Array, i: int) -> float:
    i = min(max(i, 1), len(nodes) - 2)
    before = (values[i] - values[i - 1]) / (nodes[i] - nodes[i - 1])
    after = (values[i + 1] - values[i]) / (nodes[i + 1] - nodes[i])
    return 2 * (after - before) / (nodes[i + 1] - nodes[i - 1])
