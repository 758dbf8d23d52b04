"""Figs. 3 and 5: the adaptive iterations."""

from kposense.plotting.iterations import draw
from kposense.plotting.style import styled
from kposense.study.job import Job


def main(job: Job) -> None:
    with styled(job.provenance, **job["figure_style"]):
        draw(job.output["figure"], *map(job.first_repeats, ("estimates", "histograms", "fits")))
