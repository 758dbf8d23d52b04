"""Simulate one shard of an iteration's records."""

from kposense.storage.records import write_records
from kposense.study.job import Job
from kposense.study.shards import parts
from kposense.study.simulated import study_records


def main(job: Job) -> None:
    job.controls()
    made = (study_records(job, repeat, numbers) for repeat, numbers in parts(job))
    write_records(job.output["records"], made, job.settings, job.provenance)
