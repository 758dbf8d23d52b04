"""The checked config, and what a run does besides its jobs: the lock and the terminal."""

import sys
from contextlib import contextmanager

from kposense._checks import InputError
from kposense.study import sizes
from kposense.study.config import load_config
from kposense.study.guard import before_any_change, claim_folder, forget_other_hosts
from kposense.study.hints import nothing_to_make
from kposense.study.server import serve_local_runs
from kposense.study.terminal import follow_runs

# Inside a user's workflow, the lock, the terminal and the default target are theirs.
IS_MODULE = workflow.modifier.base_snakefile is not None
IS_MAIN = len(workflow.included_stack) == 2 and not IS_MODULE  # the Snakefile, and this file


@contextmanager
def one_line_errors():
    try:
        yield
    except InputError as error:
        print(f"kposense: {error}", file=sys.stderr)
        sys.exit(2)


with one_line_errors():
    own = Path("config.yaml")  # beside a module, that file is the user's own workflow's
    base = own if own.exists() and not IS_MODULE else HOME / own
    CONFIG = load_config(base, config, HOME / "workflow/schemas/config.schema.yaml")
    RESULTS, STUDIES = CONFIG.results, CONFIG.studies
    STAGED = STUDIES | CONFIG.measured

# Snakemake puts a module's prefix before the files of a rule, but not before any other path.
RESULTS_ON_DISK = Path(workflow.modifier.path_modifier.replace_prefix(f"{RESULTS}/"))


def warn(words):
    if workflow.is_main_process:
        print(f"kposense: warning: {words}", file=sys.stderr)


for words in CONFIG.warnings:
    warn(words)


def claim(to_run):
    """Take the folder for this process and, for a run, see that the disk has room."""
    unfinished = [
        study
        for name, study in STUDIES.items()
        if not (RESULTS_ON_DISK / name / f"iter{study.iterations - 1}" / "errors.parquet").exists()
    ]
    with one_line_errors():
        if IS_MAIN:
            claim_folder()
        if to_run:
            sizes.check_disk(unfinished, CONFIG.shard_megabytes, RESULTS_ON_DISK)


def hint(dag):
    targets = [job.rule.name for job in dag.targetjobs]
    return nothing_to_make(CONFIG, targets, STUDY_TARGETS.get) if IS_MAIN else ""


serve_local_runs(workflow)
follow_runs(workflow, calm=IS_MAIN and not CONFIG.full_log, hint=hint)
before_any_change(workflow, claim)
