"""Run the paper's EKF over one iteration's calibrated records."""

import math

from kposense.control.plan import Plan
from kposense.paper.ekf import run_ekf
from kposense.records import even_times
from kposense.storage.records import read_records
from kposense.study.job import current_job

with current_job() as job:
    records, settings = read_records(job.input["records"])
    job.inherit(settings)
    earlier = [table["omega"][0] / job["typed_kappa"] for table in job.read_each("measured")]
    plan = Plan(**job.pick("warm_start", "guess", "v", "state_variance", "f_max"))
    options = plan.filter_options(earlier[0] if earlier else math.nan)
    times = even_times(records.duration, records.dt, job["reports"])
    track = run_ekf(records, job.sensor(), job["prior"], times=times, **options)

    job.settings["times"], count = track.times.tolist(), job["records"]
    job.write("estimates", {"repeat": [0] * count, "record": range(count), **vars(track)})
