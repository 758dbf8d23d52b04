"""Bin the estimates of each repeat, at each time."""

from kposense.paper.histogram import histograms
from kposense.storage.tables import Table
from kposense.study.job import Job


def binned(job: Job, table: Table) -> dict:
    found = histograms(table["omega"], **job.pick("peak_share", "peak_bins", "bins"))
    times = job["times"]
    return {"repeat": [table["repeat"][0]] * len(times), "time": times, **found._asdict()}


def main(job: Job) -> None:
    job.write_repeats("histograms", (binned(job, each) for each in job.read_repeats("estimates")))
