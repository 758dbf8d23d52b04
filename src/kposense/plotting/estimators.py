"""The MSE of the paper's estimator and of the posterior, against the bounds."""

from collections.abc import Sequence

from kposense.plotting.errors import over_repeats
from kposense.plotting.style import BLUE, GREY, RED, figure, literal
from kposense.storage.tables import Table, by_study


def draw(
    paths: Sequence[str], ekf: list[Table], posterior: list[Table], bounds: list[Table]
) -> None:
    """A row for each pair of studies, and a column for each iteration."""
    studies = list(zip(by_study(ekf), by_study(posterior), by_study(bounds), strict=True))
    columns = max(len(tables) for tables, _, _ in studies)
    name = " or ".join(dict.fromkeys(map(_name, ekf)))
    with figure(*paths, height=0.5 + 1.9 * len(studies)) as drawn:
        grid = drawn.subplots(len(studies), columns, sharex=True, sharey=True, squeeze=False)
        for row, study in zip(grid, studies, strict=True):
            for axes, *tables, bound in zip(row, *study, strict=False):
                paper, exact = map(over_repeats, tables)
                axes.plot(paper["time"], paper["mse"], "s-", c=RED, label=name)
                axes.plot(exact["time"], exact["mse"], "o-", c=BLUE, label="posterior")
                late = bound["time"] >= paper["time"][0]
                time, classical, quantum = (
                    bound[k][late] for k in ("time", "classical", "quantum")
                )
                axes.plot(time, classical, c="k", lw=0.9, label="Cramér–Rao bound")
                axes.plot(time, quantum, c=GREY, ls="--", lw=0.9, label="quantum bound")
                eta, epsilon = bound.settings["eta"], bound.settings["epsilon"]
                kerr = r"; bounds at $\chi = 0$" if bound.settings["chi"] else ""
                axes.set_title(rf"$\eta = {eta:g}$, $\epsilon = {epsilon:.3f}\kappa${kerr}")
                axes.set(xscale="log", yscale="log")
            row[0].set_ylabel(r"MSE$/\kappa^2$")
        for axes in grid[-1]:
            axes.set_xlabel(r"$\kappa t$")
        drawn.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)


def _name(errors: Table) -> str:
    return literal(errors.settings.get("filter", "the paper's estimator"))
