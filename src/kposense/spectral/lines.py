"""The most significant line in a periodogram, found without knowing its width.

Windows of 1, 2, 4, … bins are each compared with the bins on both sides. A window counts only if it
lies above both sides or below both, so a slope or a step never does.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kposense.records import Array
from kposense.spectral.layout import Range
from kposense.spectral.periodogram import Periodogram

_FALSE_ALARM = 1e-3  # about, for a whole search


class Line(NamedTuple):
    """A peak or a dip: its centre and full width, and whether noise would seldom give one."""

    centre: float
    width: float
    significant: bool


def find_line(
    spectrum: Periodogram,
    masked: NDArray[np.bool_],
    within: Range,
    *,
    dips: bool,
    apart: Range | None = None,
) -> Line | None:
    """The line that stands out most, among those whose centre lies `within` a range.

    Args:
        apart: a range above or below that one, at whose bins it must not look.
    """
    power = _bridged(spectrum.power, masked)
    sums = np.concatenate([[0], np.cumsum(power)])
    low, high = (end / spectrum.spacing for end in within)
    begin, end = 1, len(power)
    if apart and apart[0] >= within[1]:
        end = int(apart[0] / spectrum.spacing)
    elif apart:
        begin = math.ceil(apart[1] / spectrum.spacing)
    deviance, start, size, floor = 0.0, 0, 0, 0.0
    for width in (2**k for k in range(int(math.log2(len(power) / 8)))):
        first = max(math.ceil(low - width / 2), 3 * width + begin)
        last = min(math.floor(high - width / 2), end - 4 * width)
        if (starts := np.arange(first, last + 1, max(1, width // 2))).size:
            deviances, floors = _against_sides(sums, starts, width, dips)
            if deviances[k := deviances.argmax()] > deviance:
                deviance, start, size, floor = deviances[k], starts[k], width, floors[k]
    if not size:
        return None
    centre, full_width = _quartiles(power[start - size : start + 2 * size] - floor)
    chance = max(high - low, 1) * math.exp(-deviance * spectrum.segments.sum() / 2)
    centre += start - size
    return Line(centre * spectrum.spacing, full_width * spectrum.spacing, chance < _FALSE_ALARM)


def _against_sides(
    sums: Array, starts: NDArray[np.intp], width: int, dips: bool
) -> tuple[Array, Array]:
    """Each window's deviance from its nearer side, for one segment, and that side's mean power.

    A side is twice as wide as the window, and lies one width away from it.
    """

    def mean(offset: int, size: int) -> Array:
        return np.maximum(sums[starts + offset + size] - sums[starts + offset], 1e-300) / size

    window, below, above = mean(0, width), mean(-3 * width, 2 * width), mean(2 * width, 2 * width)
    lower = np.minimum(below, above) if dips else 0.0
    side = np.clip(window, lower, np.maximum(below, above))
    pooled = (window + 2 * side) / 3
    return 2 * width * (3 * np.log(pooled) - np.log(window) - 2 * np.log(side)), side


def _quartiles(excess: Array) -> tuple[float, float]:
    """The median and the interquartile range in bins: a Lorentzian's centre and full width."""
    cumulative = np.cumsum(np.append(0, excess)) * np.sign(excess.sum())
    cumulative = np.maximum.accumulate(cumulative)
    edges = np.arange(len(cumulative)) - 0.5
    lower, median, upper = np.interp(
        cumulative[-1] * np.array([0.25, 0.5, 0.75]), cumulative, edges
    )
    return float(median), float(max(upper - lower, 0.5))


def _bridged(power: Array, masked: NDArray[np.bool_]) -> Array:
    """`power`, with each masked range at the mean level of as many bins on its two sides."""
    power, kept = power.copy(), ~masked
    power[0] = power[1]  # it holds the offset
    for start, stop in np.flatnonzero(np.diff(masked, prepend=False, append=False)).reshape(-1, 2):
        size = max(stop - start, 16)
        beside = slice(max(start - size, 0), stop + size)
        if kept[beside].any():
            power[start:stop] = power[beside][kept[beside]].mean()
    return power
