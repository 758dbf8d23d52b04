"""The error from I/Q traces against the drive, with the device known and unknown."""

from kposense.plotting.calibration import draw
from kposense.study.job import current_job

with current_job() as job:
    draw(job.output["figure"], job.read_each("calibration"))
