"""Studies with a grid: the whole protocol in memory, many points to a job."""


rule sweep_batch:
    output:
        runs=f"{RESULTS}/{{study}}/batches/{{batch}}.parquet",
    log:
        f"{RESULTS}/logs/{{study}}/batch-{{batch}}.log",
    params:
        **job("sweep_batch", batch_settings, batch_extra),
    resources:
        **needs(lambda w: 2e8, batch_work),
    conda:
        environment
    shell:
        SCRIPT


rule sweep_table:
    localrule: True
    input:
        runs=lambda w: expand(rules.sweep_batch.output.runs, study=w.study, batch=batches(w.study)),
    output:
        sweep=f"{RESULTS}/{{study}}/sweep.parquet",
        sweep_summary=f"{RESULTS}/{{study}}/sweep_summary.parquet",
    log:
        f"{RESULTS}/logs/{{study}}/table.log",
    wildcard_constraints:
        study=any_of(CONFIG.sweeps),
    params:
        **job("sweep_table", sweep_settings, swept_values),
    resources:
        **needs(lambda w: 2e8),
    conda:
        environment
    shell:
        SCRIPT


rule sweep_plot:
    localrule: True
    input:
        sweep=rules.sweep_table.output.sweep,
        sweep_summary=rules.sweep_table.output.sweep_summary,
    output:
        figure=page("sweep", "Sweeps"),
    log:
        f"{RESULTS}/logs/{{study}}/plot.log",
    params:
        **job("sweep_plot"),
    resources:
        **needs(),
    conda:
        environment
    shell:
        SCRIPT


rule sweep_map:
    localrule: True
    input:
        sweep_summary=rules.sweep_table.output.sweep_summary,
    output:
        figure=page("map", "Sweeps"),
    log:
        f"{RESULTS}/logs/{{study}}/map.log",
    wildcard_constraints:
        study=any_of(name for name in CONFIG.sweeps if has_map(name)),
    params:
        **job("sweep_map"),
    resources:
        **needs(),
    conda:
        environment
    shell:
        SCRIPT
