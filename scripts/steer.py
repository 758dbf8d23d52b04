"""The next controls, from the posterior at the end of the first repeat."""

from kposense.control.next_settings import next_settings
from kposense.study.job import current_job
from kposense.study.posteriors import courses

with current_job() as job:
    (found,) = next(courses(job, slice(-1, None)))
    chosen = next_settings(found, job.sensor(), **job.pick("max_photons", "risk"))
    job.write_controls(chosen.sensor, found.mean, chosen.threshold_risk, "; ".join(chosen.warnings))
