"""The MSE of both estimators on the same records, with the bounds."""

from kposense.plotting.estimators import draw
from kposense.plotting.style import styled
from kposense.study.job import Job


def main(job: Job) -> None:
    errors = job.read_each("errors", "ekf"), job.read_each("errors", "posterior")
    with styled(job.provenance, **job["figure_style"]):
        draw(job.output["figure"], *errors, job.read_each("bounds"))
