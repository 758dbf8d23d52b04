"""Print the advice of each measured study."""

from pathlib import Path

from kposense.study.job import current_job

with current_job() as job:
    for path in job.input["text"]:
        print(Path(path).read_text(encoding="utf-8"))
