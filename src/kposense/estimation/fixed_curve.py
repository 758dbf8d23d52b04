"""A log-likelihood that can be computed in shards, stored, and added up."""

from numpy.typing import ArrayLike

from kposense._checks import interval
from kposense.estimation.kerr_closure import BRIGHT, closure_likelihood, closure_steps
from kposense.estimation.likelihood import Likelihood, setting_of
from kposense.estimation.nodes import starting_nodes
from kposense.estimation.search import Curve
from kposense.records import Records, steps_at
from kposense.sensor import Sensor

_SPACING = 0.125


def fixed_curve(
    records: Records, sensor: Sensor, prior: tuple[float, float], times: ArrayLike
) -> Curve:
    """The log-likelihood, shaped (nodes, times), on nodes that do not depend on the samples.

    The values of the shards of a set add up, to the last bit, to those of the whole set. The nodes
    are close enough for `from_curves`, with no further search. With Kerr this is the closure's
    likelihood, since the density matrix is too dear for so many nodes.
    """
    marks, prior = steps_at(times, records), interval(prior)
    nodes = starting_nodes([setting_of(records, sensor)], prior, spacing=_SPACING)
    if not sensor.chi:
        return Curve(nodes, Likelihood(records, sensor, marks)(nodes))
    substeps = closure_steps(sensor, max(map(abs, prior)), records.dt, BRIGHT)
    return Curve(nodes, closure_likelihood(records, sensor, marks, nodes, substeps))
