"""The long tail of the paper's filter."""

from kposense.plotting.style import styled
from kposense.plotting.tail import draw
from kposense.study.job import Job


def main(job: Job) -> None:
    with styled(job.provenance, **job["figure_style"]):
        draw(job.output["figure"], *map(job.read, ("tail", "tail_courses", "tail_landscape")))
