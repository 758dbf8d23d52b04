"""Join the shards of estimates into one table, which does not depend on how they were cut."""

from kposense.study.job import Job
from kposense.study.shards import by_repeat


def main(job: Job) -> None:
    job.write_repeats("estimates", (table.arrow for table in by_repeat(job, "estimates")))
