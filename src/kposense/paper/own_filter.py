"""A user's filter in the place of the EKF."""

import warnings
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from kposense._checks import InputError
from kposense._user_code import UserFunction, names_a_function
from kposense.paper.track import Track
from kposense.records import Array, Records, steps_at
from kposense.sensor import Sensor

Filter: TypeAlias = str | Callable[[Records, Sensor, tuple[float, float], Array], ArrayLike]

PAPERS = "ekf"


def own_filter(given: Filter) -> UserFunction | None:
    """The user's function, or None for the paper's filter."""
    if callable(given) or names_a_function(given):
        return UserFunction("filter", given)
    if given != PAPERS:
        raise InputError(
            f'filter must be "{PAPERS}", a function or FILE.py:FUNCTION, not {given!r}'
        )
    return None


def run_own_filter(
    function: UserFunction,
    records: Records,
    sensor: Sensor,
    prior: tuple[float, float],
    times: ArrayLike,
) -> Track:
    """Its estimates, with NaN for any that is not finite. It reports no variance and no restart."""
    times = steps_at(times, records) * records.dt
    own = Records(np.require(records.dy, requirements="W"), records.dt, records.start)
    result, shape = (
        function(own, sensor, (prior[0], prior[1]), times.copy()),
        (len(own.dy), len(times)),
    )
    wanted = f"{function} must return real estimates shaped (records, times) = {shape}"
    try:
        omega = np.asarray(result)
    except (TypeError, ValueError):
        raise InputError(f"{wanted}, but its rows differ in length") from None
    if omega.dtype.kind not in "fiu":
        kind = f"an array of {omega.dtype}" if omega.ndim else type(result).__name__
        raise InputError(f"{wanted}, but gave {kind}")
    if omega.shape != shape:
        hint = "; transpose them" if omega.shape[::-1] == shape else ""
        raise InputError(f"{wanted}, but gave {omega.shape}{hint}")
    omega = np.where(np.isfinite(omega), omega.astype(float), np.nan)
    if np.isnan(omega[:, -1]).any():
        warnings.warn(
            f"{function} gives estimates that are not finite, which count as lost", stacklevel=2
        )
    return Track(times, omega, np.full(shape, np.nan), [np.empty(0)] * len(omega))
