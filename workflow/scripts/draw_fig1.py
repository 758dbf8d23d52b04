"""Fig. 1: single trajectories."""

from kposense.plotting.style import styled
from kposense.plotting.trajectories import draw
from kposense.study.job import Job


def main(job: Job) -> None:
    with styled(job.provenance, **job["figure_style"]):
        draw(job.output["figure"], *job.read_each("examples"))
