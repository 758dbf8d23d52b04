"""The one place that chooses a likelihood for records.

Without Kerr the Kalman filter is exact, and serves every purpose. With Kerr there are the closure,
which is fast and slightly biased, and the density matrix, which is slow and converges:

    purpose                                    with Kerr
    a first guess over the whole prior         `rough_likelihood`: the closure
    an estimate to a given precision           `precise_likelihood`: the cheaper that reaches it
    shards whose values must add up            `fixed_likelihood`: the density matrix
    a record that is still running             `running_filters`: the closure

The Kerr methods are imported on first use, since their solvers are slow to load.
"""

import math

import numpy as np

from kposense.findings import Finding
from kposense.likelihood.dataset import Dataset
from kposense.likelihood.kalman import KalmanLikelihood
from kposense.likelihood.kalman_running import RunningFilters, kalman_filters, most_probable
from kposense.likelihood.of_records import RecordLikelihood
from kposense.records import Array
from kposense.sensor import Sensor
from kposense.theory.kerr.validity import closure_bias, holds, strain

_SHARE = 1 / 3  # of the precision that the step may cost, and the cut-off too
_NEGLIGIBLE_STRAIN = 2e-4  # under this the closure's error bar is right
_LONGEST_TURN, _COARSEST_TURN = 3.0, 0.7  # the fastest rate times a step: of a sample, and of a bin
_WANTED_TAIL, _USELESS_TAIL = 1e-3, 1e-2  # the probability of the top two levels, at most


def is_linear(sensor: Sensor) -> bool:
    """Whether every function here gives the Kalman filter, which is exact and cheap."""
    return sensor.chi == 0


def exact_likelihood(data: Dataset) -> RecordLikelihood:
    """The Kalman filter, for a device that `is_linear`."""
    return KalmanLikelihood(data)


def rough_likelihood(data: Dataset, reach: float) -> RecordLikelihood:
    """The fastest likelihood, for frequencies up to |ω| = `reach`."""
    if is_linear(data.sensor):
        return exact_likelihood(data)
    from kposense.likelihood.kerr.closure import ClosureLikelihood

    return ClosureLikelihood(data, reach)


def precise_likelihood(
    data: Dataset,
    trial: Dataset,
    omega: float,
    precision: float,
    reach: float,
    *,
    may_bin: bool = True,
) -> RecordLikelihood:
    """The cheapest likelihood whose bias near `omega` is under `precision`, or else the closure.

    Args:
        trial: a share of `data`, which is filtered to find the density matrix's cut-off.
        reach: the largest |ω| at which it will be called.
        may_bin: whether neighbouring samples may be added, where that costs little precision.
    """
    sensor, dt = data.sensor, data.records.dt
    if is_linear(sensor):
        return exact_likelihood(data)
    from kposense.likelihood.kerr import density, resolution
    from kposense.likelihood.kerr.closure import BRIGHT, ClosureLikelihood

    allowed, of_closure = _SHARE * precision, float(closure_bias(sensor, omega))
    if strain(sensor, omega) <= _NEGLIGIBLE_STRAIN and of_closure <= allowed:
        return ClosureLikelihood(data, reach)

    fallback = ClosureLikelihood(data, reach, BRIGHT)
    # Where χω < 0, records can leave for a bright state. Too few levels then fit them badly and
    # yet look empty at the top, whereas the closure follows, and says that it is out of its range.
    towards_threshold = sensor.chi * omega < 0
    if towards_threshold and not holds(sensor, omega):
        return fallback

    # The density matrix takes at least a whole sample in a step, which may be too long.
    turn, of_step = density.turn_in(sensor, omega, dt), density.step_bias(sensor, omega, dt)
    if turn > _LONGEST_TURN or of_step > max(of_closure, allowed):
        return fallback

    # Its levels may be too few: they must reach the precision, or at least beat the closure.
    coarsest = _COARSEST_TURN / turn
    wanted = min(density.tail_for(sensor, allowed), _WANTED_TAIL)
    levels, tail = resolution.cut_off(trial, omega, coarsest, wanted)
    passable = 0 if towards_threshold else min(_USELESS_TAIL, density.tail_for(sensor, of_closure))
    if tail > max(wanted, passable):
        return fallback

    most = min(coarsest, math.sqrt(allowed / of_step))
    binning = resolution.largest_bin(data.records, most) if may_bin else 1
    return density.DensityLikelihood(data, levels, binning)


def fixed_likelihood(data: Dataset) -> RecordLikelihood:
    """A likelihood whose method depends on no sample, for the drives that the controls allow."""
    if is_linear(data.sensor):
        return exact_likelihood(data)
    from kposense.likelihood.kerr import density, resolution

    return density.DensityLikelihood(data, *resolution.fixed(data.sensor, data.records.dt))


def fixed_findings(sensor: Sensor, dt: float, omega: float, std: float) -> list[Finding]:
    """The `bias_findings` of `fixed_likelihood`, once the records themselves are gone."""
    if is_linear(sensor):
        return []
    from kposense.likelihood.kerr import resolution

    return resolution.fixed_findings(sensor, dt, omega, std)


def running_filters(reduced: Sensor, nodes: Array, dt: float) -> RunningFilters:
    """Filters at `nodes` whose state can be kept between the stretches of a record."""
    if is_linear(reduced):
        return kalman_filters(reduced, nodes, dt)
    from kposense.likelihood.kerr.closure import closure_filters, closure_innovations_from

    filters = closure_filters(reduced, nodes, dt)

    def advance(dy: Array, states: Array) -> Array:
        before = states.copy()
        filters(dy, states)
        best = most_probable(states)
        z = closure_innovations_from(reduced, nodes[best], dt, dy, before[:, best])
        return z[:, np.newaxis].copy()

    return advance
