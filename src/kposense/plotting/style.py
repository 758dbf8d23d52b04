"""The one style of every figure. Figures are built without pyplot, so no screen is needed."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kposense.plotting.clearance import mark_outside
from kposense.storage.atomic import replacing

BLUE, LIGHT_BLUE, RED, DARK_RED = "#1b5fa8", "#62b0e8", "#e4572e", "#8f1420"
GREEN, GOLD, PURPLE, GREY = "#1b8a6b", "#d99a00", "#7a4fa3", "#666666"
SERIES = (BLUE, RED, GREEN, GOLD, PURPLE, LIGHT_BLUE, DARK_RED)
MARKERS = "os^Dv<>"
PAGE = 7.0  # inches across two columns

_STYLE: Any = {
    "axes.linewidth": 0.6,
    "axes.prop_cycle": f"cycler(color={list(SERIES)})",
    "axes.titlelocation": "left",
    "axes.titlesize": 8.5,
    "font.family": "STIXGeneral",
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "mathtext.fontset": "stix",
    "pdf.fonttype": 42,
    "savefig.dpi": 220,
    "xtick.direction": "in",
    "ytick.direction": "in",
}


@contextmanager
def figure(*paths: str | os.PathLike[str], height: float, width: float = PAGE) -> Iterator[Figure]:
    """Yield an empty figure, and save it to each of `paths` once it is drawn."""
    with mpl.rc_context(_STYLE):
        drawn = Figure((width, height), layout="constrained")
        yield drawn
        for axes in drawn.get_axes():
            mark_outside(axes)
        for path in paths:
            kind = Path(path).suffix[1:].lower()
            undated = {"CreationDate": None} if kind == "pdf" else None
            with replacing(path) as partial:
                drawn.savefig(partial, format=kind, metadata=undated)
            drawn.set_layout_engine("none")  # the next format keeps this layout


def series_style(i: int) -> dict[str, Any]:
    """The colour and symbol of curve `i`. No two of the first 42 have both in common."""
    marker = MARKERS[(i + i // len(SERIES)) % len(MARKERS)]
    return {"color": SERIES[i % len(SERIES)], "marker": marker, "lw": 0.7}


def literal(text: str) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def mark_truth(axes: Axes, omega: float, prior: tuple[float, float], *, along: str = "x") -> None:
    """Shade the prior in grey and dash the true frequency, on the axis that holds ω."""
    span, line = (axes.axvspan, axes.axvline) if along == "x" else (axes.axhspan, axes.axhline)
    span(*prior, color="0.92", lw=0, zorder=0)
    line(omega, color="0.2", ls="--", lw=0.8, zorder=0.5)  # behind the data


def inset(axes: Axes, box: tuple[float, float, float, float], xlabel: str, ylabel: str) -> Axes:
    """Small axes inside `axes`, with small labels."""
    small = axes.inset_axes(box)
    small.set_xlabel(xlabel, labelpad=0, fontsize=7.5)
    small.set_ylabel(ylabel, labelpad=1, fontsize=7.5)
    small.tick_params(labelsize=7, length=2, pad=1.5)
    return small
