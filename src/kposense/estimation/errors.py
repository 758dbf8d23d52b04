"""The error of an estimator, from independent repeats or from resampling one set of records."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kposense._checks import InputError, finite, whole
from kposense.estimation.peak import fit_peak
from kposense.records import Array
from kposense.simulation.seeds import Seed, seed_parts, stream


class Errors(NamedTuple):
    """Statistics over the repeats whose fit worked, at each time; NaN where too few did."""

    mean: Array
    std: Array
    mse: Array  # NaN without a true frequency
    failed: NDArray[np.int64]  # how many repeats were left out


def error_statistics(estimates: ArrayLike, omega: float | None = None) -> Errors:
    """Mean, deviation and mean squared error about `omega`, of estimates shaped (repeats, ...).

    NaN marks a failed fit. Those are counted and left out.
    """
    values = np.atleast_1d(np.asarray(estimates, dtype=float))
    truth = np.nan if omega is None else finite("omega", omega)
    good = ~np.isnan(values)
    count = good.sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = values.sum(axis=0, where=good) / count
        variance = ((values - mean) ** 2).sum(axis=0, where=good) / np.maximum(count - 1, 0)
        mse = ((values - truth) ** 2).sum(axis=0, where=good) / count
    return Errors(mean, np.sqrt(variance), mse, len(values) - count)


def resample_peaks(estimates: ArrayLike, resamples: int, *, seed: Seed, **bin_rule: Any) -> Array:
    """The modes of `resamples` sets drawn with replacement from one set of records.

    This is all that a lab can do. It shows the estimate's scatter, but not its bias.

    Args:
        estimates: shaped (records,) or, like `track.omega`, (records, times).
        bin_rule: the options of `fit_peak`.

    Returns:
        Modes shaped (resamples,) or (resamples, times), for `error_statistics`.
    """
    values = np.asarray(estimates, dtype=float)
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(f"estimates must be shaped (records, times), not {values.shape}")
    modes = np.empty((whole("resamples", resamples), *values.shape[1:]))
    for number in range(len(modes)):
        drawn = values[stream(seed_parts(seed), number).integers(len(values), size=len(values))]
        modes[number] = np.apply_along_axis(lambda at: fit_peak(at, **bin_rule).mode, 0, drawn)
    return modes
