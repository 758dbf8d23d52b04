"""The error from I/Q traces against the drive, with the device known and unknown."""

from kposense.plotting.calibration import draw
from kposense.plotting.style import styled
from kposense.study.job import Job


def main(job: Job) -> None:
    with styled(job.provenance, **job["figure_style"]):
        draw(job.output["figure"], job.read_each("calibration"))
