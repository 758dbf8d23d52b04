"""The estimate's mean, deviation and MSE against time: the paper's Fig. 4."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from kposense.plotting.style import MARKERS, SERIES, figure
from kposense.records import Array
from kposense.storage.tables import Table, by_study


def draw(paths: Sequence[str], errors: list[Table]) -> None:
    """One row of (a) for each study. The first has solid symbols, and the others open ones."""
    studies = by_study(errors)
    with figure(*paths, height=max(3.8, 1.9 * len(studies))) as drawn:
        grid = drawn.add_gridspec(len(studies), 2)
        squared = drawn.add_subplot(grid[:, 1])
        for row, tables in enumerate(studies):
            means = drawn.add_subplot(grid[row, 0])
            for i, table in enumerate(tables):
                style, at = series_style(i), over_repeats(table)
                style |= {"mfc": "white"} if row else {}
                label = rf"$\epsilon = {table.settings['epsilon']:.3f}\kappa$"
                means.errorbar(at["time"], at["mean"], at["std"], **style, capsize=1.2, label=label)
                eta = rf"$\eta = {table.settings['eta']:g}$"
                squared.plot(at["time"], at["mse"], **style, label=f"{eta}, {label}")
            _finish(means, tables, "(a) " if row == 0 else "")
        means.set_xlabel(r"$\kappa t$")
        squared.set(xlabel=r"$\kappa t$", ylabel=r"MSE$/\kappa^2$", yscale="log", title="(b)")
        squared.set_xlim(left=0)
        squared.legend()


def series_style(i: int) -> dict[str, Any]:
    """The colour and symbol of iteration `i`."""
    return {"color": SERIES[i % len(SERIES)], "marker": MARKERS[i % len(MARKERS)], "lw": 0.7}


def over_repeats(errors: Table) -> dict[str, Array]:
    """The columns of the statistics over independent repeats."""
    rows = errors["method"] == "repeats"
    return {name: errors[name][rows] for name in ("time", "mean", "std", "mse", "failed")}


def _finish(axes: Axes, tables: list[Table], letter: str) -> None:
    settings, columns = tables[0].settings, [over_repeats(table) for table in tables]
    failed = sum(at["failed"].sum() for at in columns)
    fits = sum(len(at["time"]) for at in columns) * settings["repeats"]
    sizes = f"{settings['repeats']} × {settings['records']} records"
    count = f"; {failed} of {fits:,} fits failed" if settings.get("bins") else ""
    axes.set_title(rf"{letter}$\eta = {settings['eta']:g}$, {sizes}{count}")
    axes.axhline(settings["omega"], color="0.2", ls="--", lw=0.8)
    # The first times lie far off, and would squash the rest.
    late = [(np.abs(at["mean"] - settings["omega"]) + np.nan_to_num(at["std"])) for at in columns]
    reach = 1.2 * np.nanmax([1e-6, *np.concatenate([size[len(size) // 6 :] for size in late])])
    axes.set_ylim(settings["omega"] - reach, settings["omega"] + reach / 2)
    axes.set(xlim=(0, None), ylabel=r"$\omega_\mathrm{est}/\kappa$")
    axes.legend(loc="lower right", ncols=1, labelspacing=0.2)
