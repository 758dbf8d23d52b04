"""The one style of every figure. Figures are built without pyplot, so no screen is needed."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kposense._checks import InputError
from kposense.plotting.clearance import mark_outside
from kposense.storage.atomic import replacing
from kposense.storage.provenance import Provenance

BLUE, LIGHT_BLUE, RED, DARK_RED = "#1b5fa8", "#62b0e8", "#e4572e", "#8f1420"
GREEN, GOLD, PURPLE, GREY = "#1b8a6b", "#d99a00", "#7a4fa3", "#666666"
SERIES = (BLUE, RED, GREEN, GOLD, PURPLE, LIGHT_BLUE, DARK_RED)
MARKERS = "os^Dv<>"

# Widths in inches. With a column of the paper's width, these are its own.
COLUMN = 8.5 / 2.54
WIDE, PAGE = 1.9 * COLUMN, 7.0  # 0.9 of its text, and all of it

_STYLE: Any = {
    "axes.labelpad": 2,
    "axes.linewidth": 0.6,
    "axes.prop_cycle": f"cycler(color={list(SERIES)})",
    "axes.titlelocation": "left",
    "axes.titlepad": 3,
    "axes.titlesize": "medium",
    "font.family": "STIXGeneral",
    "font.size": 8,
    "legend.fontsize": "medium",
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "mathtext.fontset": "stix",
    "pdf.fonttype": 42,
    "savefig.dpi": 300,
    "xtick.direction": "in",
    "ytick.direction": "in",
}


class _Manuscript(NamedTuple):
    styles: tuple[Any, ...] = (_STYLE,)
    scale: float = 1.0
    made_by: Provenance | None = None


_MANUSCRIPT = ContextVar("manuscript", default=_Manuscript())  # noqa: B039


@contextmanager
def styled(
    made_by: Provenance,
    width_cm: float = 2.54 * COLUMN,
    font_size: float | None = None,
    file: str | None = None,
) -> Iterator[None]:
    """Have the figures inside follow `figure_style` and no other setting, and name their code."""
    try:
        own = mpl.rc_params_from_file(file, True, use_default_template=False) if file else {}
    except ValueError as error:
        raise InputError(f"figure_style: {file}: {error}") from None
    styles = "default", _STYLE, own, {"font.size": font_size} if font_size else {}
    before = _MANUSCRIPT.set(_Manuscript(styles, width_cm / 2.54 / COLUMN, made_by))
    try:
        yield
    finally:
        _MANUSCRIPT.reset(before)


@contextmanager
def figure(*paths: str | os.PathLike[str], height: float, width: float = PAGE) -> Iterator[Figure]:
    """Yield an empty figure, and save it to each of `paths` once it is drawn."""
    styles, scale, made_by = _MANUSCRIPT.get()
    with matplotlib.style.context(list(styles)):
        drawn = Figure((scale * width, scale * height), layout="constrained")
        yield drawn
        for axes in drawn.get_axes():
            mark_outside(axes)
        for path in paths:
            kind = Path(path).suffix[1:].lower()
            metadata = _metadata(kind, made_by or Provenance.of_the_library())
            with replacing(path) as partial:
                drawn.savefig(partial, format=kind, metadata=metadata)
            drawn.set_layout_engine("none")  # the next format keeps this layout


def _metadata(kind: str, made_by: Provenance) -> dict[str, Any] | None:
    """A PDF gets no date, so that it is the same on each run."""
    by_kind: dict[str, dict[str, Any]] = {
        "png": {"Description": str(made_by), "kposense": json.dumps(made_by.header())},
        "pdf": {"Subject": str(made_by), "CreationDate": None},
        "svg": {"Description": str(made_by)},
    }
    return by_kind.get(kind)


def small() -> float:
    """The size of the text of insets and crowded legends: 7 points, beside 8."""
    return float(7 / 8 * mpl.rcParams["font.size"])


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
    inner = axes.inset_axes(box)
    inner.set_xlabel(xlabel, labelpad=0, fontsize=small())
    inner.set_ylabel(ylabel, labelpad=1, fontsize=small())
    inner.tick_params(labelsize=small(), length=2, pad=1.5)
    return inner
