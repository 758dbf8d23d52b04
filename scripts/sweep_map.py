"""MSE and failures over the first two keys of a sweep."""

from kposense.plotting.sweep import draw_map
from kposense.study.job import current_job

with current_job() as job:
    draw_map(job.output["figure"], job.read("sweep_summary"))
