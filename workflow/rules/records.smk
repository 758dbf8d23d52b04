"""What both estimators share: the controls, the records, the bounds and a study's summary."""


rule start:
    localrule: True
    output:
        controls=f"{ITERATION}/start.parquet",
    log:
        f"{ITERATION_LOG}/start.log",
    params:
        **stage("start"),
    resources:
        **needs(),
    conda:
        environment
    shell:
        SCRIPT


rule simulate:
    input:
        controls=controls,
    output:
        records=temp(f"{ITERATION}/records/{{first}}-{{stop}}.parquet"),
    log:
        f"{ITERATION_LOG}/simulate-{{first}}-{{stop}}.log",
    params:
        **stage("simulate"),
    group:
        "shard"
    threads: shard_threads
    resources:
        **SHARD_NEEDS,
    conda:
        environment
    shell:
        SCRIPT


rule fisher:
    localrule: True
    input:
        controls=controls,
    output:
        bounds=f"{ITERATION}/bounds.parquet",
        fisher_rates=f"{ITERATION}/fisher_rates.parquet",
    log:
        f"{ITERATION_LOG}/fisher.log",
    params:
        **stage("fisher"),
    resources:
        **needs(),
    conda:
        environment
    shell:
        SCRIPT


rule summary:
    localrule: True
    input:
        errors=lambda w: all_iterations([w.study], "errors"),
        estimates=lambda w: all_iterations([w.study], estimate_column(w)["kind"]),
    output:
        summary=f"{RESULTS}/{{study}}/summary.parquet",
    log:
        f"{RESULTS}/logs/{{study}}/summary.log",
    wildcard_constraints:
        study=any_of(STUDIES),
    params:
        **stage("summary", extra=estimate_column),
    resources:
        **needs(),
    conda:
        environment
    shell:
        SCRIPT
