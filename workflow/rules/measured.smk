"""Studies with a sample sheet: measured traces, as far as they have arrived. They are only read."""


rule calibrate:
    output:
        records=f"{ITERATION}/calibrated.parquet",
    log:
        f"{ITERATION_LOG}/calibrate.log",
    wildcard_constraints:
        study=MEASURED,
    params:
        **traced("calibrate"),
    resources:
        **needs(trace_samples, trace_samples),
    conda:
        environment
    shell:
        SCRIPT


rule filter_measured:
    input:
        records=rules.calibrate.output.records,
        measured=last_estimate,
    output:
        estimates=f"{ITERATION}/estimates.parquet",
    log:
        f"{ITERATION_LOG}/filter.log",
    wildcard_constraints:
        study=MEASURED,
    params:
        **stage("filter_measured"),
    resources:
        **needs(trace_samples, trace_samples),
    conda:
        environment
    shell:
        SCRIPT


rule measure:
    input:
        fits=branch(is_ekf, rules.fit.output.fits),
        estimates=branch(is_ekf, rules.filter_measured.output.estimates),
    output:
        measured=f"{ITERATION}/measured.parquet",
        next=f"{ITERATION}/next.parquet",
        text=f"{ITERATION}/report.txt",
        plot=report(
            f"{ITERATION}/verdict.png",
            category="Measured",
            labels={"study": "{study}", "iteration": "{i}"},
        ),
    log:
        f"{ITERATION_LOG}/measure.log",
    wildcard_constraints:
        study=MEASURED,
    params:
        **traced("measure"),
    resources:
        **needs(lambda w: 3e8, trace_samples),
    conda:
        environment
    shell:
        SCRIPT


rule advise:
    localrule: True
    input:
        measured=of_arrived("measured.parquet"),
        next=of_arrived("next.parquet"),
        text=of_arrived("report.txt"),
    output:
        measured=f"{RESULTS}/{{study}}/measured.parquet",
        next=f"{RESULTS}/{{study}}/next.parquet",
        text=f"{RESULTS}/{{study}}/next.txt",
    log:
        f"{RESULTS}/logs/{{study}}/advise.log",
    wildcard_constraints:
        study=MEASURED,
    params:
        **stage("advise", extra=lambda w: {"state": sheet(w.study).state}),
    resources:
        **needs(),
    conda:
        environment
    shell:
        SCRIPT


rule track:
    output:
        track=f"{ITERATION}/track.parquet",
        allan=f"{ITERATION}/allan.parquet",
        text=f"{ITERATION}/track.txt",
        plot=report(
            f"{ITERATION}/track.png",
            category="Measured",
            labels={"study": "{study}", "iteration": "{i}", "page": "track"},
        ),
    log:
        f"{ITERATION_LOG}/track.log",
    wildcard_constraints:
        study=any_of(name for name in CONFIG.measured if STAGED[name].track),
    params:
        **traced("track", pool=False),
    resources:
        **needs(lambda w: 3e8, lambda w: 1e9 + 5 * trace_samples(w)),
    conda:
        environment
    shell:
        SCRIPT
