"""Studies with a grid. A point is named by its settings, so sweeps share those in common."""


rule sweep_point:
    """The whole protocol at one point."""
    input:
        sources=sources("sweep_point"),
    output:
        runs=f"{RESULTS}/points/{{point}}.parquet",
    wildcard_constraints:
        point="[0-9a-f]+",
    params:
        command=script("sweep_point.py", recipes.point),
    resources:
        **needs.point,
    log:
        f"{RESULTS}/logs/points/{{point}}.log",
    conda:
        ENVIRONMENT
    shell:
        "{params.command} {log:q}"


rule sweep_table:
    """All the points, and a summary of each."""
    localrule: True
    input:
        runs=files.points,
        sources=sources("sweep_table"),
    output:
        sweep=f"{RESULTS}/{{study}}/sweep.parquet",
        sweep_summary=f"{RESULTS}/{{study}}/sweep_summary.parquet",
    wildcard_constraints:
        study=any_of(CONFIG.sweeps),
    params:
        command=script("sweep_table.py", recipes.sweep),
    log:
        f"{RESULTS}/logs/{{study}}/table.log",
    conda:
        ENVIRONMENT
    shell:
        "{params.command} {log:q}"


rule draw_sweep:
    """The errors against the first key."""
    localrule: True
    input:
        sweep=rules.sweep_table.output.sweep,
        sweep_summary=rules.sweep_table.output.sweep_summary,
        sources=sources("draw_sweep"),
    output:
        figure=picture(f"{RESULTS}/{{study}}/sweep", "sweep", "Sweeps", study="{study}"),
    wildcard_constraints:
        study=any_of(CONFIG.sweeps),
    params:
        command=script("draw_sweep.py", recipes.style),
    log:
        f"{RESULTS}/logs/{{study}}/plot.log",
    conda:
        ENVIRONMENT
    shell:
        "{params.command} {log:q}"


rule draw_map:
    """The errors over the first two keys."""
    localrule: True
    input:
        sweep_summary=rules.sweep_table.output.sweep_summary,
        sources=sources("draw_map"),
    output:
        figure=picture(f"{RESULTS}/{{study}}/map", "map", "Sweeps", study="{study}"),
    wildcard_constraints:
        study=files.mapped(),
    params:
        command=script("draw_map.py", recipes.style),
    log:
        f"{RESULTS}/logs/{{study}}/map.log",
    conda:
        ENVIRONMENT
    shell:
        "{params.command} {log:q}"
