"""Run the paper's EKF over one iteration's calibrated records."""

from kposense.control.estimators.belief import Belief
from kposense.control.estimators.paper_reduce import PaperReducer
from kposense.control.plan import Plan
from kposense.records import even_times
from kposense.storage.records import read_records
from kposense.study.job import Job


def main(job: Job) -> None:
    records, settings = read_records(job.input["records"])
    job.inherit(settings)
    earlier = [table["omega"][0] / job["typed_kappa"] for table in job.read_each("measured")]
    estimator = PaperReducer(Plan.of(job.settings), job["prior"])
    before = Belief(earlier[0]) if earlier else None
    times = even_times(records.duration, records.dt, job["reports"])
    track = estimator.reduce(records, job.sensor(), times, before)

    job.settings["times"], count = track.times.tolist(), job["records"]
    job.write("estimates", {"repeat": [0] * count, "record": range(count), **vars(track)})
