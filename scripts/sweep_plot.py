"""Bias, MSE and failures against the swept parameter."""

from kposense.plotting.sweep import draw
from kposense.study.job import current_job

with current_job() as job:
    draw(job.output["figure"], job.read("sweep_summary"), job.read("sweep"))
