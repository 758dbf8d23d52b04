"""The long tail of the paper's filter."""

from kposense.plotting.tail import draw
from kposense.study.job import current_job

with current_job() as job:
    draw(job.output["figure"], *map(job.read, ("tail", "tail_courses", "tail_landscape")))
