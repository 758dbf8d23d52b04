"""The log-likelihood of each repeat's records in one shard, against frequency and time."""

from kposense.control.estimators.posterior_reduce import PosteriorReducer
from kposense.control.plan import Plan
from kposense.records import Records, even_times
from kposense.storage.records import read_records
from kposense.study.job import Job
from kposense.study.shards import pieces


def main(job: Job) -> None:
    records, settings = read_records(job.input["records"])
    job.inherit(settings)
    estimator = PosteriorReducer(Plan.of(job.settings), job["prior"])
    times = even_times(records.duration, records.dt, job["reports"])
    job.settings["times"] = times.tolist()

    parts = []
    for repeat, _, rows in pieces(job):
        nodes, values = estimator.reduce(Records(records.dy[rows], records.dt), job.sensor(), times)
        parts.append({"repeat": [repeat] * len(nodes), "omega": nodes, "log_likelihood": values})
    job.write_repeats("likelihood", parts)
