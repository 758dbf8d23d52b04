"""Run the paper's EKF over one shard of records."""

from kposense.control.estimators.belief import Belief
from kposense.control.estimators.paper_reduce import PaperReducer
from kposense.control.plan import Plan
from kposense.records import even_times
from kposense.storage.records import read_records
from kposense.study.job import current_job
from kposense.study.shards import pieces

with current_job() as job:
    records, settings = read_records(job.input["records"])
    job.inherit(settings)
    estimator = PaperReducer(Plan.of(job.settings), job["prior"])
    before = Belief(job.controls()["estimate"])
    times = even_times(records.duration, records.dt, job["reports"])
    track = estimator.reduce(records, job.sensor(), times, before)

    job.settings["times"] = track.times.tolist()
    names = [(repeat, record) for repeat, numbers, _ in pieces(job) for record in numbers]
    repeats, numbers = zip(*names, strict=True)
    job.write("estimates", {"repeat": repeats, "record": numbers, **vars(track)})
