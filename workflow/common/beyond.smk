"""The settings and the sizes of the figures that the paper lacks."""


def beyond(figure):
    with one_line_errors():
        if figure not in CONFIG.beyond:
            raise InputError(f"config: beyond has no {figure}")
        keys = CONFIG.beyond[figure]
        check_drawable(figure, [keys["study"]] if "study" in keys else keys.get("ekf", []), STUDIES)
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


def calibration_settings(w):
    options = {key: value for key, value in beyond("calibration").items() if key != "quick"}
    return options | {"drive": float(w.drive)}


def calibration_samples(w):
    return beyond("calibration")["duration"] / beyond("calibration")["dt"]
