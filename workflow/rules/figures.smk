"""The paper's five figures, and the table that sets its numbers beside ours."""


def drawn(figure, name, iterations=False):
    """An input function for one table of each study in a figure, or of each of their iterations."""

    def files(_):
        with one_line_errors():
            if figure not in CONFIG.figures:
                raise InputError(f"config: figures has no {figure}")
        studies = CONFIG.figures[figure]
        if iterations:
            return all_iterations(studies, name)
        return [iteration_file(study, 0, name) for study in studies]

    return files


def iteration_tables(figure):
    return {name: drawn(figure, name, True) for name in ("estimates", "histograms", "fits")}


def tail_of_fig2(_):
    return STUDIES[CONFIG.figures["fig2"][0]].pick("lost_beyond")


FIGURES = {
    "fig1": ("fig1", {"examples": drawn("fig1", "examples")}),
    "fig2": ("fig2", {name: drawn("fig2", name) for name in ("estimates", "fisher_rates", "bounds")}),
    "fig3": ("iterations", iteration_tables("fig3")),
    "fig4": ("fig4", {"errors": drawn("fig4", "errors", True)}),
    "fig5": ("iterations", iteration_tables("fig5")),
}

for figure, (script, tables) in FIGURES.items():

    rule:
        name:
            figure
        localrule: True
        input:
            **tables,
        output:
            figure=shown(figure, "The paper"),
        log:
            f"{RESULTS}/logs/{figure}.log",
        params:
            **job(script, tail_of_fig2 if figure == "fig2" else lambda w: {}),
        threads: 1
        resources:
            **needs(),
        shell:
            SCRIPT


def figure_settings(_):
    keys = ("omega", "eta", "duration", "records", "repeats", "seed")
    names = [name for names in CONFIG.figures.values() for name in names]
    return {"studies": {name: STUDIES[name].pick(*keys) for name in names}}


rule reproduction:
    localrule: True
    input:
        phases=drawn("fig2", "estimates"),
        lossy=drawn("fig3", "estimates", True),
        ideal=drawn("fig5", "estimates", True),
        lossy_fits=drawn("fig3", "fits", True),
        ideal_fits=drawn("fig5", "fits", True),
        repeats=drawn("fig4", "fits", True),
    output:
        reproduction=f"{RESULTS}/reproduction.parquet",
        markdown=f"{RESULTS}/reproduction.md",
        html=report(f"{RESULTS}/reproduction.html", category="The paper", labels={"figure": "table"}),
    log:
        f"{RESULTS}/logs/reproduction.log",
    params:
        **job("reproduction", figure_settings),
    threads: 1
    resources:
        **needs(),
    shell:
        SCRIPT
