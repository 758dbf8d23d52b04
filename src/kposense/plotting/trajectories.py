"""Single trajectories of the EKF: the paper's Fig. 1."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from kposense.plotting.style import BLUE, DARK_RED, LIGHT_BLUE, RED, figure, inset, mark_truth
from kposense.storage.tables import Table

_KINDS = {
    (True, False): (BLUE, "(a) converged, no restart"),
    (True, True): (LIGHT_BLUE, "(b) converged, restarted"),
    (False, False): (DARK_RED, "(c) not converged, no restart"),
    (False, True): (RED, "(d) not converged, restarted"),
}


def draw(paths: Sequence[str], examples: Table) -> None:
    """One panel for each kind of record, with its photocurrent in an inset."""
    settings = examples.settings
    rows = {(row["converged"], row["restarted"]): row for row in examples.rows()}
    low, high = settings["prior"]
    top = max([high, *(np.quantile(row["omega"], 0.98) for row in rows.values())])
    with figure(*paths, height=4.4) as drawn:
        panels = drawn.subplots(2, 2, sharex=True, sharey=True)
        for axes, (kind, (colour, title)) in zip(panels.flat, _KINDS.items(), strict=True):
            mark_truth(axes, settings["omega"], (low, high), along="y")
            axes.set(title=title, xlabel=r"$\kappa t$", ylabel=r"$\tilde\omega/\kappa$")
            axes.set(xlim=(0, settings["duration"]), ylim=(low - (top - low) / 4, 2 * top - low))
            axes.label_outer()
            if kind in rows:
                _trajectory(axes, rows[kind], colour, settings)
            else:
                axes.text(0.5, 0.8, "no such record", ha="center", transform=axes.transAxes)


def _trajectory(axes: Axes, row: dict[str, Any], colour: str, settings: dict[str, Any]) -> None:
    guess = sum(settings["prior"]) / 2 if settings["guess"] is None else settings["guess"]
    axes.plot([0, *row["time"]], [guess, *row["omega"]], color=colour, zorder=3)
    if restarts := row["restarts"]:
        axes.plot(restarts, [guess] * len(restarts), "kx", ms=6, zorder=5, label="restart")
        axes.legend(loc="lower right", borderaxespad=0.1, handletextpad=0)
    current = inset(axes, (0.42, 0.7, 0.55, 0.27), r"$\kappa t$", r"$I/\sqrt{\kappa}$")
    times = settings["dt"] * np.arange(1, len(row["current"]) + 1)
    current.plot(times, row["current"], color=colour, lw=0.2, rasterized=True)
    current.set_xlim(0, settings["duration"])
