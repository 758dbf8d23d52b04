"""A log-likelihood that can be computed in shards, stored, and added up."""

import numpy as np
from numpy.typing import ArrayLike

from kposense._checks import interval
from kposense.inference.density import Posterior
from kposense.inference.search import Curve
from kposense.likelihood.kalman import Likelihood, setting_of
from kposense.likelihood.nodes import starting_nodes
from kposense.records import Records, steps_at
from kposense.sensor import Sensor

_SPACING = 0.125


def fixed_curve(
    records: Records, sensor: Sensor, prior: tuple[float, float], times: ArrayLike
) -> Curve:
    """The log-likelihood, shaped (nodes, times), on nodes that do not depend on the samples.

    The values of the shards of a set add up, to the last bit, to those of the whole set. The nodes
    are close enough for `from_curves`, with no further search.
    """
    marks = steps_at(times, records)
    nodes = starting_nodes([setting_of(records, sensor)], interval(prior), spacing=_SPACING)
    if not sensor.chi:
        return Curve(nodes, Likelihood(records, sensor, marks)(nodes))
    from kposense.likelihood.kerr.method import fixed_method  # its solvers are slow to import

    values, _ = fixed_method(sensor, records.dt).likelihood(records, sensor, marks, nodes)
    return Curve(nodes, np.where(np.isfinite(values), values, -np.inf))


def curve_warnings(sensor: Sensor, dt: float, found: Posterior) -> list[str]:
    """Where Kerr makes a posterior from `fixed_curve` doubtful."""
    if not sensor.chi:
        return []
    from kposense.likelihood.kerr.method import fixed_method_warnings

    return fixed_method_warnings(sensor, dt, found.mode, found.std)
