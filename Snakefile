"""The study of Zhang, Cirio, Li and Liang, from simulated records to figures.

    snakemake --cores N            the five figures and the reproduction table
    snakemake --cores N TARGET     fig1 … fig5, reproduction, studies, sweep, beyond or measured
"""


include: "workflow/rules/common.smk"
include: "workflow/rules/records.smk"
include: "workflow/rules/ekf.smk"
include: "workflow/rules/posterior.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/sweeps.smk"
include: "workflow/rules/beyond.smk"
include: "workflow/rules/measured.smk"


report: "workflow/report/workflow.rst"


rule all:
    default_target: True
    input:
        [figure_files(name) for name in CONFIG.figures],
        [f"{RESULTS}/reproduction.parquet"] if len(CONFIG.figures) == 5 else [],


rule studies:
    input:
        expand(rules.summary.output, study=STUDIES),
        all_iterations(STUDIES, "errors"),


rule sweep:
    input:
        expand(rules.sweep_plot.output, study=CONFIG.sweeps),


rule beyond:
    input:
        [figure_files(name) for name in CONFIG.beyond],


rule measured:
    localrule: True
    input:
        measured_advice,
    shell:
        "cat {input:q}"


onstart:
    forget_other_hosts()


onerror:
    repeat_errors()
