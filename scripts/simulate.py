"""Simulate one shard of an iteration's records."""

from kposense.storage.records import write_record_parts
from kposense.study.job import current_job
from kposense.study.shards import parts
from kposense.study.simulated import study_records

with current_job() as job:
    job.controls()
    made = (study_records(job, repeat, numbers) for repeat, numbers in parts(job))
    write_record_parts(job.output["records"], made, **job.settings)
