"""Single trajectories of the EKF: the paper's Fig. 1."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from kposense.plotting.style import BLUE, DARK_RED, LIGHT_BLUE, RED, figure, mark_truth
from kposense.storage.tables import Table

_KINDS = {
    (True, False): (BLUE, "(a) converged, no restart"),
    (True, True): (LIGHT_BLUE, "(b) converged, restarted at ×"),
    (False, False): (DARK_RED, "(c) not converged, no restart"),
    (False, True): (RED, "(d) not converged, restarted at ×"),
}


def draw(paths: Sequence[str], examples: Table) -> None:
    """One panel for each kind of record, with its photocurrent above it."""
    settings = examples.settings
    rows = {(row["converged"], row["restarted"]): row for row in examples.rows()}
    low, high = settings["prior"]
    top = max([high, *(np.nanquantile([low, *row["omega"]], 0.98) for row in rows.values())])
    with figure(*paths, height=4.4) as drawn:
        grid = drawn.subplots(4, 2, sharex=True, sharey="row", height_ratios=(1, 2.6, 1, 2.6))
        panels = zip(grid[::2].flat, grid[1::2].flat, _KINDS.items(), strict=True)
        for current, axes, (kind, (colour, title)) in panels:
            mark_truth(axes, settings["omega"], (low, high), along="y")
            current.set(title=title, ylabel=r"$I/\sqrt{\kappa}$")
            axes.set(xlabel=r"$\kappa t$", ylabel=r"$\tilde\omega/\kappa$")
            margin = (top - low) / 4
            axes.set(xlim=(0, settings["duration"]), ylim=(low - margin, top + margin))
            if kind in rows:
                _trajectory(axes, current, rows[kind], colour, settings)
            else:
                axes.text(0.5, 0.8, "no such record", ha="center", transform=axes.transAxes)
        for axes in grid.flat:
            axes.label_outer()


def _trajectory(
    axes: Axes, current: Axes, row: dict[str, Any], colour: str, settings: dict[str, Any]
) -> None:
    guess = sum(settings["prior"]) / 2 if settings["guess"] is None else settings["guess"]
    start = np.nan if "filter" in settings else guess  # a user's filter starts where it likes
    axes.plot([0, *row["time"]], [start, *row["omega"]], color=colour, zorder=3)
    if restarts := row["restarts"]:
        axes.plot(restarts, [guess] * len(restarts), "kx", ms=6, zorder=5)
    times = settings["dt"] * np.arange(1, len(row["current"]) + 1)
    current.plot(times, row["current"], color=colour, lw=0.2, rasterized=True)
