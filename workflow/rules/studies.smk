"""What a study has with either estimator: its bounds, its summary and its pages."""


rule fisher:
    """The Fisher information of an iteration's records, and the bounds on the MSE."""
    localrule: True
    input:
        controls=files.controls,
        sources=sources("fisher"),
    output:
        bounds=f"{ITERATION}/bounds.parquet",
        fisher_rates=f"{ITERATION}/fisher_rates.parquet",
    params:
        command=script("fisher.py", keys(*DEVICE, "omega", "duration", "records", "seed")),
    log:
        f"{LOGS}/fisher.log",
    conda:
        ENVIRONMENT
    shell:
        "{params.command} {log:q}"


rule summary:
    """A row for each iteration."""
    localrule: True
    input:
        unpack(files.summarised),
        sources=sources("summary"),
    output:
        summary=f"{RESULTS}/{{study}}/summary.parquet",
    params:
        command=script("summary.py", recipes.summary),
    log:
        f"{RESULTS}/logs/{{study}}/summary.log",
    conda:
        ENVIRONMENT
    shell:
        "{params.command} {log:q}"


rule draw_pages:
    """The study's iterations as in Fig. 3, and its errors as in Fig. 4."""
    localrule: True
    input:
        unpack(files.on_the_pages),
        sources=sources("draw_pages"),
    output:
        iterations=picture(f"{RESULTS}/{{study}}/iterations", "iterations", "Studies", study="{study}"),
        errors=picture(f"{RESULTS}/{{study}}/errors", "errors", "Studies", study="{study}"),
    params:
        command=script("draw_pages.py", recipes.pages),
    log:
        f"{RESULTS}/logs/{{study}}/pages.log",
    conda:
        ENVIRONMENT
    shell:
        "{params.command} {log:q}"
