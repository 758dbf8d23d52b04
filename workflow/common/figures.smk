"""Which tables each figure draws, and the files of each target."""

from kposense.paper.settings import COMPARED
from kposense.study.drawable import check_drawable


def figure_files(name):
    return [f"{RESULTS}/figures/{name}.{kind}" for kind in ("pdf", "png")]


def paper_files():
    table = [f"{RESULTS}/reproduction.parquet"] if len(CONFIG.figures) == 5 else []
    return [file for name in CONFIG.figures for file in figure_files(name)] + table


def shown(name, category):
    """The files of a figure, of which the report shows the PNG."""
    pdf, png = figure_files(name)
    caption = str(HOME / f"workflow/report/{name}.rst")
    return [pdf, report(png, caption=caption, category=category, labels={"figure": name})]


def page(name, category):
    """The same for a page of one study."""
    pdf, png = (f"{RESULTS}/{{study}}/{name}.{kind}" for kind in ("pdf", "png"))
    return [pdf, report(png, category=category, labels={"study": "{study}", "page": name})]


def studies_of(figure):
    with one_line_errors():
        if figure not in CONFIG.figures:
            raise InputError(f"config: figures has no {figure}")
        check_drawable(figure, CONFIG.figures[figure], STUDIES)
    return CONFIG.figures[figure]


def drawn(figure, name, iterations=False):
    """An input function for one table of each study in a figure, or of each of their iterations."""
    if iterations:
        return lambda w: all_iterations(studies_of(figure), name)
    return lambda w: [iteration_file(study, 0, name) for study in studies_of(figure)]


def iteration_tables(figure):
    return {name: drawn(figure, name, True) for name in PaperEstimator.drawn}


def page_tables(w):
    names = "errors", *estimator_of(w.study).drawn
    return {name: all_iterations([w.study], name) for name in names}


def tail_of_fig2(_):
    return STUDIES[studies_of("fig2")[0]].pick("lost_beyond")


def fits_of_fig4(_):
    """The figure can draw a posterior too, but the paper says nothing of that."""
    studies = [name for name in studies_of("fig4") if estimator_of(name) is PaperEstimator]
    return all_iterations(studies, "fits")


def figure_settings(_):
    names = [name for figure in ("fig2", "fig3", "fig4", "fig5") for name in studies_of(figure)]
    names += [leader_of(name) for name in names]
    keys = (*COMPARED, "records", "repeats", "seed", "converged_within", "lost_beyond")
    return {"studies": {n: STUDIES[n].pick(*keys) | {"leader": leader_of(n)} for n in names}}


def measured_advice(_):
    with one_line_errors():
        if not CONFIG.measured:
            raise InputError("config: no study has a `sheet` of measured traces")
    return [f"{RESULTS}/{name}/next.txt" for name in CONFIG.measured]


def files_of(study):
    """All that is made of a study of any kind."""
    if study in CONFIG.measured:
        tracked = sheet(study).arrived if STAGED[study].track else []
        names = ["next.txt", *(f"iter{each.number}/track.parquet" for each in tracked)]
    elif study in CONFIG.sweeps:
        names = ["sweep.png", "map.png"] if has_map(study) else ["sweep.png"]
    else:
        errors = (f"iter{i}/errors.parquet" for i in range(STUDIES[study].iterations))
        names = ["summary.parquet", "iterations.png", "errors.png", *errors]
    return [f"{RESULTS}/{study}/{name}" for name in names]
