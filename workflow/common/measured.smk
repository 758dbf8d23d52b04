"""How far the traces of a measured study have arrived, and what its stages track."""

if CONFIG.measured:  # the readers are slow to import
    from kposense.study.sheets import SheetStudy

MEASURED = any_of(CONFIG.measured)


@cache
def sheet(name):
    with one_line_errors():
        keys = "sheet", "lab", "own_limits", "max_photons", "risk"
        return SheetStudy.read(**STAGED[name].pick(*keys))


def is_ekf(w):
    return STAGED[w.study].estimator == "ekf"


def used(w, pool=True):
    """The iterations whose traces a job reads."""
    return sheet(w.study).up_to(int(w.i), pool=pool and STAGED[w.study].pool and not is_ekf(w))


def traced(script, pool=True):
    """The params of a stage that tracks its own rows of the sheet, so that a new row spares it.

    The user's files are no inputs: Snakemake would miss an older copy, and misread braces in a name.
    """

    def tracked(w):
        return [stage(script)["tracked"](w), code("calibrate"), SheetStudy.stamp(used(w, pool))]

    return stage(script) | {"tracked": lambda w: json.dumps(tracked(w))}


def trace_samples(w):
    return SheetStudy.bytes_of(used(w))


def last_estimate(w):
    earlier = [each.number for each in sheet(w.study).arrived if each.number < int(w.i)]
    wanted = earlier[-1:] if STAGED[w.study].warm_start else []
    return [iteration_file(w.study, i, "measured") for i in wanted]


def of_arrived(name):
    return lambda w: [
        f"{RESULTS}/{w.study}/iter{each.number}/{name}" for each in sheet(w.study).arrived
    ]
