"""Bin the estimates of each repeat, at each time."""

from kposense.paper.histogram import histograms
from kposense.study.job import current_job


def binned(table):
    found = histograms(table["omega"], **job.pick("peak_share", "peak_bins", "bins"))
    times = job["times"]
    return {"repeat": [table["repeat"][0]] * len(times), "time": times, **found._asdict()}


with current_job() as job:
    job.write_repeats("histograms", map(binned, job.read_repeats("estimates")))
