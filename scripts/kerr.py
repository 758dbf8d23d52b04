"""The errors of both estimators at one Kerr coefficient, against the drive."""

from kposense.study.job import current_job
from kposense.study.kerr import errors_at

with current_job() as job:
    rows = []
    for number, drive in enumerate(job["drive"]):
        rows += errors_at(job, drive, number)
        job.say(f"Kerr at chi = {job['chi']:g}: drive {number + 1} of {len(job['drive'])} is done")
    job.write("kerr", rows)
