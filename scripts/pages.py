"""A study's own pages: its iterations, and its errors against time."""

from kposense.plotting import errors, iterations
from kposense.study.job import current_job

with current_job() as job:
    tables = {kind: job.first_repeats(kind) for kind in job.input if kind != "errors"}
    draw = iterations.draw_posteriors if "density" in tables else iterations.draw
    draw(job.output["iterations"], **tables)
    errors.draw(job.output["errors"], job.read_each("errors"))
