"""Set each number and trend of the paper beside ours."""

from kposense.paper.reproduction import Reproduction
from kposense.storage.atomic import replacing
from kposense.storage.tables import by_study
from kposense.study import report
from kposense.study.job import Job


def main(job: Job) -> None:
    rows = Reproduction(
        job["studies"],
        job.first_repeats("estimates", "phases"),
        {run: job.first_repeats("estimates", run) for run in ("lossy", "ideal")},
        {run: job.first_repeats("fits", f"{run}_fits") for run in ("lossy", "ideal")},
        by_study(job.read_each("fits", "repeats")),
    ).rows()

    job.write("reproduction", rows)
    for name, render in {"markdown": report.as_markdown, "html": report.as_html}.items():
        with replacing(job.output[name]) as partial:
            partial.write_text(render(rows, job.provenance), encoding="utf-8")
    job.say(f"the reproduction table: {report.tally(rows)}")
