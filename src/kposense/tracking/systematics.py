"""The errors that all windows share: the calibration's, and what a drifting pump would add."""

import math

import numpy as np

from kposense.fit.result import JointFit
from kposense.records import Array
from kposense.sensor import DEVICE
from kposense.tracking.duration import nearest_nodes
from kposense.tracking.windows import WindowLikelihood


def common_std(fit: JointFit, table: WindowLikelihood, count: Array, omega: float) -> float:
    """The whole trace's error, less the share of the windows' own noise.

    Args:
        count: the independent values that a segment adds to each band.
        omega: the frequency of the steady spectrum at the device of the `table`.
    """
    segments = table.model.trace.bands.count[0] / count[0]
    noise = table.variance[nearest_nodes(table, np.array([omega]))[0]] / segments
    return math.sqrt(max(fit.posterior.std**2 - noise, 0) + (fit.posterior.mean - omega) ** 2)


def scale_error(fit: JointFit, table: WindowLikelihood, quantiles: Array) -> float:
    """The share by which the device's errors may stretch all changes of ω. It is at most 1."""
    unknowns = fit.device.unknowns
    columns = [k for k, each in enumerate(unknowns, 1) if each.name in DEVICE]
    low, high = nearest_nodes(table, quantiles[[0, -1]])
    omegas = table.omega[[max(low - 1, table.first[low]), min(high + 1, table.last[high])]]
    shifts = readings(table, omegas, [unknowns[k - 1].name for k in columns])
    slopes = (shifts[1] - shifts[0]) / (omegas[1] - omegas[0])
    covariance = fit.device.covariance[np.ix_(columns, columns)]
    return min(1.0, math.sqrt(abs(slopes @ covariance @ slopes)))


def readings(table: WindowLikelihood, omegas: Array, names: list[str]) -> Array:
    """How far the estimate moves as each true value rises by 1, shaped (omegas, names)."""
    model = table.model
    slopes = model.slopes(omegas, names)
    fitted, others = slopes[:, :2], slopes[:, 2:]
    shifts = (np.linalg.pinv(fitted.mT) @ others.mT)[:, 0] * model.size_of("omega")
    return shifts / [model.size_of(name) for name in names]
