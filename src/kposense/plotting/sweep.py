"""Errors and failures of the protocol against the first key of a sweep's grid."""

import textwrap
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from kposense.plotting.errors import series_style
from kposense.plotting.style import figure, literal
from kposense.storage.tables import Table

_PANELS = {
    "bias": r"(a) bias$/\kappa$",
    "mse": r"(b) MSE$/\kappa^2$",
    "median_error": r"(c) median $|$error$|/\kappa$",
    "crossed": "(d) share that crossed threshold",
    "lost": "(e) share that got lost",
}
_SYMBOLS = {
    "omega": r"$\omega/\kappa$",
    "eta": r"$\eta$",
    "chi": r"$\chi/\kappa$",
    "duration": r"$\kappa t$",
    "dt": r"$\kappa\,\mathrm{d}t$",
}
_MOST_LABELS = 12


def draw(paths: Sequence[str], summary: Table) -> None:
    """One line for each combination of the other keys. Errors are those of finished repeats."""
    along, *others = summary.settings["axes"]
    lines = defaultdict(list)
    for row in summary.rows():
        values = (f"{_SYMBOLS.get(key, key)} = {_short(row[key])}" for key in others)
        lines[", ".join(values)].append(row)
    with figure(*paths, height=4.4) as drawn:
        *panels, key = drawn.subplots(2, 3).flat
        for axes, (column, title) in zip(panels, _PANELS.items(), strict=True):
            for i, (label, rows) in enumerate(lines.items()):
                if isinstance(rows[0][along], float):
                    rows.sort(key=lambda row: row[along])
                x, y = [row[along] for row in rows], [row[column] for row in rows]
                x = x if isinstance(x[0], float) else [_short(value) for value in x]
                axes.plot(x, y, **series_style(i), label=label)
            axes.set(title=title, xlabel=_SYMBOLS.get(along, along))
            if isinstance(x[0], float) and 0 < 30 * x[0] < x[-1]:
                axes.set_xscale("log")
            if column in ("crossed", "lost"):
                axes.set_ylim(-0.04, 1.04)
            elif column == "bias":
                axes.set_yscale("symlog", linthresh=1e-3)
            elif np.any(summary[column] > 0):
                axes.set_yscale("log")
        key.set_axis_off()
        if 1 < len(lines) <= _MOST_LABELS:
            key.legend(*panels[0].get_legend_handles_labels(), loc="center", fontsize=7.5)
        note = "Errors are at the last iteration, over the repeats that finished."
        key.text(0.5, 0, textwrap.fill(note, 36), ha="center", size=7.5)


def _short(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else literal(str(value))
