"""How the homodyne phase shapes the estimates and the Fisher information: the paper's Fig. 2."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from kposense.plotting.style import MARKERS, SERIES, figure, inset, mark_truth
from kposense.storage.tables import Table

_BINS = 176


def draw(
    paths: Sequence[str],
    estimates: list[Table],
    rates: list[Table],
    bounds: list[Table],
    lost_beyond: float,
) -> None:
    """Each list holds one table for each phase."""
    with figure(*paths, height=2.8) as drawn:
        left, right = drawn.subplots(1, 2)
        _distributions(left, estimates, lost_beyond)
        _information(right, rates, bounds)


def _distributions(axes: Axes, estimates: list[Table], lost_beyond: float) -> None:
    settings, first = estimates[0].settings, np.sort(estimates[0]["omega"][:, -1])
    low, high = settings["prior"]
    edges = np.linspace(low - (high - low) / 8, high + (high - low) / 4, _BINS + 1)
    mark_truth(axes, settings["omega"], (low, high))
    for table, colour in zip(estimates, SERIES, strict=False):
        ends = table["omega"][:, -1]
        density = np.histogram(ends, edges)[0] / (len(ends) * np.diff(edges))
        label = rf"$\varphi = {table.settings['phi']:.4g}$"
        axes.stairs(density, edges, color=colour, fill=True, alpha=0.25)
        axes.stairs(density, edges, color=colour, lw=0.7, label=label)
    axes.set(
        xlim=edges[[0, -1]], xlabel=r"$\tilde\omega/\kappa$", ylabel=r"$\kappa P(\tilde\omega)$"
    )
    axes.set_title(rf"(a) {len(first):,} estimates at $\kappa t = {settings['duration']:g}$")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.14))

    tail = inset(axes, (0.55, 0.56, 0.42, 0.4), r"$\omega_0/\kappa$", r"above $\omega_0$ (%)")
    tail.plot(first, 100 * np.linspace(1, 0, len(first), endpoint=False), color=SERIES[0])
    edge = settings["omega"] + lost_beyond
    share = 100 * np.mean(first > edge)
    tail.plot(edge, share, "ko", ms=2.5)
    tail.annotate(f"{share:.0f}%", (edge, share), (3, 3), textcoords="offset points", size=7)
    tail.set(xlim=(low, edges[-1]), ylim=(0, 100))


def _information(axes: Axes, rates: list[Table], bounds: list[Table]) -> None:
    phases, values = rates[0]["phi"], rates[0]["rate"]
    # One period, which starts a little before the peak so that it shows whole.
    begin = phases[values.argmax()] - np.pi / 5
    order = np.argsort((phases - begin) % np.pi)
    axes.plot(begin + (phases[order] - begin) % np.pi, values[order], color="0.15", lw=0.9)
    axes.set(xlabel=r"$\varphi$", ylabel=r"$\kappa\,k_F$", title="(b) Fisher rate")
    axes.set(xlim=(begin, begin + np.pi), ylim=(0, None))
    growth = inset(axes, (0.55, 0.47, 0.42, 0.49), r"$\kappa t$", r"$\kappa^2 F$")
    for rate, bound, colour, marker in zip(rates, bounds, SERIES, MARKERS, strict=False):
        phi = rate.settings["phi"]
        value = np.interp(phi % np.pi, rate["phi"], rate["rate"])
        axes.plot(begin + (phi - begin) % np.pi, value, marker, color=colour, ms=5, clip_on=False)
        growth.plot(bound["time"], bound["information"], color=colour)
    growth.set(xlim=(0, bounds[0]["time"][-1]), ylim=(0, None))
