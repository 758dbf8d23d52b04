"""What a Kalman filter does with one sample: of one current, or of I and Q.

The first argument of each function tells which, by being real or complex. A table of gains has
three rows for a real sample, and seven for a complex one.
"""

from typing import Any, TypeAlias

from numpy.typing import NDArray

from kposense._kernels.jit import real_or_complex
from kposense._kernels.lanes import Lanes, load, store
from kposense.records import Array
from kposense.theory.discrete import Covariance, Pair, Step, load_step, move, observe
from kposense.theory.discrete_iq import (
    IQGain,
    IQStep,
    innovations_of,
    load_iq_step,
    move_iq,
    observe_iq,
)

Running: TypeAlias = tuple[Pair, Lanes]  # a record's conditional mean, and its χ² so far


def _layout(dy: Array, table: Array) -> tuple[Step, int, int]:
    """The step in a table, the number of currents, and the rows of gains for each sample."""
    return load_step(table), 1, 3


def _iq_layout(dy: NDArray[Any], table: Array) -> tuple[IQStep, int, int]:
    return load_iq_step(table), 2, 7


def _tabulate_gain(
    dy: Array, q: Covariance, step: Step, dt: float, gains: Array, k: int
) -> tuple[Covariance, Lanes]:
    """Store the gains of sample k. Return the next Q, and Π v/dt over the sample's innovations."""
    q, gain, variance = observe(q, step)
    store(gains, 3 * k, gain[0])
    store(gains, 3 * k + 1, gain[1])
    store(gains, 3 * k + 2, 1.0 / variance)
    return q, variance * (1 / dt)


def _tabulate_iq_gain(
    dy: NDArray[Any], q: Covariance, step: IQStep, dt: float, gains: Array, k: int
) -> tuple[Covariance, Lanes]:
    q, gain, (of_i, of_q) = observe_iq(q, step)
    store(gains, 7 * k, gain.i[0])
    store(gains, 7 * k + 1, gain.i[1])
    store(gains, 7 * k + 2, gain.q[0])
    store(gains, 7 * k + 3, gain.q[1])
    store(gains, 7 * k + 4, gain.regression)
    store(gains, 7 * k + 5, 1.0 / of_i)
    store(gains, 7 * k + 6, 1.0 / of_q)
    return q, of_i * of_q * (1 / (dt * dt))


def _filter_sample(
    sample: float, scale: float, running: Running, step: Step, gains: Array, k: int
) -> Running:
    """Move the mean by `scale * sample`, and add e²/v to the running χ²."""
    r, chi_square = running
    innovation = scale * sample - step.h[0] * r[0] - step.h[1] * r[1]
    gain, weight = (load(gains, 3 * k), load(gains, 3 * k + 1)), load(gains, 3 * k + 2)
    return move(r, step, gain, innovation), chi_square + weight * innovation * innovation


def _filter_iq_sample(
    sample: complex, scale: float, running: Running, step: IQStep, gains: Array, k: int
) -> Running:
    r, chi_square = running
    gain = IQGain(
        (load(gains, 7 * k), load(gains, 7 * k + 1)),
        (load(gains, 7 * k + 2), load(gains, 7 * k + 3)),
        load(gains, 7 * k + 4),
    )
    of_i, of_q = innovations_of(r, step, gain, (scale * sample.real, scale * sample.imag))
    chi_square += load(gains, 7 * k + 5) * of_i * of_i
    chi_square += load(gains, 7 * k + 6) * of_q * of_q
    return move_iq(r, step, gain, (of_i, of_q)), chi_square


layout = real_or_complex(_layout, _iq_layout)
tabulate_gain = real_or_complex(_tabulate_gain, _tabulate_iq_gain)
filter_sample = real_or_complex(_filter_sample, _filter_iq_sample)
