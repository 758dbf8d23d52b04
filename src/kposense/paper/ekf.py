"""The paper's extended Kalman filter, run over many records."""

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kposense._checks import InputError, finite, interval, non_negative, positive
from kposense._kernels.jit import in_threads, kernel
from kposense._kernels.lanes import WIDTH, column, failures, store
from kposense.paper.ekf_limits import check_sensor, check_step
from kposense.paper.ekf_restart import initial, is_healthy, restart
from kposense.paper.ekf_scale import scale_warning
from kposense.paper.ekf_step import Model, condition, model_of, predict
from kposense.paper.track import Track
from kposense.records import Array, Records, check_detection, even_times, steps_at
from kposense.sensor import Sensor

_REPORTS = 100


def run_ekf(
    records: Records,
    sensor: Sensor,
    prior: tuple[float, float],
    *,
    times: ArrayLike | None = None,
    v: float = 1.0,
    f_max: float = 1e5,
    guess: float | None = None,
    state_variance: float = 1e-3,
) -> Track:
    """Follow x = (X, P, σx, σp, σxp, ω) through each record, exactly as the paper prints it.

    Its model is dx = F(x) dt + G(x) dw with dy = Hx dt + dw. Each sample takes an Euler step of x
    and of its covariance Σ, and then conditions both on dy. The filter starts from vacuum and knows
    neither Kerr nor heat; it warns of a sensor with either, and of wrongly scaled samples.

    Args:
        records: one set, without gaps.
        sensor: the device, as it was set.
        prior: the range (low, high) of ω. The filter starts in it, but is not held to it.
        times: when to report, to the nearest sample; the record's end is added. 100 by default.
        v: the starting variance of ω, in κ².
        f_max: the filter restarts when ‖x‖, with ω in κ, passes this or is NaN.
        guess: the starting ω. The middle of the prior by default.
        state_variance: the starting variance of the other five entries.

    Returns:
        A `Track`, with `times`, the estimates `omega` and their `variance`, both shaped
        (records, times), and each record's `restarts`.

    Example:
        >>> import kposense as kp
        >>> sensor = kp.Sensor(epsilon=1.0, phi=0.1072, eta=1.0)
        >>> records = kp.simulate(sensor, omega=1.0, duration=20, dt=0.02, n=8, seed=1)
        >>> track = kp.run_ekf(records, sensor, prior=(0.7, 2.3), times=[5, 10])
        >>> print(track.times, track.omega.shape)
        [ 5. 10. 20.] (8, 3)
    """
    kappa, dy = sensor.kappa, records.dy
    low, high = interval(prior)
    check_step(records.dt, sensor, (low, high))
    check_detection(records, sensor)
    check_sensor(sensor)
    if doubt := scale_warning(records, sensor, (low, high)):
        warnings.warn(doubt, stacklevel=2)
    guess = (low + high) / 2 if guess is None else finite("guess", guess)
    start = guess / kappa, non_negative("state_variance", state_variance), positive("v", v)
    limit = positive("f_max", f_max)
    model = model_of(sensor, records.dt)

    if times is None:
        times = even_times(records.duration, records.dt, _REPORTS)
    marks = steps_at(times, records)
    if marks[-1] != dy.shape[1]:
        marks = np.append(marks, dy.shape[1])
    omega, variance = np.empty((2, len(dy), len(marks)))

    def filter_block(first: int) -> list[Array]:
        block = slice(first, first + WIDTH)
        if not np.isfinite(dy[block]).all():
            raise InputError("the EKF cannot bridge gaps, and dy holds NaN; use kp.posterior")
        means, variances, flags = _filter(dy[block], math.sqrt(kappa), model, start, limit, marks)
        count = len(dy[block])
        omega[block], variance[block] = means.T[:count] * kappa, variances.T[:count] * kappa**2
        steps = np.flatnonzero(flags)
        ends, flags = (steps + 1) * records.dt, flags[steps]
        return [ends[flags & (1 << lane) != 0] for lane in range(count)]

    blocks = in_threads(filter_block, range(0, len(dy), WIDTH))
    return Track(marks * records.dt, omega, variance, [row for block in blocks for row in block])


@kernel
def _filter(
    dy: Array,
    scale: float,
    model: Model,
    start: tuple[float, float, float],
    f_max: float,
    marks: NDArray[np.int64],
) -> tuple[Array, Array, NDArray[np.uint16]]:
    """Filter up to WIDTH records. Bit j of a step's flag says that record j restarted there."""
    means, variances = np.empty((len(marks), WIDTH)), np.empty((len(marks), WIDTH))
    flags = np.zeros(dy.shape[1], np.uint16)
    x, sigma = initial(*start)
    done = 0
    for report, mark in enumerate(marks):
        for step in range(done, mark):
            x, sigma = predict(x, sigma, model)
            x, sigma = condition(x, sigma, scale * column(dy, step), model)
            healthy = is_healthy(x, f_max)
            if failures(healthy):
                flags[step] = failures(healthy)
                x, sigma = restart(healthy, x, sigma, start)
        done = mark
        store(means, report, x[5])
        store(variances, report, sigma[5][5])
    return means, variances, flags
