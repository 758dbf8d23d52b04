"""The paper's extended Kalman filter, run over many records."""

import math
import warnings
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kposense._checks import InputError, finite, interval, non_negative, positive
from kposense._kernels.jit import inlined, kernel
from kposense._kernels.lanes import WIDTH, aligned, column, failures, store
from kposense._kernels.threads import over_records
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
    kappa, dy = sensor.kappa, np.asarray(records.dy)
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

    def filter_rows(rows: range) -> NDArray[np.int64]:
        piece, units = slice(rows.start, rows.stop), (math.sqrt(kappa), kappa, kappa**2)
        results = omega[piece], variance[piece]
        restarts, has_gaps = _filter(dy[piece], units, model, start, limit, marks, *results)
        if has_gaps:
            raise InputError("the EKF cannot bridge gaps, and dy holds NaN; use kp.posterior")
        restarts[:, 0] += rows.start
        return restarts

    restarts = np.concatenate(over_records(filter_rows, len(dy), dy.shape[1], "the EKF"))
    return Track(marks * records.dt, omega, variance, _by_record(restarts, len(dy), records.dt))


def _by_record(restarts: NDArray[np.int64], count: int, dt: float) -> list[Array]:
    """The times of each record's restarts, from rows of (record, step)."""
    records, steps = restarts[np.argsort(restarts[:, 0], kind="stable")].T
    restarted, firsts = np.unique(records, return_index=True)
    times = (steps + 1) * dt
    listed: list[Array] = [np.empty(0)] * count
    bounds = pairwise([*firsts.tolist(), len(times)])
    for j, (first, stop) in zip(restarted.tolist(), bounds, strict=True):
        listed[j] = times[first:stop]
    return listed


@kernel
def _filter(
    dy: Array,
    units: tuple[float, float, float],
    model: Model,
    start: tuple[float, float, float],
    f_max: float,
    marks: NDArray[np.int64],
    omega: Array,
    variance: Array,
) -> tuple[NDArray[np.int64], bool]:
    """Fill `omega` and `variance`. Return each restart's record and step, and whether dy has a gap.

    Args:
        units: √κ, κ and κ², for dy and the two results.
    """
    means, variances = aligned(len(marks)), aligned(len(marks))
    flags, restarts = np.zeros(dy.shape[1], np.uint16), [0] * 0
    for first in range(0, len(dy), WIDTH):
        block = dy[first : first + WIDTH]
        steps = _filter_block(block, units[0], model, start, f_max, marks, means, variances, flags)
        for step in range(steps):
            if flags[step]:
                for lane in range(len(block)):
                    if np.isnan(block[lane, step]):  # it has made the state NaN
                        return np.empty((0, 2), np.int64), True
                    if flags[step] >> lane & 1:
                        restarts.append(first + lane)
                        restarts.append(step)
                flags[step] = 0
        for lane in range(len(block)):
            for report in range(len(marks)):
                omega[first + lane, report] = units[1] * means[report, lane]
                variance[first + lane, report] = units[2] * variances[report, lane]
    return np.array(restarts).reshape(-1, 2), False


@inlined
def _filter_block(
    dy: Array,
    scale: float,
    model: Model,
    start: tuple[float, float, float],
    f_max: float,
    marks: NDArray[np.int64],
    means: Array,
    variances: Array,
    flags: NDArray[np.uint16],
) -> int:
    """Filter up to WIDTH records, and return the steps up to their last restart.

    Bit j of a step's flag says that record j restarted there.
    """
    x, sigma = initial(*start)
    done = flagged = 0
    for report, mark in enumerate(marks):
        for step in range(done, mark):
            x, sigma = predict(x, sigma, model)
            x, sigma = condition(x, sigma, scale * column(dy, step), model)
            healthy = is_healthy(x, f_max)
            if failures(healthy):
                flags[step], flagged = failures(healthy), step + 1
                x, sigma = restart(healthy, x, sigma, start)
        done = mark
        store(means, report, x[5])
        store(variances, report, sigma[5][5])
    return flagged
