"""Run those points of a batch that are not stored yet, and store each as it is done."""

from pathlib import Path

from kposense.storage.tables import read_table, write_table
from kposense.study.job import current_job
from kposense.study.sweep import run_point

with current_job() as job:
    rows = []
    for number, (name, settings) in enumerate(job["points"].items(), 1):
        path = Path(job.extra["store"], f"{name}.parquet")
        if not path.exists():
            write_table(path, "runs", run_point(name, settings), settings)
            job.log_line(f"computed point {number} of this job's {len(job['points'])}")
        rows += read_table(path, "runs").rows()
    job.write("runs", rows)
