"""The posterior of each repeat at each time, given the earlier iterations too."""

from kposense.study.job import current_job
from kposense.study.posteriors import courses
from kposense.theory.kerr_validity import closure_warnings


def rows(repeat, course):
    if repeat == 0:
        for note in closure_warnings(job.sensor(), course[-1].mode, course[-1].std):
            job.say(note, "warning")
    for time, found in zip(job["times"], course, strict=True):
        low, high = found.interval(0.95)
        numbers = {"mean": found.mean, "mode": found.mode, "std": found.std}
        yield {"repeat": repeat, "time": time, "low": low, "high": high, **numbers}


with current_job() as job:
    job.write_repeats("posteriors", (list(rows(*pair)) for pair in enumerate(courses(job))))
