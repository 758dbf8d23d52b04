"""Figures that the paper lacks: the exact estimator, the long tail, feedback, Kerr, calibration."""


def beyond(figure):
    with one_line_errors():
        if figure not in CONFIG.beyond:
            raise InputError(f"config: beyond has no {figure}")
    return CONFIG.beyond[figure]


def beyond_file(name):
    return f"{RESULTS}/beyond/{name}.parquet"


def tail_settings(_):
    options = dict(beyond("tail"))
    study = STUDIES[options["study"]]
    keys = (*STAGE_KEYS["simulate"], *STAGE_KEYS["filter"], "lost_beyond")
    varied = {key: options.pop(key) for key in ("guess", "v", "phi")}
    return study.pick(*keys) | options | {"epsilon": study.controls[0][0], "varied": varied}


def tail_samples(w):
    study = STUDIES[beyond("tail")["study"]]
    return study.records * study.steps


rule tail_study:
    output:
        **{kind: beyond_file(kind) for kind in ("tail", "tail_courses", "tail_landscape")},
    log:
        f"{RESULTS}/logs/tail_study.log",
    params:
        **job("tail", tail_settings),
    threads: 1
    resources:
        **needs(lambda w: 8 * tail_samples(w), lambda w: 300 * tail_samples(w)),
    shell:
        SCRIPT


def feedback_cases():
    """The pooled sweep's points, one for each efficiency and photon cap, by a name for its files."""
    points = sweep_grid.points(CONFIG.sweeps[beyond("feedback")["pooled"]])
    ordered = sorted(points, key=lambda point: (point.eta, point.max_photons))
    return {f"eta{point.eta:g}-photons{point.max_photons:g}": point for point in ordered}


def feedback_settings(w):
    keys = ("omega", "prior", "eta", "thermal", "chi", "dt", "max_photons", "seed")
    sizes = {key: beyond("feedback")[key] for key in ("duration", "samples", "runs")}
    return feedback_cases()[w.case].pick(*keys) | sizes


def feedback_work(w):
    settings = feedback_settings(w)
    return 1e3 * settings["runs"] * settings["duration"] / settings["dt"]


rule feedback_runs:
    output:
        feedback=beyond_file("feedback/{case}/runs"),
        feedback_density=beyond_file("feedback/{case}/density"),
    log:
        f"{RESULTS}/logs/feedback-{{case}}.log",
    params:
        **job("feedback", feedback_settings),
    threads: 1
    resources:
        **needs(work=feedback_work),
    shell:
        SCRIPT


def feedback_files(name):
    return [beyond_file(f"feedback/{case}/{name}") for case in feedback_cases()]


def kerr_settings(w):
    options = beyond("kerr")
    study = STUDIES[options["study"]]
    keys = (*STAGE_KEYS["simulate"], *STAGE_KEYS["filter"], *STAGE_KEYS["histogram"])
    own = {key: options[key] for key in ("drive", "records", "repeats")}
    return study.pick(*keys, "max_photons") | own | {"chi": float(w.chi)}


def kerr_work(w):
    settings = kerr_settings(w)
    records = len(settings["drive"]) * settings["repeats"] * settings["records"]
    return 200 * records * settings["duration"] / settings["dt"]


rule kerr_study:
    output:
        kerr=beyond_file("kerr/chi{chi}"),
    log:
        f"{RESULTS}/logs/kerr-chi{{chi}}.log",
    params:
        **job("kerr", kerr_settings),
    threads: 1
    resources:
        **needs(lambda w: 1e8, kerr_work),
    shell:
        SCRIPT


def calibration_settings(w):
    options = {key: value for key, value in beyond("calibration").items() if key != "quick"}
    return options | {"drive": float(w.drive)}


def calibration_samples(w):
    return beyond("calibration")["duration"] / beyond("calibration")["dt"]


rule calibration_study:
    output:
        calibration=beyond_file("calibration/drive{drive}"),
    log:
        f"{RESULTS}/logs/calibration-drive{{drive}}.log",
    params:
        **job("calibration", calibration_settings),
    threads: 1
    resources:
        **needs(
            lambda w: 24 * calibration_samples(w),
            lambda w: beyond("calibration")["repeats"] * (1e8 + 50 * calibration_samples(w)),
        ),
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
        threads: 1
        resources:
            **needs(),
        shell:
            SCRIPT
