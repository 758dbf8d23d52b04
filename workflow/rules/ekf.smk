"""The paper's estimator: filter, histogram, fit, update and bootstrap."""


rule filter:
    input:
        records=rules.simulate.output.records,
        controls=controls,
    output:
        estimates=temp(f"{ITERATION}/estimates/{{first}}-{{stop}}.parquet"),
    log:
        f"{ITERATION_LOG}/filter-{{first}}-{{stop}}.log",
    params:
        **stage("filter", after=["simulate"]),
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


rule gather:
    localrule: LIGHT
    input:
        shards=shard_files("estimates"),
    output:
        estimates=f"{ITERATION}/estimates.parquet",
    log:
        f"{ITERATION_LOG}/gather.log",
    wildcard_constraints:
        study=estimated_by(PaperEstimator),
    params:
        **stage("gather", after=["simulate", "filter"]),
    resources:
        **TABLE_NEEDS,
    conda:
        environment
    shell:
        SCRIPT


rule histogram:
    localrule: LIGHT
    input:
        estimates=rules.gather.output.estimates,
    output:
        histograms=f"{ITERATION}/histograms.parquet",
    log:
        f"{ITERATION_LOG}/histogram.log",
    params:
        **stage("histogram"),
    resources:
        **TABLE_NEEDS,
    conda:
        environment
    shell:
        SCRIPT


rule fit:
    localrule: LIGHT
    input:
        histograms=rules.histogram.output.histograms,
    output:
        fits=f"{ITERATION}/fits.parquet",
    log:
        f"{ITERATION_LOG}/fit.log",
    params:
        **stage("fit"),
    resources:
        **TABLE_NEEDS,
    conda:
        environment
    shell:
        SCRIPT


rule update:
    localrule: True
    input:
        fits=rules.fit.output.fits,
    output:
        controls=f"{ITERATION}/update.parquet",
    log:
        f"{ITERATION_LOG}/update.log",
    wildcard_constraints:
        study=estimated_by(PaperEstimator),
    params:
        **stage("update"),
    resources:
        **needs(),
    conda:
        environment
    shell:
        SCRIPT


rule bootstrap:
    localrule: LIGHT
    input:
        fits=rules.fit.output.fits,
        estimates=rules.gather.output.estimates,
    output:
        errors=f"{ITERATION}/errors.parquet",
    log:
        f"{ITERATION_LOG}/bootstrap.log",
    wildcard_constraints:
        study=estimated_by(PaperEstimator),
    params:
        **stage("bootstrap"),
    resources:
        **TABLE_NEEDS,
    conda:
        environment
    shell:
        SCRIPT


rule examples:
    localrule: LIGHT
    input:
        estimates=rules.gather.output.estimates,
    output:
        examples=f"{ITERATION}/examples.parquet",
    log:
        f"{ITERATION_LOG}/examples.log",
    params:
        **stage("examples"),
    resources:
        **TABLE_NEEDS,
    conda:
        environment
    shell:
        SCRIPT
