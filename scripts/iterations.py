"""Figs. 3 and 5: the adaptive iterations."""

from kposense.plotting.iterations import draw
from kposense.study.job import current_job

with current_job() as job:
    draw(job.output["figure"], *map(job.first_repeats, ("estimates", "histograms", "fits")))
