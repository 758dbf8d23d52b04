"""The checked config, and what all rules share: paths, parameters, resources and the command."""

import json
import re
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from kposense._checks import InputError
from kposense._source import source_digest
from kposense.control.estimators.table import ESTIMATORS
from kposense.study import sizes
from kposense.study.config import load_config
from kposense.study.guard import before_any_change, claim_folder, forget_other_hosts
from kposense.study.settings import STAGE_KEYS

HOME, BEGUN = Path(workflow.basedir), time.time()


@contextmanager
def one_line_errors():
    try:
        yield
    except InputError as error:
        print(f"kposense: {error}", file=sys.stderr)
        sys.exit(2)


with one_line_errors():
    own = Path("config.yaml")
    schema = HOME / "workflow/schemas/config.schema.yaml"
    CONFIG = load_config(own if own.exists() else HOME / own, config, schema)
    RESULTS, STUDIES = CONFIG.results, CONFIG.studies
    STAGED = STUDIES | CONFIG.measured


def claim(to_run):
    """Take the folder for this process and, for a run, see that the disk has room."""
    unfinished = [
        study
        for name, study in STUDIES.items()
        if not (RESULTS / name / f"iter{study.iterations - 1}" / "errors.parquet").exists()
    ]
    with one_line_errors():
        claim_folder()
        if to_run:
            sizes.check_disk(unfinished, CONFIG.shard_megabytes, RESULTS)


before_any_change(workflow, claim)

ITERATION = f"{RESULTS}/{{study}}/iter{{i}}"
ITERATION_LOG = f"{RESULTS}/logs/{{study}}/iter{{i}}"

# On a cluster, the steps after the filter stay off the queue unless some study is large.
LIGHT = all(sizes.is_light(study) for study in STUDIES.values())

# `script:` would import Snakemake in each job, and fails if the path of Python holds a space.
PYTHON, SCRIPTS = sys.executable, HOME / "scripts"
SCRIPT = (
    "NUMBA_NUM_THREADS={threads} {PYTHON:q} -P {SCRIPTS:q}/{params.script}.py {log:q}"
    " <<< {params.job:q}"
)


wildcard_constraints:
    i=r"\d+",
    first=r"\d+",
    stop=r"\d+",
    study=r"[^/]+",


def any_of(names):
    """A wildcard constraint that admits these names alone."""
    return "|".join(map(re.escape, names)) or "(?!)"


def estimator_of(study):
    return ESTIMATORS[STAGED[study].estimator]


def estimated_by(estimator):
    """A wildcard constraint that admits the simulated studies of one class of estimator."""
    return any_of(name for name in STUDIES if estimator_of(name) is estimator)


def iteration_file(study, i, name):
    return f"{RESULTS}/{study}/iter{i}/{name}.parquet"


def all_iterations(studies, name):
    return [iteration_file(s, i, name) for s in studies for i in range(STUDIES[s].iterations)]


def figure_files(name):
    return [f"{RESULTS}/figures/{name}.{kind}" for kind in ("pdf", "png")]


def shown(name, category):
    """The files of a figure, of which the report shows the PNG."""
    pdf, png = figure_files(name)
    caption = str(HOME / f"workflow/report/{name}.rst")
    return [pdf, report(png, caption=caption, category=category, labels={"figure": name})]


def controls(wildcards):
    """Where an iteration gets its drive and phase: for the protocol, the update before it."""
    name, i = wildcards.study, int(wildcards.i)
    while STUDIES[name].follow:
        name = STUDIES[name].follow
    if i == 0 or STUDIES[name].controls:
        return iteration_file(name, i, "start")
    return iteration_file(name, i - 1, "update")


def shard_files(folder):
    """An input function for all the shards of an iteration."""
    return lambda w: [
        iteration_file(w.study, w.i, f"{folder}/{shard.start}-{shard.stop}")
        for shard in sizes.shards(STUDIES[w.study], CONFIG.shard_megabytes)
    ]


def job(script, settings=lambda w: {}, extra=lambda w: {}, also=lambda w: None):
    """The params of a rule that runs `script`.

    Snakemake reruns a job when `tracked` changes. It holds the job's settings, and a digest of the
    script and of each module that the script imports.
    """

    def described(wildcards, input, output):
        files = {"input": dict(input.items()), "output": dict(output.items())}
        given = {"settings": settings(wildcards), "extra": extra(wildcards)}
        return json.dumps({**files, **given, "wildcards": dict(wildcards.items())})

    def tracked(wildcards):
        parts = settings(wildcards), extra(wildcards), also(wildcards), code(script)
        return json.dumps(parts, sort_keys=True)

    return {"script": script, "job": described, "tracked": tracked}


def code(script):
    return source_digest(SCRIPTS / f"{script}.py")


def stage(script, after=(), **options):
    """The params of a stage of a study.

    Snakemake cannot see a change to a temporary file that is gone. So a stage that comes `after`
    such files tracks the stages that made them.
    """

    def settings(w, script=script):
        place = {"iteration": int(w.i)} if "i" in w.keys() else {}
        return {"study": w.study} | place | STAGED[w.study].pick(*STAGE_KEYS[script])

    def before(w):
        return after and [controls(w), [[settings(w, name), code(name)] for name in after]]

    return job(script, settings, also=before, **options)


def needs(held=lambda w: 0, work=lambda w: 0):
    """The resources of a job that holds so many bytes, and works as long as on so many samples."""
    return {
        "mem_mb": lambda wildcards, attempt: sizes.memory_mb(held(wildcards), attempt),
        "runtime": lambda wildcards, attempt: sizes.minutes(work(wildcards), attempt),
    }


def shard_samples(w):
    return (int(w.stop) - int(w.first)) * STUDIES[w.study].steps


def shard_work(w):
    return shard_samples(w) * sizes.effort(STUDIES[w.study])


SHARD_NEEDS = needs(lambda w: 4 * STUDIES[w.study].currents * shard_samples(w), shard_work)
TABLE_NEEDS = needs(
    lambda w: sizes.repeat_bytes(STAGED[w.study]), lambda w: sizes.table_work(STAGED[w.study])
)


def repeat_errors():
    """End a failed run with what its jobs said, which Snakemake's own report has buried."""
    for log in sorted((RESULTS / "logs").rglob("*.log")):
        if log.stat().st_mtime >= BEGUN:
            for line in log.read_text(encoding="utf-8", errors="replace").splitlines():
                if line.startswith("kposense: error"):
                    print(line, file=sys.stderr)
