"""The bootstrap of the paper's estimate, from one set of records."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kposense._checks import InputError, whole
from kposense.paper.peak import fit_peak
from kposense.records import Array
from kposense.simulation.seeds import Seed, seed_parts, stream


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
