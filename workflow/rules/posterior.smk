"""The exact estimator, for studies with `estimator: posterior`."""


rule likelihood:
    input:
        records=rules.simulate.output.records,
    output:
        likelihood=temp(f"{ITERATION}/likelihood/{{first}}-{{stop}}.parquet"),
    log:
        f"{ITERATION_LOG}/likelihood-{{first}}-{{stop}}.log",
    params:
        **stage("likelihood", after=["simulate"]),
    group:
        "shard"
    priority: 2  # before any new records, so that these leave the disk
    threads: shard_threads
    resources:
        **SHARD_NEEDS,
    conda:
        environment
    shell:
        SCRIPT


rule pool:
    localrule: LIGHT
    input:
        shards=shard_files("likelihood"),
    output:
        likelihood=f"{ITERATION}/likelihood.parquet",
    log:
        f"{ITERATION_LOG}/pool.log",
    wildcard_constraints:
        study=estimated_by(PosteriorEstimator),
    params:
        **stage("pool", after=["simulate", "likelihood"]),
    resources:
        **TABLE_NEEDS,
    conda:
        environment
    shell:
        SCRIPT


rule posterior:
    localrule: LIGHT
    input:
        likelihood=rules.pool.output.likelihood,
        earlier=earlier,
    output:
        posteriors=f"{ITERATION}/posteriors.parquet",
        density=f"{ITERATION}/density.parquet",
    log:
        f"{ITERATION_LOG}/posterior.log",
    params:
        **stage("posterior"),
    resources:
        **TABLE_NEEDS,
    conda:
        environment
    shell:
        SCRIPT


rule steer:
    localrule: True
    input:
        likelihood=rules.pool.output.likelihood,
        earlier=earlier,
    output:
        controls=f"{ITERATION}/update.parquet",
    log:
        f"{ITERATION_LOG}/steer.log",
    wildcard_constraints:
        study=estimated_by(PosteriorEstimator),
    params:
        **stage("steer"),
    resources:
        **needs(),
    conda:
        environment
    shell:
        SCRIPT


rule score:
    localrule: True
    input:
        posteriors=rules.posterior.output.posteriors,
    output:
        errors=f"{ITERATION}/errors.parquet",
    log:
        f"{ITERATION_LOG}/score.log",
    wildcard_constraints:
        study=estimated_by(PosteriorEstimator),
    params:
        **stage("score"),
    resources:
        **TABLE_NEEDS,
    conda:
        environment
    shell:
        SCRIPT
