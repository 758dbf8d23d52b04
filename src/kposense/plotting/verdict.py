"""One page on an estimate: the measured spectrum over the model's, the residuals, the posterior."""

import os
import textwrap
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from kposense.lab.result import Estimate
from kposense.lab.units import Units
from kposense.plotting.style import BLUE, DARK_RED, GREEN, GREY, SERIES, figure, literal
from kposense.records import Array

_BARE = Units()
_MOST_WARNINGS, _MOST_LABELS = 5, 8


def plot_verdict(found: Estimate, path: str | os.PathLike[str], *, units: Units = _BARE) -> None:
    """Draw the page to a PDF, PNG or SVG file."""
    size, name = units.prefixed(max(found.sensor.kappa, abs(found.omega)))
    unit = f"/2π ({name})" if units.family == "Hz" else f" ({name})" * bool(name)
    shown = [textwrap.shorten(text, 300) for text in found.warnings[:_MOST_WARNINGS]]
    notes = [line for text in shown for line in textwrap.wrap(text, 125, initial_indent="• ")]
    with figure(path, height=7 + 0.15 * len(notes)) as page:
        spectrum, residuals, posterior = page.subplots(3, 1, height_ratios=[2.4, 1, 1.3])
        residuals.sharex(spectrum)
        _draw_spectra(spectrum, residuals, found, size)
        residuals.set_xlabel(f"frequency ν{unit}")
        _draw_posterior(posterior, found, size)
        posterior.set_xlabel(f"detuning ω{unit}")
        verdict = "the model fits" if found.fit_ok else "THE MODEL DOES NOT FIT"
        symbol = "ω/2π" if units.family == "Hz" else "ω"
        is_known = "omega" not in found.undetermined
        answer = f"= {units.with_error(found.omega, found.std)}" if is_known else "is undetermined"
        colour = GREEN if found.fit_ok and is_known else DARK_RED
        page.suptitle(f"{symbol} {answer}: {verdict}", color=colour)
        page.supxlabel(literal("\n".join(notes)), x=0.02, ha="left", fontsize=8, color="0.2")


def _draw_spectra(spectrum: Axes, residuals: Axes, found: Estimate, size: float) -> None:
    colours = cycle(SERIES)
    for k, each in enumerate(found.spectra):
        x, colour = each.frequency / size, next(colours) if each.pumped else GREY
        colour = "0.15" if each.name.startswith("the dark") else colour
        is_shown = k < _MOST_LABELS and not each.name.endswith("second axis")
        label = (
            literal(each.name.removeprefix("the ").removesuffix(", first axis"))
            if is_shown
            else None
        )
        dots: Any = {"color": colour, "ms": 2.5, "alpha": 0.8 if each.pumped else 0.35, "mew": 0}
        bars = 10 / np.log(10) * np.minimum(each.errors, 1)
        spectrum.errorbar(x, _decibels(each.measured), bars, fmt="o", lw=0.6, label=label, **dots)
        spectrum.plot(x, _decibels(each.model), color=colour, lw=0.9)
        residuals.plot(x, each.residuals, "o", **dots)
    lowest, highest = found.spectra[0].frequency[[0, -1]]
    spectrum.set(xscale="log" if highest > 10 * lowest else "linear")
    spectrum.set(ylabel="power over the vacuum's (dB)")
    spectrum.set_title(
        "Measured (dots) and model (lines), with the detector's response divided out"
    )
    spectrum.tick_params(labelbottom=False)
    spectrum.legend(markerscale=2)
    reach = max(4.0, 1.1 * max(np.abs(each.residuals).max() for each in found.spectra))
    residuals.axhspan(-2, 2, color="0.92", lw=0, zorder=0)
    residuals.set(ylim=(-reach, reach), ylabel="residual (deviations)")


def _decibels(power: Array) -> Array:
    return 10 * np.log10(np.where(power > 0, power, np.nan))


def _draw_posterior(axes: Axes, found: Estimate, size: float) -> None:
    total = found.posterior
    x, height = total.omega / size, total.density / total.density.max()
    inside = (total.omega >= found.interval[0]) & (total.omega <= found.interval[1])
    axes.fill_between(x, height, where=inside.tolist(), color=BLUE, alpha=0.2, lw=0, label="95%")
    axes.plot(x, height, color=BLUE, label="total" if found.budget else "statistical")
    if found.budget:
        z = np.linspace(-4, 4, 81)
        alone = (total.mode + found.std_statistical * z) / size, np.exp(-(z**2) / 2)
        axes.plot(*alone, color=GREY, ls="--", lw=0.8, label="noise alone")
    low, high = total.quantile([1e-4, 1 - 1e-4]) / size
    axes.set(xlim=(1.1 * low - 0.1 * high, 1.1 * high - 0.1 * low), ylim=(0, 1.08))
    axes.set_ylabel("posterior (scaled)")
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.legend()
