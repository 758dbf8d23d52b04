"""The MSE of both estimators on the same records, with the bounds."""

from kposense.plotting.estimators import draw
from kposense.study.job import current_job

with current_job() as job:
    errors = job.read_each("errors", "ekf"), job.read_each("errors", "posterior")
    draw(job.output["figure"], *errors, job.read_each("bounds"))
