"""Studies with a grid: the whole protocol in memory, many points to a job."""

from functools import cache

from kposense.study import sweep_grid


@cache
def named_points(study):
    digest = code("sweep_batch")
    points = sweep_grid.points(CONFIG.sweeps[study])
    return [(sweep_grid.point_name(point, digest), point) for point in points]


@cache
def batches(study):
    return sweep_grid.batches(dict(named_points(study)))


def batch_settings(w):
    points = batches(w.study)[w.batch].items()
    return {"points": {name: sweep_grid.point_settings(point) for name, point in points}}


def batch_work(w):
    points = batches(w.study)[w.batch].values()
    return sum(sizes.samples(point) * sizes.effort(point) for point in points)


def sweep_settings(w):
    sweep = CONFIG.sweeps[w.study]
    fixed = sweep_grid.point_settings(sweep) | sweep.pick("lost_beyond", "grid")
    kept = {key: value for key, value in fixed.items() if key not in sweep.grid}
    return kept | {"study": w.study, "axes": list(sweep.grid)}


def swept_values(w):
    keys = CONFIG.sweeps[w.study].grid
    points = named_points(w.study)
    return {"points": [[name, {key: getattr(point, key) for key in keys}] for name, point in points]}


rule sweep_batch:
    output:
        runs=f"{RESULTS}/{{study}}/batches/{{batch}}.parquet",
    log:
        f"{RESULTS}/logs/{{study}}/batch-{{batch}}.log",
    params:
        **job("sweep_batch", batch_settings, lambda w: {"store": f"{RESULTS}/points"}),
    threads: 1
    resources:
        **needs(lambda w: 2e8, batch_work),
    shell:
        SCRIPT


rule sweep_table:
    localrule: True
    input:
        runs=lambda w: expand(rules.sweep_batch.output.runs, study=w.study, batch=batches(w.study)),
    output:
        sweep=f"{RESULTS}/{{study}}/sweep.parquet",
        sweep_summary=f"{RESULTS}/{{study}}/sweep_summary.parquet",
    log:
        f"{RESULTS}/logs/{{study}}/table.log",
    wildcard_constraints:
        study=any_of(CONFIG.sweeps),
    params:
        **job("sweep_table", sweep_settings, swept_values),
    threads: 1
    resources:
        **needs(lambda w: 2e8),
    shell:
        SCRIPT


rule sweep_plot:
    localrule: True
    input:
        sweep_summary=rules.sweep_table.output.sweep_summary,
    output:
        figure=[
            f"{RESULTS}/{{study}}/sweep.pdf",
            report(f"{RESULTS}/{{study}}/sweep.png", category="Sweeps", labels={"study": "{study}"}),
        ],
    log:
        f"{RESULTS}/logs/{{study}}/plot.log",
    params:
        **job("sweep_plot"),
    threads: 1
    resources:
        **needs(),
    shell:
        SCRIPT
