"""The whole protocol, in memory, for each repeat at one point of a sweep."""

from kposense.study.job import Job
from kposense.study.sweep import run_point


def main(job: Job) -> None:
    job.write("runs", run_point(job.wildcards["point"], job.settings))
