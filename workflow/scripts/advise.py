"""Gather a measured study's iterations, and say what to measure next."""

from pathlib import Path

from kposense.lab import report
from kposense.study import measured
from kposense.study.job import Job


def main(job: Job) -> None:
    sheet = measured.sheet_of(job)
    job.write("measured", [row for table in job.read_each("measured") for row in table.rows()])
    if job.input["next"]:
        job.write("next", job.read_each("next")[-1].arrow)
        lines = Path(job.input["text"][-1]).read_text(encoding="utf-8").splitlines()
    else:
        chosen = measured.advice(job, sheet.settings, None)
        measured.write_advice(job, chosen, sheet.settings)
        lines = report.full_report([sheet.settings], [], None, chosen)
    step = sheet.waiting or [f"Measure at these settings, add a row to {job['sheet']}, and rerun."]
    measured.write_text(job, [f"Study {job['study']}", "", "\n".join(lines).rstrip(), "", *step])
