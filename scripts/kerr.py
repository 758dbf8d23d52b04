"""The errors of both estimators at one Kerr coefficient, against the drive."""

from kposense.study.job import current_job
from kposense.study.kerr import drives_under_the_cap, errors_at

with current_job() as job:
    rows, drives = [], drives_under_the_cap(job)
    for number, drive in enumerate(drives):
        rows += errors_at(job, drive, number)
        job.say(f"Kerr at chi = {job['chi']:g}: drive {number + 1} of {len(drives)} is done")
    job.write("kerr", rows)
