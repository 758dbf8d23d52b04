"""Figures that the paper lacks: the exact estimator, the long tail, feedback, Kerr, calibration."""


rule tail_study:
    output:
        **{kind: beyond_file(kind) for kind in ("tail", "tail_courses", "tail_landscape")},
    log:
        f"{RESULTS}/logs/tail_study.log",
    params:
        **job("tail", tail_settings),
    resources:
        **needs(lambda w: 8 * tail_samples(w), lambda w: 300 * tail_samples(w)),
    conda:
        environment
    shell:
        SCRIPT


rule feedback_runs:
    output:
        feedback=beyond_file("feedback/{case}/runs"),
        feedback_density=beyond_file("feedback/{case}/density"),
    log:
        f"{RESULTS}/logs/feedback-{{case}}.log",
    params:
        **job("feedback", feedback_settings),
    resources:
        **needs(work=feedback_work),
    conda:
        environment
    shell:
        SCRIPT


rule kerr_study:
    output:
        kerr=beyond_file("kerr/chi{chi}"),
    log:
        f"{RESULTS}/logs/kerr-chi{{chi}}.log",
    params:
        **job("kerr", kerr_settings),
    resources:
        **needs(lambda w: 1e8, kerr_work),
    conda:
        environment
    shell:
        SCRIPT


rule calibration_study:
    output:
        calibration=beyond_file("calibration/drive{drive}"),
    log:
        f"{RESULTS}/logs/calibration-drive{{drive}}.log",
    params:
        **job("calibration", calibration_settings),
    resources:
        **needs(
            lambda w: 24 * calibration_samples(w),
            lambda w: beyond("calibration")["repeats"] * (1e8 + 50 * calibration_samples(w)),
        ),
    conda:
        environment
    shell:
        SCRIPT


for figure, tables in {
    "estimators": {
        "ekf": lambda w: all_iterations(beyond("estimators")["ekf"], "errors"),
        "posterior": lambda w: all_iterations(beyond("estimators")["posterior"], "errors"),
        "bounds": lambda w: all_iterations(beyond("estimators")["ekf"], "bounds"),
    },
    "tail": dict(rules.tail_study.output.items()),
    "feedback": {
        "feedback": lambda w: feedback_files("runs"),
        "feedback_density": lambda w: feedback_files("density")[-1],
        "sweep_summary": lambda w: [
            f"{RESULTS}/{beyond('feedback')[key]}/sweep_summary.parquet"
            for key in ("paper", "pooled")
        ],
    },
    "kerr": {"kerr": lambda w: expand(rules.kerr_study.output, chi=sorted(beyond("kerr")["chi"]))},
    "calibration": {
        "calibration": lambda w: expand(
            rules.calibration_study.output, drive=sorted(set(beyond("calibration")["drive"]))
        )
    },
}.items():

    rule:
        name:
            figure
        localrule: True
        input:
            **tables,
        output:
            figure=shown(figure, "Beyond the paper"),
        log:
            f"{RESULTS}/logs/{figure}.log",
        params:
            **job(f"{figure}_figure"),
        resources:
            **needs(),
        conda:
            environment
        shell:
            SCRIPT
