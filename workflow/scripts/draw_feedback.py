"""One run of feedback, and its error against that of the two protocols."""

from kposense.plotting.feedback import draw
from kposense.plotting.style import styled
from kposense.study.job import Job


def main(job: Job) -> None:
    sweeps = job.read_each("sweep_summary")
    with styled(job.provenance, **job["figure_style"]):
        draw(job.output["figure"], job.read_each("feedback"), job.read("feedback_density"), *sweeps)
