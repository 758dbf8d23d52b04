"""Set each number and trend of the paper beside ours."""

from kposense.paper import printed, trends
from kposense.storage.atomic import replacing
from kposense.storage.tables import by_study
from kposense.study import report
from kposense.study.job import current_job

with current_job() as job:
    phases = job.first_repeats("estimates", "phases")
    repeats = by_study(job.read_each("fits", "repeats"))
    numbers = [*printed.computed_rows(), printed.tail_row(phases[0])]
    stated = [*trends.theory_rows(), *trends.record_rows(phases)]
    for name in ("lossy", "ideal"):
        fits = job.first_repeats("fits", f"{name}_fits")
        alike = [each for each in repeats if each[0].settings["eta"] == fits[0].settings["eta"]]
        numbers += printed.protocol_rows(fits, alike[0]) if alike else []
        stated += trends.sharpening_rows(job.first_repeats("estimates", name))
    rows = [*numbers, *stated, *trends.error_rows(repeats)]

    job.write("reproduction", rows)
    for name, render in {"markdown": report.as_markdown, "html": report.as_html}.items():
        with replacing(job.output[name]) as partial:
            partial.write_text(render(rows), encoding="utf-8")
