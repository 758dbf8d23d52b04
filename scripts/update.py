"""The paper's next controls, from the last fit of the first repeat."""

from kposense._checks import InputError
from kposense.paper.update import updated
from kposense.study.job import current_job

with current_job() as job:
    fit = next(job.read_repeats("fits")).rows()[-1]
    if not fit["ok"]:
        raise InputError(f"there is no estimate to steer by, since {fit['failure']}")
    sensor, note = updated(job.sensor(), fit["mode"], job["update"], job["margin"])
    job.write_controls(sensor, fit["mode"], note=note)
