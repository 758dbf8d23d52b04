"""Join the shards of estimates into one table, which does not depend on how they were cut."""

from kposense.study.job import current_job
from kposense.study.shards import by_repeat

with current_job() as job:
    job.write_repeats("estimates", (table.arrow for table in by_repeat(job, "estimates")))
