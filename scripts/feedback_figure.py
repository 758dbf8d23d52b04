"""One run of feedback, and its error against that of the two protocols."""

from kposense.plotting.feedback import draw
from kposense.study.job import current_job

with current_job() as job:
    sweeps = job.read_each("sweep_summary")
    draw(job.output["figure"], job.read_each("feedback"), job.read("feedback_density"), *sweeps)
