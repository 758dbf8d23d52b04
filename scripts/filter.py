"""Run the paper's EKF over one shard of records."""

from kposense.control.plan import Plan
from kposense.paper.ekf import run_ekf
from kposense.records import even_times
from kposense.storage.records import read_records
from kposense.study.job import current_job
from kposense.study.shards import pieces

with current_job() as job:
    records, settings = read_records(job.input["records"])
    job.inherit(settings)
    plan = Plan(**job.pick("warm_start", "guess", "v", "state_variance", "f_max"))
    options = plan.filter_options(job.controls()["estimate"])
    times = even_times(records.duration, records.dt, job["reports"])
    track = run_ekf(records, job.sensor(), job["prior"], times=times, **options)

    job.settings["times"] = track.times.tolist()
    names = [(repeat, record) for repeat, numbers, _ in pieces(job) for record in numbers]
    repeats, numbers = zip(*names, strict=True)
    job.write("estimates", {"repeat": repeats, "record": numbers, **vars(track)})
