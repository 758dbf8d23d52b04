"""The exact step and the Kalman filter of `discrete`, for the two currents of heterodyne detection.

Each current alone is a homodyne record, with a `Step` of its own. All that is new is the covariance
of their noises. The filter conditions on I first, and then on the part of the Q current that I does
not predict, so that it inverts no matrix.
"""

from typing import NamedTuple

import numpy as np

from kposense._kernels.jit import inlined, kernel
from kposense._kernels.lanes import WIDTH, Lanes, load, spread, store
from kposense.records import Array
from kposense.sensor import Sensor
from kposense.theory.discrete import (
    ORDER,
    Covariance,
    Pair,
    Step,
    apply,
    dot,
    doubled,
    halved_step,
    horner_term,
    in_blocks,
    load_step,
    move,
    no_step,
    observe,
    propagate,
    store_step,
)
from kposense.theory.linear import diffusion, drift, readouts

_H, _CROSS, _FLOOR, _BETWEEN, _ROWS = 12, 14, 16, 17, 18  # a table's rows, after those of I's step


class IQStep(NamedTuple):
    """The steps of both currents, which share F and its noise, and the covariance of their own."""

    i: Step
    q: Step
    between: Lanes


class IQGain(NamedTuple):
    """The gain on each innovation, and the regression of the Q current on I's innovation."""

    i: Pair
    q: Pair
    regression: Lanes


def exact_iq_steps(reduced: Sensor, omegas: Array, dt: float) -> Array:
    """The `IQStep` of each frequency, as tables for `load_iq_step`, shaped (blocks, 18, WIDTH)."""
    system = drift(reduced, 0.0), diffusion(reduced), readouts(reduced)
    return tabulate_iq_steps(in_blocks(omegas), *system, *halved_step(reduced, omegas, dt))


@inlined
def load_iq_step(table: Array) -> IQStep:
    """Read one block of `exact_iq_steps`."""
    i = load_step(table)
    h = load(table, _H), load(table, _H + 1)
    cross = load(table, _CROSS), load(table, _CROSS + 1)
    return IQStep(
        i, Step(i.fx, i.fp, h, i.noise, cross, load(table, _FLOOR)), load(table, _BETWEEN)
    )


@inlined
def observe_iq(covariance: Covariance, step: IQStep) -> tuple[Covariance, IQGain, Pair]:
    """Carry the covariance over a step and condition it on both currents.

    Returns:
        Its new value, the gains, and the variances of the two innovations.
    """
    (xx, xp, pp), gain_i, variance_i = observe(covariance, step.i)
    _, (xq, pq), variance_q = propagate(covariance, step.q)
    shared = step.between + dot(step.i.h, apply(covariance, step.q.h))
    regression = shared * (1.0 / variance_i)
    xq, pq = xq - gain_i[0] * shared, pq - gain_i[1] * shared
    variance_q -= regression * shared
    weight = 1.0 / variance_q
    kx, kp = xq * weight, pq * weight
    conditioned = xx - kx * xq, xp - kx * pq, pp - kp * pq
    return conditioned, IQGain(gain_i, (kx, kp), regression), (variance_i, variance_q)


@inlined
def move_iq(r: Pair, step: IQStep, gain: IQGain, innovations: Pair) -> Pair:
    """The next conditional mean: F r, and each gain times its innovation."""
    x, p = move(r, step.i, gain.i, innovations[0])
    return x + gain.q[0] * innovations[1], p + gain.q[1] * innovations[1]


@inlined
def currents(r: Pair, step: IQStep, gain: IQGain, innovations: Pair) -> Pair:
    """The samples of I and Q that have these innovations."""
    of_i, of_q = innovations
    return dot(step.i.h, r) + of_i, dot(step.q.h, r) + gain.regression * of_i + of_q


@inlined
def innovations_of(r: Pair, step: IQStep, gain: IQGain, samples: Pair) -> Pair:
    """The innovations of these samples of I and Q, which are independent of each other."""
    of_i = samples[0] - step.i.h[0] * r[0] - step.i.h[1] * r[1]
    return of_i, samples[1] - step.q.h[0] * r[0] - step.q.h[1] * r[1] - gain.regression * of_i


@kernel
def tabulate_iq_steps(
    omegas: Array, a: Array, d: Array, c: Array, dt: float, doublings: int
) -> Array:
    """Scale and square, as in `discrete`. What both steps share is taken from that of I."""
    tables = np.empty((len(omegas), _ROWS, WIDTH))
    noise, c_i, c_q = (d[0, 0], d[0, 1], d[1, 1]), (c[0, 0], c[0, 1]), (c[1, 0], c[1, 1])
    for block in range(len(omegas)):
        omega = load(omegas, block)
        ax, ap = (a[0, 0], a[0, 1] + omega), (a[1, 0] - omega, a[1, 1])
        i, q, between = no_step(), no_step(), spread(0.0)
        for order in range(ORDER, 0, -1):
            t = dt / order
            between = t * (dot(c_i, q.cross) + dot(c_q, i.cross))
            q = horner_term(_with_motion_of(i, q), ax, ap, noise, c_q, t)
            i = horner_term(i, ax, ap, noise, c_i, t)
        for _ in range(doublings):
            through_state = dot(i.h, apply(i.noise, q.h)) + dot(i.h, q.cross) + dot(q.h, i.cross)
            i, q, between = (
                doubled(i),
                doubled(_with_motion_of(i, q)),
                2.0 * between + through_state,
            )
        store_step(tables[block], i)
        for row, value in enumerate(q.h + q.cross + (q.floor, between)):
            store(tables[block], _H + row, value)
    return tables


@inlined
def _with_motion_of(i: Step, q: Step) -> Step:
    return Step(i.fx, i.fp, q.h, i.noise, q.cross, q.floor)
