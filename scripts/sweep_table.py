"""Join the batches of a sweep into one tidy table, and sum up each point."""

from collections import defaultdict

from kposense.study.job import current_job
from kposense.study.sweep_summary import summarise

with current_job() as job:
    runs = defaultdict(list)
    for batch in job.read_each("runs"):
        for row in batch.rows():
            runs[row["point"]].append(row)

    tidy, summary = [], []
    for name, swept in job.extra["points"]:
        point = job.settings | swept
        rows = [swept | row | {"error": row["estimate"] - point["omega"]} for row in runs[name]]
        tidy += rows
        summary.append(swept | {"point": name} | summarise(rows, point["lost_beyond"]))
    job.write("sweep", tidy)
    job.write("sweep_summary", summary)
