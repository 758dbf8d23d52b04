"""The posterior of each repeat at each time, given the earlier iterations too."""

from kposense.study.job import current_job
from kposense.study.posteriors import courses


def rows(repeat, course):
    for time, found in zip(job["times"], course, strict=True):
        low, high = found.interval(0.95)
        numbers = {"mean": found.mean, "mode": found.mode, "std": found.std}
        yield {"repeat": repeat, "time": time, "low": low, "high": high, **numbers}


with current_job() as job:
    job.write_repeats("posteriors", (list(rows(*pair)) for pair in enumerate(courses(job))))
