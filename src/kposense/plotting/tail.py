"""The long tail of the paper's filter: how it varies, and what does and does not cause it."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from kposense.plotting.style import BLUE, GREY, figure, mark_truth, series_style, small
from kposense.storage.tables import Table

_VARIED = {"guess": r"starting guess$/\kappa$", "v": r"$v/\kappa^2$", "phi": r"$\varphi$"}


def draw(paths: Sequence[str], tail: Table, courses: Table, landscape: Table) -> None:
    """Symbols are the filter and lines the random walk, in one colour for each phase."""
    settings = tail.settings
    phases, edge = settings["phases"], settings["omega"] + settings["lost_beyond"]
    share = rf"share above ${edge:g}\kappa$"
    with figure(*paths, height=4.9) as drawn:
        top, (level, course, remedies) = drawn.subplots(2, 3)
        for axes, (key, label), letter in zip(top, _VARIED.items(), "abc", strict=True):
            for i, phi in enumerate([None] if key == "phi" else phases):
                rows = (tail["varied"] == key) & ((tail["phi"] == phi) | (phi is None))
                style = series_style(i) | ({"color": "k"} if phi is None else {})
                axes.plot(tail[key][rows], tail["tail"][rows], **style, ls="", label="EKF")
                walk = tail["predicted"][rows]
                axes.plot(tail[key][rows], walk, c=style["color"], lw=0.8, label="random walk")
            axes.set(xlabel=label, ylabel=share, ylim=(-0.03, 1.03), title=f"({letter})")
        top[1].set_xscale("log")
        top[2].legend(loc="best")

        for i, phi in enumerate(phases):
            rows, label = landscape["phi"] == phi, rf"$\varphi = {phi:g}$"
            x, y = landscape["omega"][rows], landscape["log_likelihood"][rows]
            level.plot(x, y, c=series_style(i)["color"], label=label)
        mark_truth(level, settings["omega"], settings["prior"])
        deepest = np.median(landscape["log_likelihood"])
        level.set(xlabel=r"$\omega/\kappa$", ylabel="mean log-likelihood", title="(d)")
        level.set_ylim(2.5 * deepest, -0.1 * deepest)
        drawn.legend(*level.get_legend_handles_labels(), loc="outside upper center", ncols=6)

        _courses(course, courses, phases[0])
        _remedies(remedies, tail, phases)
        remedies.set(xlabel=share, title="(f)")


def _courses(axes: Axes, courses: Table, phi: float) -> None:
    for lost, colour, label in [(True, GREY, "lost"), (False, BLUE, "the rest")]:
        rows = (courses["phi"] == phi) & (courses["lost"] == lost)
        time, omega, deviation = (courses[key][rows] for key in ("time", "omega", "deviation"))
        axes.plot(time, omega, c=colour, label=label)
        axes.fill_between(time, omega - deviation, omega + deviation, fc=colour, alpha=0.2)
    axes.axhline(courses.settings["omega"], color="0.2", ls="--", lw=0.8)
    axes.set(xscale="log", xlabel=r"$\kappa t$", ylabel=r"median estimate$/\kappa$")
    axes.set_title(rf"(e) $\varphi = {phi:g}$")
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + (high - low) / 6)  # room for the legend
    axes.legend(loc="upper center", ncols=2, columnspacing=0.8, handlelength=1.2, borderaxespad=0.1)


def _remedies(axes: Axes, tail: Table, phases: list[float]) -> None:
    height = 0.8 / len(phases)
    for i, phi in enumerate(phases):
        rows = (tail["varied"] == "remedy") & (tail["phi"] == phi)
        places = np.arange(rows.sum()) - 0.4 + (i + 0.5) * height
        bars = axes.barh(places, tail["tail"][rows], height, color=series_style(i)["color"])
        axes.bar_label(bars, fmt="{:.1%}", padding=1.5, fontsize=small())
    axes.set_yticks(range(rows.sum()), tail["remedy"][rows])
    axes.tick_params(axis="y", length=0)
    axes.margins(x=0.25, y=0.02)
    axes.invert_yaxis()
