"""The Kalman filters of `kalman_step`, for a record that is still running. It works with κ = 1."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kposense._kernels.jit import also_plain, inlined, kernel, real_or_complex
from kposense._kernels.lanes import WIDTH, Lanes, spread, sqrt, store
from kposense.likelihood.kalman_sample import layout
from kposense.likelihood.kalman_step import LOG_LIKELIHOOD, QPP, QXP, QXX, P, X, advance_bank
from kposense.records import Array
from kposense.sensor import Sensor
from kposense.theory.discrete import (
    Covariance,
    Pair,
    Step,
    dot,
    halved_step,
    load_step,
    move,
    observe,
    propagate,
    tabulate_steps,
)
from kposense.theory.discrete_iq import (
    IQStep,
    innovations_of,
    move_iq,
    observe_iq,
    tabulate_iq_steps,
)
from kposense.theory.linear import diffusion, drift, readout, readouts

# Takes states, shaped (rows, frequencies), through a stretch, in place. Returns the innovations of
# the filter that is then the most probable, over their deviation and shaped (steps, currents).
RunningFilters: TypeAlias = Callable[[NDArray[Any], Array], Array]

for _formula in (drift, diffusion, readout, readouts, halved_step):
    also_plain(_formula)


class _Reduced(NamedTuple):
    """What those formulas read of a `Sensor`."""

    epsilon: float
    phi: float
    eta: float
    thermal: float
    currents: int


def kalman_filters(reduced: Sensor, nodes: Array, dt: float) -> RunningFilters:
    """The filters at `nodes`, for a device without Kerr."""
    steps = _iq_steps if reduced.currents == 2 else _steps
    tables = steps(reduced.epsilon, reduced.phi, reduced.eta, reduced.thermal, nodes, dt)
    return partial(_advance, dt, tables)


@kernel
def _steps(
    epsilon: float, phi: float, eta: float, thermal: float, nodes: Array, dt: float
) -> Array:
    """`exact_steps`, whose small arrays would take longer in NumPy than the tables do."""
    reduced: Any = _Reduced(epsilon, phi, eta, thermal, 1)
    step, doublings = halved_step(reduced, nodes, dt, 0.0)
    a, d, c = drift(reduced, 0.0), diffusion(reduced), readout(reduced)
    return tabulate_steps(_in_blocks(nodes), a, d, c, step, doublings)


@kernel
def _iq_steps(
    epsilon: float, phi: float, eta: float, thermal: float, nodes: Array, dt: float
) -> Array:
    reduced: Any = _Reduced(epsilon, phi, eta, thermal, 2)
    step, doublings = halved_step(reduced, nodes, dt, 0.0)
    a, d, c = drift(reduced, 0.0), diffusion(reduced), readouts(reduced)
    return tabulate_iq_steps(_in_blocks(nodes), a, d, c, step, doublings)


@inlined
def _in_blocks(nodes: Array) -> Array:
    padded = np.empty(-(-len(nodes) // WIDTH) * WIDTH)
    for i in range(len(padded)):
        padded[i] = nodes[min(i, len(nodes) - 1)]
    return padded.reshape(-1, WIDTH)


@kernel
def most_probable(states: Array) -> int:
    """The node with the highest LOG_LIKELIHOOD. One whose filter has overflowed does not count."""
    best, top = 0, -np.inf
    for node, value in enumerate(states[LOG_LIKELIHOOD]):
        if value > top:
            best, top = node, value
    return best


@kernel
def _advance(dt: float, tables: Array, dy: NDArray[Any], states: Array) -> Array:
    """Run all the filters, and then the most probable one again, for its innovations."""
    before = states.copy()
    advance_bank(dy, dt, tables, states)
    best = most_probable(states)
    table, start = tables[best // WIDTH], before[:, best]
    step, currents, _ = layout(dy, table)
    r = spread(start[X]), spread(start[P])
    q = spread(start[QXX]), spread(start[QXP]), spread(start[QPP])
    z, lanes = np.full((len(dy), currents), np.nan), np.empty((2, WIDTH))
    for k in range(len(dy)):
        if np.isnan(dy[k]):
            motion = load_step(table)
            r, q = (dot(motion.fx, r), dot(motion.fp, r)), propagate(q, motion)[0]
            continue
        r, q = _innovate(dy[k], r, q, step, lanes)
        for current in range(currents):
            z[k, current] = lanes[current, best % WIDTH]
    return z


def _innovate_real(
    sample: float, r: Pair, q: Covariance, step: Step, z: Array
) -> tuple[Pair, Covariance]:
    """Filter one sample, and store each current's innovation over its deviation in a row of `z`."""
    q, gain, variance = observe(q, step)
    innovation: Lanes = sample - dot(step.h, r)
    store(z, 0, innovation / sqrt(variance))
    return move(r, step, gain, innovation), q


def _innovate_iq(
    sample: complex, r: Pair, q: Covariance, step: IQStep, z: Array
) -> tuple[Pair, Covariance]:
    q, gain, variances = observe_iq(q, step)
    innovations = innovations_of(r, step, gain, (sample.real, sample.imag))
    store(z, 0, innovations[0] / sqrt(variances[0]))
    store(z, 1, innovations[1] / sqrt(variances[1]))
    return move_iq(r, step, gain, innovations), q


_innovate = real_or_complex(_innovate_real, _innovate_iq)
