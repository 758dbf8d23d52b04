"""Fig. 4: mean, deviation and MSE against time."""

from kposense.plotting.errors import draw
from kposense.plotting.style import styled
from kposense.study.job import Job


def main(job: Job) -> None:
    with styled(job.provenance, **job["figure_style"]):
        draw(job.output["figure"], job.read_each("errors"))
