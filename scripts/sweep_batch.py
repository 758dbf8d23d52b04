"""Run those points of a batch that are not stored yet, and store each as it is done."""

from pathlib import Path

from kposense._checks import InputError
from kposense._user_code import digests
from kposense.storage.tables import read_table, write_table
from kposense.study.job import current_job
from kposense.study.sweep import run_point

with current_job() as job:
    rows = []
    for number, (name, settings) in enumerate(job["points"].items(), 1):
        path = Path(job.extra["store"], f"{name}.parquet")
        if not path.exists():
            runs = run_point(name, settings)
            for function, digest in job.extra["own"].items():  # the name holds that digest
                if digests(function) != digest:
                    raise InputError(f"{function} was edited during the run; start it again")
            write_table(path, "runs", runs, settings)
            job.log_line(f"computed point {number} of this job's {len(job['points'])}")
        rows += read_table(path, "runs").rows()
    job.write("runs", rows)
