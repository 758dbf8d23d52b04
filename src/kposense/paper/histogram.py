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
    width: Array  # zero where the estimates do not spread, and NaN where too few are numbers
    counts: NDArray[np.int64]  # (times, bins)


def histograms(estimates: Array, peak_share: float, peak_bins: float, bins: int) -> Histograms:
    """Bin `estimates`, shaped (records, times), at each time.

    The shortest interval that holds `peak_share` of them spans `peak_bins` bins, in the middle
    of `bins`. Estimates beyond the outer bins are not counted, nor is NaN.
    """
    ordered, bins = np.sort(estimates.T), whole("bins", bins, least=8)
    begin, span = shortest_interval(ordered, probability("peak_share", peak_share))
    width = span / positive("peak_bins", peak_bins)
    left = begin + span / 2 - width * bins / 2
    # The interval's ends are estimates and may lie on edges, where rounding must not decide.
    edges = left[:, None] + width[:, None] * (np.arange(bins + 1) - 1e-6)
    counts = [np.diff(np.searchsorted(*pair)) for pair in zip(ordered, edges, strict=True)]
    return Histograms(left, width, np.array(counts))


def shortest_interval(ordered: Array, share: float) -> tuple[Array, Array]:
    """Where that which holds `share` of each sorted row begins, and its length."""
    inside = math.ceil(share * ordered.shape[1])
    spans = ordered[:, inside - 1 :] - ordered[:, : ordered.shape[1] - inside + 1]
    shortest = np.arange(len(ordered)), np.fmin(spans, np.inf).argmin(axis=1)
    return ordered[shortest], spans[shortest]
