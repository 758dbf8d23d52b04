"""The paper's five figures, and the table that sets its numbers beside ours."""


rule examples:
    """The first record that converges or is lost, with a restart and without."""
    localrule: needs.are_light
    input:
        estimates=rules.gather.output.estimates,
        sources=sources("examples"),
    output:
        examples=f"{ITERATION}/examples.parquet",
    params:
        command=script("examples.py", keys("converged_within", "lost_beyond")),
    resources:
        **needs.table,
    log:
        f"{LOGS}/examples.log",
    conda:
        ENVIRONMENT
    shell:
        "{params.command} {log:q}"


rule draw_fig1:
    """Single trajectories of the filter."""
    localrule: True
    input:
        examples=files.first_iterations("fig1", "examples"),
        sources=sources("draw_fig1"),
    output:
        figure=picture(f"{RESULTS}/figures/fig1", "fig1", "The paper"),
    params:
        command=script("draw_fig1.py", recipes.figure("fig1")),
    log:
        f"{RESULTS}/logs/fig1.log",
    conda:
        ENVIRONMENT
    shell:
        "{params.command} {log:q}"


rule draw_fig2:
    """The estimates at two phases, and the Fisher information."""
    localrule: True
    input:
        estimates=files.first_iterations("fig2", "estimates"),
        fisher_rates=files.first_iterations("fig2", "fisher_rates"),
        bounds=files.first_iterations("fig2", "bounds"),
        sources=sources("draw_fig2"),
    output:
        figure=picture(f"{RESULTS}/figures/fig2", "fig2", "The paper"),
    params:
        command=script("draw_fig2.py", recipes.figure("fig2", "lost_beyond")),
    log:
        f"{RESULTS}/logs/fig2.log",
    conda:
        ENVIRONMENT
    shell:
        "{params.command} {log:q}"


rule draw_iterations:
    """Figs. 3 and 5: the adaptive iterations."""
    localrule: True
    input:
        estimates=files.all_iterations("{figure}", "estimates"),
        histograms=files.all_iterations("{figure}", "histograms"),
        fits=files.all_iterations("{figure}", "fits"),
        sources=sources("draw_iterations"),
    output:
        figure=picture(f"{RESULTS}/figures/{{figure}}", "iterations", "The paper"),
    wildcard_constraints:
        figure="fig3|fig5",
    params:
        command=script("draw_iterations.py", recipes.figure()),
    log:
        f"{RESULTS}/logs/{{figure}}.log",
    conda:
        ENVIRONMENT
    shell:
        "{params.command} {log:q}"


rule draw_fig4:
    """The errors against time."""
    localrule: True
    input:
        errors=files.all_iterations("fig4", "errors"),
        sources=sources("draw_fig4"),
    output:
        figure=picture(f"{RESULTS}/figures/fig4", "errors", "The paper"),
    params:
        command=script("draw_fig4.py", recipes.figure("fig4")),
    log:
        f"{RESULTS}/logs/fig4.log",
    conda:
        ENVIRONMENT
    shell:
        "{params.command} {log:q}"


rule reproduce:
    """Each number and trend of the paper, with a verdict."""
    localrule: True
    input:
        phases=files.first_iterations("fig2", "estimates"),
        lossy=files.all_iterations("fig3", "estimates"),
        ideal=files.all_iterations("fig5", "estimates"),
        lossy_fits=files.all_iterations("fig3", "fits"),
        ideal_fits=files.all_iterations("fig5", "fits"),
        repeats=files.fits_of_fig4,
        sources=sources("reproduce"),
    output:
        reproduction=f"{RESULTS}/reproduction.parquet",
        markdown=f"{RESULTS}/reproduction.md",
        html=reported(f"{RESULTS}/reproduction.html", "reproduction", "The paper"),
    params:
        command=script("reproduce.py", recipes.reproduction),
    log:
        f"{RESULTS}/logs/reproduction.log",
    conda:
        ENVIRONMENT
    shell:
        "{params.command} {log:q}"
