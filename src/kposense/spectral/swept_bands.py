"""An analyser's points in bands, and what the model expects in each behind its filter."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from kposense.records import Array
from kposense.spectral.analyser import Swept
from kposense.spectral.bands import Bands, band_edges, band_sums, ladder
from kposense.spectral.layout import Layout, Range
from kposense.spectral.scatter import FWHM

_FEWEST_BANDS = 32  # across the range, however wide the layout's are
_CELLS = 2  # frequencies at which the model is evaluated, for each band
_PARTS = 8  # of a band, over which the model is averaged
_TAILS = 5  # deviations of the filter's Gaussian


def in_swept_bands(
    spectrum: Swept, masked: NDArray[np.bool_], layout: Layout, band: Range
) -> Bands:
    """Merge the points in `band`, into bands that are wider than their correlation."""
    last = len(spectrum.frequency) - 1
    start = int(np.clip(math.ceil(spectrum.index(band[0])), 1, last - 1))
    stop = int(np.clip(spectrum.index(band[1]) + 1, start + 1, last))

    def points(at: float) -> float:
        frequency = spectrum.at(at)
        wanted = spectrum.index(frequency + layout.width(frequency)) - at
        return min(wanted, (stop - start) / _FEWEST_BANDS)

    fewest = round(2 * spectrum.scatter.correlated - 1)
    first, after = band_edges(start, stop, points, fewest, masked)
    means = band_sums(spectrum.stretches, first, after) / (after - first)
    groups = [spectrum.frequency[a:b] for a, b in zip(first, after, strict=True)]
    deviation = spectrum.bandwidth / FWHM
    low, high = spectrum.frequency[[start, stop]] + _TAILS * deviation * np.array([-1, 1])
    finest = min(spectrum.resolution, layout.kappa) / 16
    cells = ladder(max(low, 0), high, lambda at: max(finest, layout.width(at) / _CELLS))
    cells = np.linspace(cells[0], cells[-1], 8) if len(cells) < 8 else cells
    return Bands(
        0.0,
        np.array([group.mean() for group in groups]),
        means,
        spectrum.count * np.outer(spectrum.shares, after - first),
        cells,
        _weights(cells, groups, deviation)[np.newaxis],
        range(1),
    )


def _weights(cells: Array, groups: list[Array], deviation: float) -> Array:
    """From a spectrum at `cells` to its mean over each group of points, behind a Gaussian."""
    through = CubicSpline(cells, np.eye(len(cells)))  # a spline, as a sum over its values
    means = np.zeros((len(cells), len(groups)))
    for k, group in enumerate(groups):
        parts = np.array_split(group, min(len(group), _PARTS))
        means[:, k] = [len(p) / len(group) for p in parts] @ through([p.mean() for p in parts])
    if not deviation:
        return means
    steps = int(np.clip(_TAILS * deviation / np.median(np.diff(cells)), 2 * _TAILS, 200))
    offsets = np.linspace(-_TAILS, _TAILS, 2 * steps + 1)
    shares = np.exp(-(offsets**2) / 2)
    blur = sum(
        share * through(np.clip(np.abs(cells + offset * deviation), cells[0], cells[-1]))
        for offset, share in zip(offsets, shares / shares.sum(), strict=True)
    )
    return np.transpose(blur) @ means
