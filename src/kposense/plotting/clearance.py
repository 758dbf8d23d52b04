"""Keeping data in sight: marks for what lies off an axis, and room for insets."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from kposense.records import Array


def mark_outside(axes: Axes) -> None:
    """Put an arrow on the frame for each symbol, or stretch of a line, above or below it."""
    (low, high), (left, right) = sorted(axes.get_ylim()), sorted(axes.get_xlim())
    axes.set_autoscale_on(False)
    for line in list(axes.get_lines()):
        if line.get_transform() != axes.transData or not np.size(line.get_xydata()):
            continue
        x, y = np.asarray(line.get_xydata()).T
        is_plain = line.get_marker() in ("None", "", None)
        for edge, sign, marker in ((high, 1, r"$\uparrow$"), (low, -1, r"$\downarrow$")):
            places = np.flatnonzero((sign * (y - edge) > 0) & (x >= left) & (x <= right))
            if is_plain and len(places):
                stretches = np.split(places, 1 + np.flatnonzero(np.diff(places) > 1))
                places = np.array([each[np.argmax(sign * y[each])] for each in stretches])
            if len(places) and line.get_marker() != "_":  # the cap of an error bar
                style: Any = {"color": line.get_color(), "ms": 7, "mew": 0.4, "ls": ""}
                style |= {"clip_on": False, "in_layout": False}
                axes.plot(x[places], [edge] * len(places), marker=marker, zorder=6, **style)


def span_with_tail(ends: Iterable[Array], prior: tuple[float, float], truth: float) -> Array:
    """An axis for the prior and the truth, and for all but 1% of the long tail of each set."""
    low, high = min(prior[0], truth), max(prior[1], truth)
    margin = (high - low) / 8
    tails = [np.quantile([high, *each[np.isfinite(each)]], 0.99) for each in ends]
    return np.array([low - margin, min(max(high, *tails), high + 16 * margin) + margin])


def shares_outside(values: Array, low: float, high: float) -> str:
    """The shares of a histogram's values that it cannot show, or "" if it shows all."""
    counts = {
        rf"below {low:.3g}": np.sum(values < low),
        rf"above {high:.3g}": np.sum(values > high),
        "not finite": np.sum(np.isnan(values)),
    }
    return ", ".join(f"{100 * n / len(values):.3g}% {where}" for where, n in counts.items() if n)


def make_room(axes: Axes, x: Array, y: Array, left: float, right: float, floor: float) -> None:
    """Raise the top of `axes` until the curve stays under `floor` from `left` to `right`.

    Those three are shares of the axes, whose bottom is zero.
    """
    begin, end = np.interp([left, right], [0, 1], axes.get_xlim())
    under = np.max(y, where=(x >= begin) & (x <= end), initial=0)
    axes.set_ylim(0, np.max([axes.get_ylim()[1], 1.05 * np.max(y), under / floor]))
