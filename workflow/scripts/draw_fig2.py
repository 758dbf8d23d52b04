"""Fig. 2: the distributions at two phases, and the Fisher information."""

from kposense.plotting.phases import draw
from kposense.plotting.style import styled
from kposense.study.job import Job


def main(job: Job) -> None:
    tables = job.first_repeats("estimates"), job.read_each("fisher_rates"), job.read_each("bounds")
    with styled(job.provenance, **job["figure_style"]):
        draw(job.output["figure"], *tables, job["lost_beyond"])
