"""Fig. 2: the distributions at two phases, and the Fisher information."""

from kposense.plotting.phases import draw
from kposense.study.job import current_job

with current_job() as job:
    tables = job.first_repeats("estimates"), job.read_each("fisher_rates"), job.read_each("bounds")
    draw(job.output["figure"], *tables, job["lost_beyond"])
