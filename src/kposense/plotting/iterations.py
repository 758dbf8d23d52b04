"""The adaptive iterations, over time and at their end: the paper's Figs. 3 and 5."""

from collections.abc import Sequence
from string import ascii_lowercase

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from scipy.special import erf

from kposense.plotting.style import LIGHT_BLUE, PAGE, figure, inset, mark_truth
from kposense.records import Array
from kposense.storage.tables import Table

_BINS = 90


def draw(
    paths: Sequence[str], estimates: list[Table], histograms: list[Table], fits: list[Table]
) -> None:
    """Each list holds the first repeat of each iteration."""
    low, high = estimates[0].settings["prior"]
    edges = np.linspace(low - (high - low) / 8, high + (high - low) / 8, _BINS + 1)
    maps = [_densities(table["omega"], edges) for table in estimates]
    norm = PowerNorm(0.5, 0, max(densities[-1].max() for densities in maps))
    with figure(*paths, height=4.4, width=PAGE * max(len(maps), 2) / 3) as drawn:
        above, below = drawn.subplots(2, len(maps), sharey="row", squeeze=False)
        for i, (heat, final) in enumerate(zip(above, below, strict=True)):
            settings, letter = estimates[i].settings, ascii_lowercase[i % 26]
            times = [0, *settings["times"]]
            mesh = heat.pcolormesh(
                times, edges, maps[i].T, norm=norm, cmap="magma", rasterized=True
            )
            heat.axhline(settings["omega"], color="white", ls="--", lw=0.8)
            controls = rf"$\epsilon = {settings['epsilon']:.3f}\kappa$, "
            controls += rf"$\varphi = {settings['phi']:.3f}$"
            heat.set(title=f"({letter}1) {controls}", xlabel=r"$\kappa t$")
            final.set_title(rf"({letter}2) $\kappa t = {settings['duration']:g}$")
            _final(final, estimates[i], histograms[i], fits[i], edges)
        above[0].set_ylabel(r"$\tilde\omega/\kappa$")
        below[0].set_ylabel(r"$\kappa P(\tilde\omega)$")
        drawn.colorbar(mesh, ax=above, label=r"$\kappa P(\tilde\omega)$", pad=0.01, extend="max")


def _densities(omega: Array, edges: Array) -> Array:
    return np.array([np.histogram(at, edges)[0] for at in omega.T]) / (len(omega) * np.diff(edges))


def _final(axes: Axes, estimates: Table, histograms: Table, fits: Table, span: Array) -> None:
    """The bins that were fitted, carried on to both sides, with the peak enlarged in an inset."""
    settings, binned, fit = fits.settings, histograms.rows()[-1], fits.rows()[-1]
    width = max(binned["width"], np.ptp(span) / 1e4)
    edges = np.arange(span[0] + (binned["left"] - span[0]) % width - width, span[-1] + width, width)
    density = _densities(estimates["omega"][:, -1:], edges)[0]
    zoom = inset(axes, (0.5, 0.3, 0.44, 0.4), "", "")
    for each in (axes, zoom):
        mark_truth(each, settings["omega"], settings["prior"])
        each.stairs(density, edges, color=LIGHT_BLUE, fill=True)
        if fit["ok"]:
            z = np.linspace(-4, 4, 801)
            curve = fit["amplitude"] * np.exp(-(z**2) / 2) * (1 + erf(fit["alpha"] * z))
            each.plot(fit["mu"] + fit["sigma"] * z, curve, "k--", lw=0.9, zorder=5)
    middle = binned["left"] + width * len(binned["counts"]) / 2
    zoom.set(xlim=(middle - 12 * width, middle + 16 * width), yticks=[])
    result = (
        rf"$\omega_\mathrm{{est}} = {fit['mode']:.3f}\kappa$" if fit["ok"] else "the fit failed"
    )
    text = f"{result}\n$\\eta = {settings['eta']:g}$, $N = {settings['records']}$"
    axes.text(0.88, 0.96, text, ha="right", va="top", size=8, transform=axes.transAxes)
    axes.set(xlim=span[[0, -1]], xlabel=r"$\tilde\omega/\kappa$")
