"""Studies with a sample sheet: measured traces, as far as they have arrived. They are only read."""

from kposense.study.sheets import SheetStudy

MEASURED = any_of(CONFIG.measured)


@cache
def sheet(name):
    with one_line_errors():
        return SheetStudy.read(**STAGED[name].pick("sheet", "lab", "max_photons", "risk"))


def is_ekf(w):
    return STAGED[w.study].estimator == "ekf"


def used(w):
    """The iterations whose traces a job reads."""
    return sheet(w.study).up_to(int(w.i), pool=STAGED[w.study].pool and not is_ekf(w))


def traced(script):
    """The params of a stage that tracks its own rows of the sheet, so that a new row spares it.

    The user's files are no inputs: Snakemake would miss an older copy, and misread braces in a name.
    """

    def tracked(w):
        return [stage(script)["tracked"](w), code("calibrate"), SheetStudy.stamp(used(w))]

    return stage(script) | {"tracked": lambda w: json.dumps(tracked(w))}


def trace_samples(w):
    return SheetStudy.bytes_of(used(w))


def last_estimate(w):
    earlier = [each.number for each in sheet(w.study).arrived if each.number < int(w.i)]
    wanted = earlier[-1:] if STAGED[w.study].warm_start else []
    return [iteration_file(w.study, i, "measured") for i in wanted]


rule calibrate:
    output:
        records=f"{ITERATION}/calibrated.parquet",
    log:
        f"{ITERATION_LOG}/calibrate.log",
    wildcard_constraints:
        study=MEASURED,
    params:
        **traced("calibrate"),
    threads: 1
    resources:
        **needs(trace_samples, trace_samples),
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
    threads: 1
    resources:
        **needs(trace_samples, trace_samples),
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
    threads: 1
    resources:
        **needs(lambda w: 3e8, trace_samples),
    shell:
        SCRIPT


def of_arrived(name):
    return lambda w: [
        f"{RESULTS}/{w.study}/iter{each.number}/{name}" for each in sheet(w.study).arrived
    ]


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
    threads: 1
    resources:
        **needs(),
    shell:
        SCRIPT


def measured_advice(_):
    with one_line_errors():
        if not CONFIG.measured:
            raise InputError("config: no study has a `sheet` of measured traces")
    return expand(rules.advise.output.text, study=CONFIG.measured)
