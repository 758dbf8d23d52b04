"""The posterior of each repeat at each time, given the earlier iterations too."""

from kposense.inference.fixed_curve import curve_warnings
from kposense.study.job import current_job
from kposense.study.posteriors import courses


def rows(repeat, course):
    if repeat == 0:
        for note in curve_warnings(job.sensor(), job["dt"], course[-1]):
            job.say(note, "warning")
    for time, found in zip(job["times"], course, strict=True):
        low, high = found.interval(0.95)
        numbers = {"mean": found.mean, "mode": found.mode, "std": found.std}
        yield {"repeat": repeat, "time": time, "low": low, "high": high, **numbers}


with current_job() as job:
    job.write_repeats("posteriors", (list(rows(*pair)) for pair in enumerate(courses(job))))
