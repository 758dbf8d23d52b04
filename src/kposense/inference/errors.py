"""The error of an estimator, from its repeats."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kposense._checks import finite
from kposense.records import Array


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
