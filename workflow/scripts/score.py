"""Mean, deviation and MSE of the posterior's mean against time, over the repeats."""

from kposense.inference.errors import error_statistics
from kposense.study.job import Job


def main(job: Job) -> None:
    means = job.read("posteriors")["mean"].reshape(job["repeats"], -1)
    errors, times = error_statistics(means, job["omega"])._asdict(), job["times"]
    job.write("errors", {"method": ["repeats"] * len(times), "time": times, **errors})
