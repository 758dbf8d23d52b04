"""Fig. 1: single trajectories."""

from kposense.plotting.trajectories import draw
from kposense.study.job import current_job

with current_job() as job:
    draw(job.output["figure"], *job.read_each("examples"))
