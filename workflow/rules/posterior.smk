"""The exact estimator, for studies with `estimator: posterior`."""

from kposense.control.estimators.posterior import PosteriorEstimator


def earlier(w):
    count = int(w.i) if STUDIES[w.study].pool else 0
    return [iteration_file(w.study, i, "likelihood") for i in range(count)]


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
    threads: lambda w: sizes.threads_for(shard_work(w))
    resources:
        **SHARD_NEEDS,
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
    threads: 1
    resources:
        **TABLE_NEEDS,
    shell:
        SCRIPT


rule posterior:
    localrule: LIGHT
    input:
        likelihood=rules.pool.output.likelihood,
        earlier=earlier,
    output:
        posteriors=f"{ITERATION}/posteriors.parquet",
    log:
        f"{ITERATION_LOG}/posterior.log",
    params:
        **stage("posterior"),
    threads: 1
    resources:
        **TABLE_NEEDS,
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
    threads: 1
    resources:
        **needs(),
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
    threads: 1
    resources:
        **TABLE_NEEDS,
    shell:
        SCRIPT
