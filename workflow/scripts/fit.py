"""Fit the skew-normal curve to each histogram."""

from kposense.paper.histogram import Histograms
from kposense.paper.peak import fit_peaks
from kposense.storage.tables import Table
from kposense.study.job import Job


def fitted(table: Table, records: int) -> list[dict]:
    peaks = fit_peaks(Histograms(table["left"], table["width"], table["counts"]), records)
    return [
        {"repeat": repeat, "time": time, "ok": peak.ok, **vars(peak)}
        for repeat, time, peak in zip(table["repeat"], table["time"], peaks, strict=True)
    ]


def main(job: Job) -> None:
    repeats = job.read_repeats("histograms")
    job.write_repeats("fits", (fitted(table, job["records"]) for table in repeats))
