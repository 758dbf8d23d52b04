"""Simulate one shard of an iteration's records."""

import numpy as np

from kposense.records import Records, simulated_dtype, steps_in
from kposense.storage.records import write_records
from kposense.study.job import current_job
from kposense.study.shards import pieces
from kposense.study.simulated import study_records

with current_job() as job:
    job.controls()
    parts = list(pieces(job))
    shape = parts[-1][2].stop, steps_in(job["duration"], job["dt"])
    dy = np.empty(shape, simulated_dtype(job.sensor()))
    for repeat, numbers, rows in parts:
        dy[rows] = study_records(job, repeat, numbers).dy
    write_records(job.output["records"], Records(dy, job["dt"]), **job.settings)
