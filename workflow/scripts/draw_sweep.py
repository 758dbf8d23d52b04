"""Bias, MSE and failures against the swept parameter."""

from kposense.plotting.style import styled
from kposense.plotting.sweep import draw
from kposense.study.job import Job


def main(job: Job) -> None:
    with styled(job.provenance, **job["figure_style"]):
        draw(job.output["figure"], job.read("sweep_summary"), job.read("sweep"))
