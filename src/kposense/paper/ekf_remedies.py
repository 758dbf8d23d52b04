"""The paper's filter with one possible cause taken out, to see whether its tail goes too."""

import math
from typing import Any, NamedTuple

import numpy as np

from kposense._kernels.jit import inlined, kernel
from kposense._kernels.lanes import WIDTH, Lanes, column, failures, spread, store, where
from kposense.paper.ekf_restart import initial, is_healthy, restart
from kposense.paper.ekf_step import Model, condition, model_of, predict
from kposense.records import Array, Records
from kposense.sensor import Sensor


class Remedy(NamedTuple):
    """Limits on the filter, with κ = 1. The defaults leave it as printed."""

    variance_floor: float = 0.0  # for ω
    speed_limit: float = math.inf  # on |dω/dt|
    lowest: float = -math.inf
    highest: float = math.inf


def remedied_estimates(
    records: Records,
    reduced: Sensor,
    start: tuple[float, float, float],
    f_max: float,
    remedy: Remedy,
) -> Array:
    """Each record's last ω. `start` is the guess, the variance of the state, and v."""
    guess, state_variance, v = map(float, start)
    model, limits = model_of(reduced, records.dt), Remedy(*map(float, remedy))
    blocks = [records.dy[first : first + WIDTH] for first in range(0, len(records.dy), WIDTH)]
    ends = [_filter(dy, model, (guess, state_variance, v), float(f_max), limits) for dy in blocks]
    return np.concatenate(ends, axis=None)[: len(records.dy)]


@kernel
def _filter(
    dy: Array, model: Model, start: tuple[float, float, float], f_max: float, remedy: Remedy
) -> Array:
    x, sigma = initial(*start)
    reach = remedy.speed_limit * model.dt
    for step in range(dy.shape[1]):
        before = x[5]
        x, sigma = predict(x, sigma, model)
        x, sigma = condition(x, sigma, column(dy, step), model)
        omega = _clip(x[5], before - reach, before + reach)
        omega = _clip(omega, spread(remedy.lowest), spread(remedy.highest))
        variance = _clip(sigma[5][5], spread(remedy.variance_floor), spread(math.inf))
        x, sigma = _ending(x, omega), _ending(sigma, _ending(sigma[5], variance))
        if failures(is_healthy(x, f_max)):
            x, sigma = restart(is_healthy(x, f_max), x, sigma, start)
    ends = np.empty((1, WIDTH))
    store(ends, 0, x[5])
    return ends


@inlined
def _ending(six: Any, last: Any) -> Any:
    return six[0], six[1], six[2], six[3], six[4], last


@inlined
def _clip(value: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return where(value <= low, low, where(value >= high, high, value))
