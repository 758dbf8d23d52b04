"""Fig. 4: mean, deviation and MSE against time."""

from kposense.plotting.errors import draw
from kposense.study.job import current_job

with current_job() as job:
    draw(job.output["figure"], job.read_each("errors"))
