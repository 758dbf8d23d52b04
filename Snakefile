"""The study of Zhang, Cirio, Li and Liang, from simulated records to figures.

    snakemake --cores N            the five figures and the reproduction table
    snakemake --cores N TARGET     fig1 … fig5, reproduction, studies, sweep, beyond, measured,
                                   or the name of a study

workflow/rules/ holds the rules, and workflow/common/ the functions that they call.
"""

from pathlib import Path

HOME = Path(str(workflow.current_basedir))


include: "workflow/common/setup.smk"
include: "workflow/common/files.smk"
include: "workflow/common/jobs.smk"
include: "workflow/common/sweeps.smk"
include: "workflow/common/figures.smk"
include: "workflow/common/beyond.smk"
include: "workflow/common/measured.smk"


if IS_MAIN or IS_MODULE:

    rule all:
        input:
            paper_files(),

else:  # after `include`, the user has an `all`

    rule paper:
        input:
            paper_files(),


include: "workflow/rules/records.smk"
include: "workflow/rules/ekf.smk"
include: "workflow/rules/posterior.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/sweeps.smk"
include: "workflow/rules/beyond.smk"
include: "workflow/rules/measured.smk"


rule studies:
    input:
        [files_of(name) for name in STUDIES],


rule sweep:
    input:
        [files_of(name) for name in CONFIG.sweeps],


rule beyond:
    input:
        [figure_files(name) for name in CONFIG.beyond],


rule measured:
    localrule: True
    input:
        text=measured_advice,
        files=lambda w: [file for name in CONFIG.measured for file in files_of(name)],
    log:
        f"{RESULTS}/logs/measured.log",
    params:
        **job("show"),
    conda:
        environment
    shell:
        SCRIPT


if IS_MAIN:
    # Each study is a target too. One that is called like a rule gets `study_` before its name.
    STUDY_TARGETS = {
        name: f"study_{name}" if workflow.is_rule(name) else name for name in STAGED | CONFIG.sweeps
    }
    for study_name, target in STUDY_TARGETS.items():
        if target != study_name and study_name in sys.argv:
            warn(f"the target `{study_name}` is a rule; your study of that name is `{target}`")

        rule:
            name:
                target
            input:
                lambda w, name=study_name: files_of(name),

    report: "workflow/report/workflow.rst"

    onstart:
        forget_other_hosts()
