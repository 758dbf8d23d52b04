"""Both estimators against the Kerr coefficient and the drive."""

from kposense.plotting.kerr import draw
from kposense.study.job import current_job

with current_job() as job:
    draw(job.output["figure"], job.read_each("kerr"))
