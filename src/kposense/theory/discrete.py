"""The exact step of the linear oscillator over any dt, and the Kalman filter that goes with it.

Over a step, r′ = F r + noise and dy = h·r + noise. The same filter makes records (from its
innovations) and gives their likelihood. It runs with κ = 1, on floats or on `Lanes`.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from kposense._kernels.jit import inlined, kernel
from kposense._kernels.lanes import WIDTH, Lanes, load, spread, store
from kposense.records import Array
from kposense.sensor import Sensor
from kposense.theory.linear import diffusion, drift, readout

Pair: TypeAlias = tuple[Lanes, Lanes]
Covariance: TypeAlias = tuple[Lanes, Lanes, Lanes]  # (xx, xp, pp), normally ordered

ORDER = 12  # of the Taylor series, whose argument stays under 1/4


class Step(NamedTuple):
    """The rows of F, then h, then the covariances of the noises on x, p and dy."""

    fx: Pair
    fp: Pair
    h: Pair
    noise: Covariance
    cross: Pair
    floor: Lanes


def in_blocks(values: Array) -> Array:
    """Reshape (..., n) to (blocks, ..., WIDTH), and fill the last block with the last value."""
    index = np.minimum(np.arange(-(-values.shape[-1] // WIDTH) * WIDTH), values.shape[-1] - 1)
    if values.ndim == 1:
        return values[index].reshape(-1, WIDTH)
    return np.ascontiguousarray(np.moveaxis(values[..., index.reshape(-1, WIDTH)], -2, 0))


def exact_steps(reduced: Sensor, omegas: Array, dt: float) -> Array:
    """The `Step` of each frequency, as tables for `load_step`, shaped (blocks, 12, WIDTH)."""
    system = drift(reduced, 0.0), diffusion(reduced), readout(reduced)
    return tabulate_steps(in_blocks(omegas), *system, *halved_step(reduced, omegas, dt))


def halved_step(reduced: Sensor, omegas: Array, dt: float, faster: float = 0) -> tuple[float, int]:
    """A step short enough for the Taylor series, and how many doublings make `dt` of it.

    Args:
        faster: the rate that anything beside the oscillator adds to the motion.
    """
    fastest = 1 + 2 * (np.abs(omegas).max() + reduced.epsilon) + faster
    doublings = max(0, math.ceil(math.log2(4 * fastest * dt)))
    return dt / 2**doublings, doublings


@inlined
def load_step(table: Array) -> Step:
    """Read one block of `exact_steps`."""
    return Step(
        (load(table, 0), load(table, 1)),
        (load(table, 2), load(table, 3)),
        (load(table, 4), load(table, 5)),
        (load(table, 6), load(table, 7), load(table, 8)),
        (load(table, 9), load(table, 10)),
        load(table, 11),
    )


@inlined
def store_step(table: Array, s: Step) -> None:
    """Write one block of `exact_steps`."""
    for row, value in enumerate(s.fx + s.fp + s.h + s.noise + s.cross + (s.floor,)):
        store(table, row, value)


@inlined
def dot(u: Pair, v: Pair) -> Lanes:
    """The scalar product u·v of two vectors in the plane of (x, p)."""
    return u[0] * v[0] + u[1] * v[1]


@inlined
def propagate(q: Covariance, step: Step) -> tuple[Covariance, Pair, Lanes]:
    """Carry Q over a step: its new value, its covariance with dy, and the variance of dy."""
    qx, qp, qh = apply(q, step.fx), apply(q, step.fp), apply(q, step.h)
    xx, xp, pp = step.noise
    return (
        (xx + dot(step.fx, qx), xp + dot(step.fx, qp), pp + dot(step.fp, qp)),
        (step.cross[0] + dot(step.fx, qh), step.cross[1] + dot(step.fp, qh)),
        step.floor + dot(step.h, qh),
    )


@inlined
def observe(q: Covariance, step: Step) -> tuple[Covariance, Pair, Lanes]:
    """Carry Q over a step and condition it on dy: the new Q, the gain, and the variance of dy."""
    (xx, xp, pp), (xy, py), variance = propagate(q, step)
    weight = 1.0 / variance
    kx, kp = xy * weight, py * weight
    return (xx - kx * xy, xp - kx * py, pp - kp * py), (kx, kp), variance


@inlined
def move(r: Pair, step: Step, gain: Pair, innovation: Lanes) -> Pair:
    """The next conditional mean, F r + gain × innovation."""
    return gain[0] * innovation + dot(step.fx, r), gain[1] * innovation + dot(step.fp, r)


@inlined
def apply(q: Covariance, v: Pair) -> Pair:
    """The product Q v."""
    return q[0] * v[0] + q[1] * v[1], q[1] * v[0] + q[2] * v[1]


@inlined
def _after(v: Pair, fx: Pair, fp: Pair) -> Pair:
    """The row vector v times the matrix with rows fx and fp."""
    return v[0] * fx[0] + v[1] * fp[0], v[0] * fx[1] + v[1] * fp[1]


@inlined
def no_step() -> Step:
    """The step of zero length."""
    o, one = spread(0.0), spread(1.0)
    return Step((one, o), (o, one), (o, o), (o, o, o), (o, o), o)


@inlined
def horner_term(s: Step, ax: Pair, ap: Pair, d: Covariance, c: Pair, t: float) -> Step:
    """One round of Horner's rule, at t = dt/order, for the series of the moments of (x, p, ∫dy)."""
    fx, fp, h = _after(ax, s.fx, s.fp), _after(ap, s.fx, s.fp), _after(c, s.fx, s.fp)
    qx, qp, qc = apply(s.noise, ax), apply(s.noise, ap), apply(s.noise, c)
    return Step(
        (1.0 + t * fx[0], t * fx[1]),
        (t * fp[0], 1.0 + t * fp[1]),
        (t * h[0], t * h[1]),
        (t * (2.0 * qx[0] + d[0]), t * (qx[1] + qp[0] + d[1]), t * (2.0 * qp[1] + d[2])),
        (t * (dot(ax, s.cross) + qc[0]), t * (dot(ap, s.cross) + qc[1])),
        t * (2.0 * dot(c, s.cross) + 1.0),
    )


@inlined
def doubled(s: Step) -> Step:
    """Two steps in a row, with their samples added."""
    noise, cross, variance = propagate(s.noise, s)
    later = _after(s.h, s.fx, s.fp)
    return Step(
        _after(s.fx, s.fx, s.fp),
        _after(s.fp, s.fx, s.fp),
        (s.h[0] + later[0], s.h[1] + later[1]),
        noise,
        (cross[0] + dot(s.fx, s.cross), cross[1] + dot(s.fp, s.cross)),
        variance + s.floor + 2.0 * dot(s.h, s.cross),
    )


@kernel
def tabulate_steps(omegas: Array, a: Array, d: Array, c: Array, dt: float, doublings: int) -> Array:
    """Scale and square. Van Loan's exponential gives the same, but overflows on long steps."""
    tables = np.empty((len(omegas), 12, WIDTH))
    for block in range(len(omegas)):
        omega = load(omegas, block)
        ax, ap = (a[0, 0], a[0, 1] + omega), (a[1, 0] - omega, a[1, 1])
        s = no_step()
        for order in range(ORDER, 0, -1):
            s = horner_term(s, ax, ap, (d[0, 0], d[0, 1], d[1, 1]), (c[0], c[1]), dt / order)
        for _ in range(doublings):
            s = doubled(s)
        store_step(tables[block], s)
    return tables
