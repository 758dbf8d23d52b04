"""Histograms of estimates, binned to resolve a peak however sharp, under a tail however long.

The paper gives no bins, and they matter: wide ones drag the fitted mode towards the tail.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kposense._checks import positive, probability, whole
from kposense.records import Array


class Histograms(NamedTuple):
    """One histogram a time. Bin k of each covers `left + width * (k, k + 1)`."""

    left: Array
    width: Array  # zero where the estimates do not spread
    counts: NDArray[np.int64]  # (times, bins)


def histograms(estimates: Array, peak_share: float, peak_bins: float, bins: int) -> Histograms:
    """Bin `estimates`, shaped (records, times), at each time.

    The shortest interval that holds `peak_share` of them spans `peak_bins` bins, in the middle
    of `bins`. Estimates beyond the outer bins are not counted.
    """
    ordered, bins = np.sort(estimates.T), whole("bins", bins, least=8)
    times, records = ordered.shape
    inside = math.ceil(probability("peak_share", peak_share) * records)
    spans = ordered[:, inside - 1 :] - ordered[:, : records - inside + 1]
    shortest = np.arange(times), spans.argmin(axis=1)
    width = spans[shortest] / positive("peak_bins", peak_bins)
    left = ordered[shortest] + spans[shortest] / 2 - width * bins / 2
    # The interval's ends are estimates and may lie on edges, where rounding must not decide.
    edges = left[:, None] + width[:, None] * (np.arange(bins + 1) - 1e-6)
    counts = [np.diff(np.searchsorted(*pair)) for pair in zip(ordered, edges, strict=True)]
    return Histograms(left, width, np.array(counts))
