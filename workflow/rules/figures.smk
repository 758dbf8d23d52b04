"""The paper's five figures, the table that sets its numbers beside ours, and each study's pages."""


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
        resources:
            **needs(),
        conda:
            environment
        shell:
            SCRIPT


rule reproduction:
    localrule: True
    input:
        phases=drawn("fig2", "estimates"),
        lossy=drawn("fig3", "estimates", True),
        ideal=drawn("fig5", "estimates", True),
        lossy_fits=drawn("fig3", "fits", True),
        ideal_fits=drawn("fig5", "fits", True),
        repeats=fits_of_fig4,
    output:
        reproduction=f"{RESULTS}/reproduction.parquet",
        markdown=f"{RESULTS}/reproduction.md",
        html=report(f"{RESULTS}/reproduction.html", category="The paper", labels={"figure": "table"}),
    log:
        f"{RESULTS}/logs/reproduction.log",
    params:
        **job("reproduction", figure_settings),
    resources:
        **needs(),
    conda:
        environment
    shell:
        SCRIPT


rule pages:
    localrule: True
    input:
        unpack(page_tables),
    output:
        iterations=page("iterations", "Studies"),
        errors=page("errors", "Studies"),
    log:
        f"{RESULTS}/logs/{{study}}/pages.log",
    wildcard_constraints:
        study=any_of(STUDIES),
    params:
        **job("pages"),
    resources:
        **needs(),
    conda:
        environment
    shell:
        SCRIPT
